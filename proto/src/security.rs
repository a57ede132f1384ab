//! The cluster's shared token, and TLS material.

use std::fmt;

use subtle::ConstantTimeEq;
use tonic::transport::{Certificate, ClientTlsConfig, Identity, ServerTlsConfig};

/// The cluster's secret. It cannot be printed.
#[derive(Clone)]
pub struct Token(String);

impl Token {
    /// Returns `None` unless `text`, trimmed, is one or more visible ASCII characters.
    pub fn new(text: &str) -> Option<Self> {
        let text = text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        (!text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic()))
            .then(|| Self(text.into()))
    }

    /// Compares in a time that does not depend on where the two differ.
    pub fn matches(&self, offered: &[u8]) -> bool {
        self.0.as_bytes().ct_eq(offered).into()
    }

    /// Whether the value of an `authorization` header carries this token.
    pub fn authorises(&self, header: &[u8]) -> bool {
        header.strip_prefix(b"Bearer ").is_some_and(|offered| self.matches(offered))
    }

    pub(crate) fn header(&self) -> String {
        format!("Bearer {}", self.0)
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(..)")
    }
}

/// PEM files for one side of a connection.
#[derive(Clone, Default)]
pub struct Tls {
    /// This side's certificate chain and key.
    pub identity: Option<[Vec<u8>; 2]>,
    /// The authority that the other side's certificate must come from.
    pub authority: Option<Vec<u8>>,
}

impl Tls {
    /// Whether anything is set.
    pub fn is_wanted(&self) -> bool {
        self.identity.is_some() || self.authority.is_some()
    }

    /// A server's settings, if it has an identity. With an authority, clients need certificates.
    pub fn server(&self) -> Option<ServerTlsConfig> {
        let config = ServerTlsConfig::new().identity(self.identity()?);
        Some(
            self.authority
                .iter()
                .map(Certificate::from_pem)
                .fold(config, ServerTlsConfig::client_ca_root),
        )
    }

    pub(crate) fn client(&self) -> ClientTlsConfig {
        let config = match &self.authority {
            Some(authority) => {
                ClientTlsConfig::new().ca_certificate(Certificate::from_pem(authority))
            }
            None => ClientTlsConfig::new().with_native_roots(),
        };
        self.identity().into_iter().fold(config, ClientTlsConfig::identity)
    }

    fn identity(&self) -> Option<Identity> {
        self.identity.as_ref().map(|[certificate, key]| Identity::from_pem(certificate, key))
    }
}
