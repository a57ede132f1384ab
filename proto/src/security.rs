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
    /// The certificate chain and the key.
    identity: Option<[Vec<u8>; 2]>,
    authority: Option<Certificate>,
}

impl Tls {
    /// Sets this side's certificate chain and key.
    pub fn with_identity(self, certificate: &[u8], key: &[u8]) -> Self {
        Self { identity: Some([certificate.into(), key.into()]), ..self }
    }

    /// Sets the authority that the other side's certificate must come from.
    pub fn with_authority(self, certificate: &[u8]) -> Self {
        Self { authority: Some(Certificate::from_pem(certificate)), ..self }
    }

    /// This side's certificate chain and key, as they were given.
    pub fn identity_pem(&self) -> Option<(&[u8], &[u8])> {
        self.identity.as_ref().map(|[certificate, key]| (&certificate[..], &key[..]))
    }

    /// The authority, as it was given.
    pub fn authority_pem(&self) -> Option<&[u8]> {
        self.authority.as_ref().map(Certificate::get_ref)
    }

    /// Whether anything is set.
    pub fn is_wanted(&self) -> bool {
        self.identity.is_some() || self.authority.is_some()
    }

    /// A server's settings, if it has an identity. With an authority, clients need certificates.
    pub fn server(&self) -> Option<ServerTlsConfig> {
        let config = ServerTlsConfig::new().identity(self.identity()?);
        Some(self.authority.iter().cloned().fold(config, ServerTlsConfig::client_ca_root))
    }

    pub(crate) fn client(&self) -> ClientTlsConfig {
        let config = match &self.authority {
            Some(authority) => ClientTlsConfig::new().ca_certificate(authority.clone()),
            None => ClientTlsConfig::new().with_native_roots(),
        };
        self.identity().into_iter().fold(config, ClientTlsConfig::identity)
    }

    fn identity(&self) -> Option<Identity> {
        self.identity_pem().map(|(certificate, key)| Identity::from_pem(certificate, key))
    }
}
