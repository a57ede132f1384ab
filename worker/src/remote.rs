//! Working for a coordinator over gRPC, across its restarts and the network's faults.

use std::time::Duration;

use futures::{StreamExt, TryStreamExt, future, stream};
use ocdl_data::{Printable, StoreError};
use ocdl_proto::{Client, Directive, WorkerReport, describe, is_refusal, is_still_opening};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use crate::{Ending, Worker};

const FIRST_DELAY: Duration = Duration::from_millis(50);
/// Shorter than a finished coordinator lingers by default, so that no worker misses the end.
const LONGEST_DELAY: Duration = Duration::from_secs(2);
const GOODBYE_WITHIN: Duration = Duration::from_secs(1);

/// Why a worker stopped before its run was learned.
#[derive(Debug, thiserror::Error)]
pub enum WorkerError {
    /// The coordinator will not have this worker as it is set up.
    #[error("the coordinator refused this worker: {0}")]
    Refused(String),
    /// The data's store cannot be used as this worker is set up.
    #[error(transparent)]
    Store(StoreError),
    /// The coordinator stayed away for too long.
    #[error("no coordinator at {0} for {1:?} ({2}); check --coordinator, or raise --give-up-after")]
    Unreachable(String, Duration, String),
    /// The coordinator ended the run in failure.
    #[error("the run failed: {0}")]
    RunFailed(String),
    /// The worker was asked to stop.
    #[error("stopped before the run was over")]
    Stopped,
}

impl Worker {
    /// Works until the run is over, `stop` fires, or the coordinator has been away for `patience`.
    pub async fn join(
        &self,
        client: &Client,
        patience: Duration,
        stop: &CancellationToken,
    ) -> Result<(), WorkerError> {
        let (mut last_contact, mut delay) = (Instant::now(), FIRST_DELAY);
        let mut is_waiting = false;
        loop {
            let mut welcomed = false;
            let reason = match self.connect(client, stop, &mut welcomed).await {
                Ok(Ending::Finished(result)) => return result.map_err(WorkerError::RunFailed),
                Ok(Ending::NoStore(error)) => return Err(WorkerError::Store(error)),
                Err(status) if is_refusal(&status) => {
                    return Err(WorkerError::Refused(describe(&status)));
                }
                _ if stop.is_cancelled() => return Err(WorkerError::Stopped),
                // The coordinator holds each such call for a while, so this needs no pause.
                Err(status) if is_still_opening(&status) => {
                    if !std::mem::replace(&mut is_waiting, true) {
                        tracing::info!("{}; waiting for it", Printable(describe(&status)));
                    }
                    (last_contact, delay) = (Instant::now(), FIRST_DELAY);
                    continue;
                }
                Ok(Ending::Disconnected) => "the session was closed".to_owned(),
                Err(status) => describe(&status),
            };
            is_waiting = false;
            if welcomed {
                (last_contact, delay) = (Instant::now(), FIRST_DELAY);
            }
            if last_contact.elapsed() >= patience {
                return Err(WorkerError::Unreachable(client.url(), patience, reason));
            }
            if delay == FIRST_DELAY {
                tracing::warn!(
                    "no coordinator at {} ({}); trying for {patience:?}",
                    client.url(),
                    Printable(reason)
                );
            }
            let pause = sleep(delay.mul_f64(0.5 + fastrand::f64() / 2.0));
            stop.run_until_cancelled(pause).await.ok_or(WorkerError::Stopped)?;
            delay = LONGEST_DELAY.min(2 * delay);
        }
    }

    async fn connect(
        &self,
        client: &Client,
        stop: &CancellationToken,
        welcomed: &mut bool,
    ) -> Result<Ending, tonic::Status> {
        let (reports, mut outgoing) = mpsc::channel(4);
        let opening =
            client.open_session(stream::poll_fn(move |context| outgoing.poll_recv(context)));
        let Some(directives) = stop.run_until_cancelled(opening).await else {
            return Ok(Ending::Disconnected);
        };
        let mut failure = None;
        let mut directives = directives?
            .inspect_ok(|directive| {
                if matches!(directive, Directive::Job(_)) {
                    tracing::info!("working for {}", client.url());
                    *welcomed = true;
                }
            })
            .filter_map(|directive| {
                future::ready(directive.map_err(|status| failure = Some(status)).ok())
            })
            .boxed();
        let ending = match stop
            .run_until_cancelled(self.run_session(&mut directives, reports.clone()))
            .await
        {
            Some(ending @ (Ending::Finished(_) | Ending::Disconnected)) => ending,
            leaving => {
                let goodbye = async {
                    let _ = reports.send(WorkerReport::Goodbye).await;
                    while directives.next().await.is_some() {}
                };
                let _ = timeout(GOODBYE_WITHIN, goodbye).await;
                return Ok(leaving.unwrap_or(Ending::Disconnected));
            }
        };
        drop(directives);
        failure.map_or(Ok(ending), Err)
    }
}
