//! The flags that secure a cluster's connections.

use std::io::Read;
use std::path::{Path, PathBuf};

use clap::Args;

use crate::{Error, Remote, Result, Tls, Token};

pub const TOKEN_VARIABLE: &str = "OCDL_TOKEN";
const MAX_SECRET_BYTES: u64 = 1 << 20;

#[derive(Args)]
#[command(next_help_heading = "Security")]
pub struct SecurityArgs {
    /// File that holds the cluster's token [default: the variable OCDL_TOKEN]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,

    /// This side's PEM certificate chain
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,

    /// This side's PEM private key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,

    /// PEM authority for the other side's certificate; on a coordinator this demands mutual TLS
    #[arg(long, value_name = "FILE")]
    tls_ca: Option<PathBuf>,
}

impl SecurityArgs {
    pub fn token(&self) -> Result<Option<Token>> {
        let (source, bytes) = match (&self.token_file, std::env::var_os(TOKEN_VARIABLE)) {
            (Some(path), _) => ("--token-file", read("--token-file", path)?),
            (None, Some(value)) if !value.is_empty() => {
                (TOKEN_VARIABLE, value.into_encoded_bytes())
            }
            _ => return Ok(None),
        };
        let token = Token::new(&String::from_utf8_lossy(&bytes));
        token.map(Some).ok_or_else(|| {
            Error::invalid(format!("{source}: a token is one word of visible ASCII characters"))
        })
    }

    pub fn tls(&self) -> Result<Tls> {
        let identity = match (&self.tls_cert, &self.tls_key) {
            (Some(chain), Some(key)) => Some([read("--tls-cert", chain)?, read("--tls-key", key)?]),
            _ => None,
        };
        let authority = self.tls_ca.as_ref().map(|path| read("--tls-ca", path)).transpose()?;
        Ok(Tls { identity, authority })
    }
}

#[derive(Args)]
pub struct ClientArgs {
    /// The coordinator's address: http://HOST:PORT, or https:// for TLS
    #[arg(long, value_name = "URL")]
    coordinator: String,

    #[command(flatten)]
    security: SecurityArgs,
}

impl ClientArgs {
    pub fn remote(&self) -> Result<Remote> {
        let (token, tls) = (self.security.token()?, self.security.tls()?);
        Ok(Remote { url: self.coordinator.clone(), token, tls })
    }
}

fn read(flag: &str, path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = std::fs::File::open(path)
        .and_then(|file| file.take(MAX_SECRET_BYTES).read_to_end(&mut bytes));
    read.map(|_| bytes)
        .map_err(|error| Error::invalid(format!("{flag} {}: {error}", path.display())))
}
