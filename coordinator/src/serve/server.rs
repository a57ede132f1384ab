//! The coordinator's ports: gRPC, health, and the live page with its metrics.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use ocdl_proto::v1::coordinator_server::CoordinatorServer;
use ocdl_proto::{MAX_REPORT_BYTES, Tls, Token};
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;
use tonic::service::Routes;

use super::connections::{ConnectionLimits, incoming};
use super::{grpc, page_tls, web};
use crate::Hub;

const DEFAULT_PAGE: &str = "127.0.0.1:7071";
/// Large enough that statistics arrive in few frames, and without waiting for window updates.
const HTTP2_WINDOW: u32 = 1 << 20;
/// A silent connection is pinged after this, and closed after as long again, or after the lease.
const PING_AFTER: Duration = Duration::from_secs(30);
const LONGEST_SILENCE: Duration = Duration::from_secs(24 * 3600);

/// Why the ports cannot be opened.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ServerError {
    /// An address is not one.
    #[error("{0} {1}: expected HOST:PORT ({2})")]
    Address(&'static str, String, std::io::Error),
    /// An address cannot be listened on.
    #[error("{0} {1}: {2}; choose another address")]
    Bind(&'static str, SocketAddr, std::io::Error),
    /// An address is open to the network, and nothing guards it.
    #[error(
        "{0} {1} is not loopback: set OCDL_TOKEN or --token-file, or pass --insecure on a network that you trust"
    )]
    Unguarded(&'static str, SocketAddr),
    /// Clients' certificates can be checked only over TLS.
    #[error("--tls-ca needs --tls-cert and --tls-key")]
    NoIdentity,
    /// The certificate, key or authority cannot be used.
    #[error("--tls-cert, --tls-key or --tls-ca: not a usable PEM certificate and key ({0:?})")]
    Tls(tonic::transport::Error),
    /// They cannot be used for the page.
    #[error("--tls-cert, --tls-key or --tls-ca: not a usable PEM certificate and key ({0})")]
    PageTls(String),
}

/// Where to listen, each as `HOST:PORT`.
#[derive(Clone, Debug)]
pub struct Listeners {
    /// For workers and `ocdl status`.
    pub grpc: String,
    /// For the page and the metrics. By default 127.0.0.1:7071, or any free port if that is taken.
    pub page: Option<String>,
    /// For health checks alone, in plain text.
    pub health: Option<String>,
}

/// What guards the gRPC port and the page.
#[derive(Clone, Default)]
pub struct Security {
    /// Required of every caller, if set.
    pub token: Option<Token>,
    /// Whether addresses other than loopback may go without a token.
    pub insecure: bool,
    /// The server's certificate, and the authority for clients' certificates.
    pub tls: Tls,
}

/// Open ports. They close when this is dropped.
pub struct Server {
    security: Security,
    transport: tonic::transport::Server,
    page_tls: Option<TlsAcceptor>,
    waiting: Option<[TcpListener; 2]>,
    tasks: JoinSet<Result<(), tonic::transport::Error>>,
}

impl Server {
    /// Opens the ports. Health checks are answered from now on, and the rest after [`Server::serve`].
    pub async fn bind(listeners: &Listeners, security: Security) -> Result<Self, ServerError> {
        let guarded = security.token.is_some() || security.insecure;
        let transport = match security.tls.server() {
            Some(tls) => {
                tonic::transport::Server::builder().tls_config(tls).map_err(ServerError::Tls)?
            }
            None if security.tls.is_wanted() => return Err(ServerError::NoIdentity),
            None => tonic::transport::Server::builder(),
        };
        let page_tls = page_tls::acceptor(&security.tls)
            .map_err(|error| ServerError::PageTls(error.to_string()))?;
        let grpc = listen("--listen", &listeners.grpc, guarded).await?;
        let wanted = listeners.page.as_deref();
        let page = match listen("--http", wanted.unwrap_or(DEFAULT_PAGE), guarded).await {
            Err(_) if wanted.is_none() => listen("--http", "127.0.0.1:0", guarded).await?,
            page => page?,
        };
        let mut tasks = JoinSet::new();
        if let Some(address) = &listeners.health {
            let listener = listen("--health-listen", address, guarded).await?;
            tracing::info!("health checks on {}", address_of(&listener));
            let router = tonic::transport::Server::builder()
                .add_service(tonic_health::server::health_reporter().1);
            tasks.spawn(router.serve_with_incoming(incoming(
                listener,
                ConnectionLimits::of_this_process().other,
            )));
        }
        Ok(Self { security, transport, page_tls, waiting: Some([grpc, page]), tasks })
    }

    /// Starts to answer workers, status requests and browsers.
    pub async fn serve(&mut self, hub: Arc<Hub>) {
        let Some([grpc, page]) = self.waiting.take() else { return };
        let scheme = if self.security.tls.is_wanted() { "https" } else { "http" };
        tracing::info!("listening on {scheme}://{}", address_of(&grpc));
        tracing::info!("live page on {scheme}://{}", address_of(&page));

        let is_local = page.local_addr().is_ok_and(|address| address.ip().is_loopback());
        let guard = match &self.security.token {
            Some(token) => web::Guard::Token(token.clone()),
            None if is_local && !self.security.insecure => web::Guard::LocalNames,
            None => web::Guard::Open,
        };
        let (limits, refusals) =
            (ConnectionLimits::of_this_process(), Arc::<grpc::Refusals>::default());
        let port = grpc.local_addr().map_or(0, |address| address.port());
        let access = web::Access { guard, grpc_port: port, refusals: refusals.clone() };
        let routes = Routes::from(web::router(hub.clone(), access));
        let router = tonic::transport::Server::builder().accept_http1(true).add_routes(routes);
        let visitors = incoming(page, limits.other);
        match self.page_tls.take() {
            Some(tls) => {
                self.tasks.spawn(router.serve_with_incoming(page_tls::secured(tls, visitors)))
            }
            None => self.tasks.spawn(router.serve_with_incoming(visitors)),
        };

        // A few connections stay free, to answer `ocdl status` and to tell further workers why not.
        hub.limit_workers(limits.grpc - limits.other.min(limits.grpc / 2));
        let silence = hub.plan.lease.unwrap_or_default().clamp(PING_AFTER, LONGEST_SILENCE);
        let (reporter, health) = tonic_health::server::health_reporter();
        reporter.set_serving::<CoordinatorServer<grpc::Service>>().await;
        let token = self.security.token.clone();
        let service = CoordinatorServer::new(grpc::Service { hub, token, refusals });
        let router = (self.transport.clone())
            .initial_stream_window_size(HTTP2_WINDOW)
            .initial_connection_window_size(HTTP2_WINDOW)
            .max_frame_size(HTTP2_WINDOW)
            .max_concurrent_streams(8)
            .http2_keepalive_interval(Some(PING_AFTER))
            .http2_keepalive_timeout(Some(silence))
            .add_service(health)
            .add_service(service.max_decoding_message_size(MAX_REPORT_BYTES));
        self.tasks.spawn(router.serve_with_incoming(incoming(grpc, limits.grpc)));
    }
}

async fn listen(flag: &'static str, text: &str, guarded: bool) -> Result<TcpListener, ServerError> {
    let resolved = tokio::net::lookup_host(text)
        .await
        .and_then(|mut all| all.next().ok_or(std::io::ErrorKind::NotFound.into()));
    let address = resolved.map_err(|error| ServerError::Address(flag, text.into(), error))?;
    if !(guarded || address.ip().is_loopback()) {
        return Err(ServerError::Unguarded(flag, address));
    }
    TcpListener::bind(address).await.map_err(|error| ServerError::Bind(flag, address, error))
}

fn address_of(listener: &TcpListener) -> String {
    listener.local_addr().map_or_else(|error| error.to_string(), |address| address.to_string())
}
