//! TLS for the page. tonic's own offers HTTP/2 alone, which turns away many scrapers and scripts.

use std::error::Error;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures::{Stream, StreamExt};
use ocdl_proto::Tls;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{RootCertStore, ServerConfig};
use tokio_rustls::server::TlsStream;

use super::connections::Connection;

const HANDSHAKE_WITHIN: Duration = Duration::from_secs(10);

/// With an authority, clients need certificates, as on the gRPC port.
pub(super) fn acceptor(tls: &Tls) -> Result<Option<TlsAcceptor>, Box<dyn Error>> {
    let Some([certificate, key]) = &tls.identity else { return Ok(None) };
    let chain = |pem| CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>();
    let provider = Arc::new(aws_lc_rs::default_provider());
    let clients = match &tls.authority {
        Some(authority) => {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(chain(authority)?);
            WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone()).build()?
        }
        None => WebPkiClientVerifier::no_client_auth(),
    };
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_client_cert_verifier(clients)
        .with_single_cert(chain(certificate)?, PrivateKeyDer::from_pem_slice(key)?)?;
    config.alpn_protocols = ["h2", "http/1.1", "http/1.0"].map(Vec::from).into();
    Ok(Some(Arc::new(config).into()))
}

/// The `connections` whose handshake succeeds.
pub(super) fn secured(
    acceptor: TlsAcceptor,
    connections: impl Stream<Item = io::Result<Connection>>,
) -> impl Stream<Item = io::Result<TlsStream<Connection>>> {
    let shake = move |connection: io::Result<Connection>| {
        let handshake = connection.map(|connection| acceptor.accept(connection));
        async { tokio::time::timeout(HANDSHAKE_WITHIN, handshake?).await? }
    };
    connections.map(shake).buffer_unordered(usize::MAX)
}
