//! The gRPC service: it checks the token, and translates between the wire and a session.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use futures::stream::BoxStream;
use futures::{FutureExt, Stream, StreamExt, future, stream};
use ocdl_data::Printable;
use ocdl_proto::v1::{self, coordinator_server};
use ocdl_proto::{DirectiveEncoder, ReportReader, Token, still_opening};
use tonic::{Request, Response, Status, Streaming};

use super::connections::Peer;
use super::refusal::Refusal;
use super::stage::{SharedStage, Stage};

const REPEAT_AFTER: Duration = Duration::from_secs(10);

/// Logs why callers are turned away. They keep trying, so a reason is not repeated at once.
#[derive(Default)]
pub(super) struct Refusals(Mutex<Option<(String, Instant)>>);

impl Refusals {
    pub fn log(&self, caller: Option<SocketAddr>, reason: String) {
        let mut last = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if last.as_ref().is_none_or(|(said, at)| *said != reason || at.elapsed() > REPEAT_AFTER) {
            let caller = caller.map_or_else(|| "a caller".into(), |address| address.to_string());
            tracing::warn!("refused {caller}: {}", Printable(&reason));
            *last = Some((reason, Instant::now()));
        }
    }
}

pub(super) struct Service {
    pub stage: SharedStage,
    pub token: Option<Token>,
    pub refusals: Arc<Refusals>,
}

impl Service {
    fn authorise<T>(&self, request: &Request<T>) -> Result<Option<Arc<Peer>>, Status> {
        let peer = request.extensions().get::<Arc<Peer>>().cloned();
        let offered =
            request.metadata().get("authorization").map_or(&[][..], |value| value.as_bytes());
        if self.token.as_ref().is_none_or(|token| token.authorises(offered)) {
            return Ok(peer);
        }
        self.refusals.log(peer.map(|peer| peer.address), "wrong or missing token".into());
        Err(Status::unauthenticated(
            "wrong or missing token; set OCDL_TOKEN or --token-file to the coordinator's",
        ))
    }
}

fn no_run(dismissal: Option<String>) -> Status {
    let failed = |reason| Status::failed_precondition(format!("the run has failed: {reason}"));
    dismissal.map_or_else(still_opening, failed)
}

/// `items`, and whatever `filler` gives each time that none has come for a `period`.
fn filling_gaps<T>(
    items: impl Stream<Item = T>,
    period: Duration,
    filler: impl Fn() -> Option<T>,
) -> impl Stream<Item = T> {
    stream::unfold((Box::pin(items), filler), move |(mut items, filler)| async move {
        loop {
            let item = match tokio::time::timeout(period, items.next()).await {
                Ok(item) => Some(item?),
                Err(_) => filler(),
            };
            if let Some(item) = item {
                return Some((item, (items, filler)));
            }
        }
    })
}

#[tonic::async_trait]
impl coordinator_server::Coordinator for Service {
    type WorkStream = BoxStream<'static, Result<v1::CoordinatorMessage, Status>>;

    async fn work(
        &self,
        request: Request<Streaming<v1::WorkerMessage>>,
    ) -> Result<Response<Self::WorkStream>, Status> {
        let peer = self.authorise(&request)?;
        let hub = match self.stage.soon().await {
            Stage { dismissal: None, hub: Some(hub) } => hub,
            Stage { dismissal, .. } => return Err(no_run(dismissal)),
        };
        let (caller, heartbeat) = (peer.as_ref().map(|p| p.address), hub.job.heartbeat);
        let seat = peer.clone().map(Peer::seat);
        let decode = |reader: &mut ReportReader, message: Result<_, Status>| {
            let decoded = message.ok().map(|message| reader.decode(message));
            let complain =
                |violation| tracing::warn!("dropping a worker: {}", Printable(violation));
            future::ready(decoded.and_then(|report| report.map_err(complain).ok()))
        };
        // On a slow link one message can outlast the lease, so any byte is a sign of life.
        let sign_of_life = move || peer.as_ref()?.has_sent().then(|| Ok(Default::default()));
        let reports = filling_gaps(request.into_inner(), heartbeat, sign_of_life).scan(
            ReportReader::new(hub.job.settings.method.statistics, hub.job.settings.shape()),
            decode,
        );
        let (directives, session) = hub.open_session(reports);

        let mut encoder = DirectiveEncoder::default();
        let messages =
            directives.flat_map(move |directive| stream::iter(encoder.encode(directive)));
        // A worker that hears nothing sends a ping, which would wait behind its own statistics.
        let messages = filling_gaps(messages, heartbeat, || Some(Default::default())).map(Ok);
        let refusals = self.refusals.clone();
        let session = session.map(|ending| {
            drop(seat);
            ending
        });
        let verdict = stream::once(session).filter_map(move |ending| {
            future::ready(ending.ok().and_then(Result::err).map(|refusal| {
                refusals.log(caller, refusal.to_string());
                Err(match refusal {
                    Refusal::Build(..) | Refusal::Version(_) => {
                        Status::failed_precondition(refusal.to_string())
                    }
                    Refusal::Violation(_) => Status::invalid_argument(refusal.to_string()),
                    Refusal::Full(_) => Status::resource_exhausted(refusal.to_string()),
                })
            }))
        });
        Ok(Response::new(messages.chain(verdict).boxed()))
    }

    async fn get_status(
        &self,
        request: Request<v1::StatusRequest>,
    ) -> Result<Response<v1::Status>, Status> {
        self.authorise(&request)?;
        let Stage { hub, dismissal } = self.stage.soon().await;
        Ok(Response::new(hub.ok_or_else(|| no_run(dismissal))?.status()))
    }
}
