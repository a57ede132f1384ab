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
use tonic_health::ServingStatus;
use tonic_health::server::{HealthReporter, health_reporter};

use super::connections::{ConnectionLimits, incoming};
use super::hosts::Hosts;
use super::stage::SharedStage;
use super::{grpc, page_tls, web};
use crate::Hub;

const DEFAULT_PAGE: &str = "127.0.0.1:7071";
/// Large enough that statistics arrive in few frames, and without waiting for window updates.
const HTTP2_WINDOW: u32 = 1 << 20;
/// A silent connection is pinged after this, and closed after as long again, or after the lease.
const PING_AFTER: Duration = Duration::from_secs(30);
const LONGEST_SILENCE: Duration = Duration::from_secs(24 * 3600);

type Grpc = CoordinatorServer<grpc::Service>;

/// Why the ports cannot be opened.
#[derive(Debug, thiserror::Error)]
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
    /// A name for the page is not one.
    #[error("--http-host {0}: expected one host's name, such as ocdl.example.org")]
    Host(String),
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
    page_hosts: Hosts,
    /// The ports of gRPC and of the page, until they answer.
    waiting: Option<[TcpListener; 2]>,
    addresses: [String; 2],
    stage: SharedStage,
    /// One for each port with health checks, where the coordinator's service stands for readiness.
    health: Vec<HealthReporter>,
    tasks: JoinSet<Result<(), tonic::transport::Error>>,
}

impl Server {
    /// Opens the ports. Health checks are answered from now on, and the rest after
    /// [`Server::answer`] or [`Server::serve`]. Without a token, the page answers only to addresses,
    /// to `localhost` and to the `page_hosts`.
    pub async fn bind(
        listeners: &Listeners,
        security: Security,
        page_hosts: &[String],
    ) -> Result<Self, ServerError> {
        let page_hosts = Hosts::new(page_hosts.iter().map(String::as_str))
            .map_err(|name| ServerError::Host(name.into()))?;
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
        let (mut tasks, mut health) = (JoinSet::new(), Vec::new());
        if let Some(address) = &listeners.health {
            let listener = listen("--health-listen", address, guarded).await?;
            tracing::info!("health checks on {}", address_of(&listener));
            let (reporter, service) = health_reporter();
            reporter.set_not_serving::<Grpc>().await;
            health.push(reporter);
            let router = tonic::transport::Server::builder().add_service(service);
            tasks.spawn(router.serve_with_incoming(incoming(
                listener,
                ConnectionLimits::of_this_process().other,
            )));
        }
        let (addresses, stage) = ([&grpc, &page].map(address_of), SharedStage::default());
        let waiting = Some([grpc, page]);
        Ok(Self {
            security,
            transport,
            page_tls,
            page_hosts,
            waiting,
            addresses,
            stage,
            health,
            tasks,
        })
    }

    /// Starts to serve the run of `hub` to workers, status requests and browsers.
    pub async fn serve(&mut self, hub: Arc<Hub>) {
        self.answer(hub.plan.lease.unwrap_or_default()).await;
        // A few connections stay free, to answer `ocdl status` and to tell further workers why not.
        let limits = ConnectionLimits::of_this_process();
        hub.limit_workers(limits.grpc - limits.other.min(limits.grpc / 2));
        self.stage.open(hub);
        for reporter in &self.health {
            reporter.set_service_status("", ServingStatus::Serving).await;
            reporter.set_serving::<Grpc>().await;
        }
        let scheme = if self.security.tls.is_wanted() { "https" } else { "http" };
        let [grpc, page] = &self.addresses;
        tracing::info!("listening on {scheme}://{grpc}");
        tracing::info!("live page on {scheme}://{page}");
    }

    /// Refuses every worker from now on, for this `reason`, so that none waits for another coordinator.
    pub fn dismiss(&self, reason: String) {
        self.stage.dismiss(reason);
    }

    /// Until [`Server::serve`], tells callers that the run is being opened, so that workers wait
    /// for it however long that takes. `lease` is the one that the run will have.
    pub async fn answer(&mut self, lease: Duration) {
        let Some([grpc, page]) = self.waiting.take() else { return };
        let guard = match &self.security.token {
            Some(token) => web::Guard::Token(token.clone()),
            None => web::Guard::Hosts(self.page_hosts.clone()),
        };
        let (limits, refusals) =
            (ConnectionLimits::of_this_process(), Arc::<grpc::Refusals>::default());
        let port = grpc.local_addr().map_or(0, |address| address.port());
        let access = web::Access { guard, grpc_port: port, refusals: refusals.clone() };
        let routes = Routes::from(web::router(self.stage.clone(), access));
        let router = tonic::transport::Server::builder().accept_http1(true).add_routes(routes);
        let visitors = incoming(page, limits.other);
        match self.page_tls.take() {
            Some(tls) => {
                self.tasks.spawn(router.serve_with_incoming(page_tls::secured(tls, visitors)))
            }
            None => self.tasks.spawn(router.serve_with_incoming(visitors)),
        };

        let silence = lease.clamp(PING_AFTER, LONGEST_SILENCE);
        let (reporter, health) = health_reporter();
        reporter.set_service_status("", ServingStatus::NotServing).await;
        reporter.set_not_serving::<Grpc>().await;
        self.health.push(reporter);
        let (stage, token) = (self.stage.clone(), self.security.token.clone());
        let service = Grpc::new(grpc::Service { stage, token, refusals });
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
