//! One worker's session, over any transport.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures::{Stream, StreamExt, stream};
use ocdl_data::Printable;
use ocdl_proto::{Contribution, Directive, Failure, Hello, SampleRemark, VERSION, WorkerReport};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use super::refusal::Refusal;
use super::verifier::NoSkip;
use crate::Hub;
use crate::schedule::scheduler::{TaskId, WorkerId};
use crate::serve::hub::OUTBOX;

const HELLO_WITHIN: Duration = Duration::from_secs(10);

impl Hub {
    /// Starts a session for a worker in this process, and returns its ends of the two streams.
    pub fn local_session(
        self: &Arc<Self>,
    ) -> (impl Stream<Item = Directive> + use<>, mpsc::Sender<WorkerReport>) {
        let (sender, mut receiver) = mpsc::channel(4);
        let (directives, _) =
            self.open_session(stream::poll_fn(move |context| receiver.poll_recv(context)));
        (directives, sender)
    }

    /// The directives end when the session does.
    pub(crate) fn open_session<R: Stream<Item = WorkerReport> + Send + 'static>(
        self: &Arc<Self>,
        reports: R,
    ) -> (impl Stream<Item = Directive> + use<R>, JoinHandle<Result<(), Refusal>>) {
        let (outbox, mut directives) = mpsc::channel(OUTBOX);
        let session = tokio::spawn(self.clone().attend(reports, outbox));
        (stream::poll_fn(move |context| directives.poll_recv(context)), session)
    }

    async fn attend(
        self: Arc<Self>,
        reports: impl Stream<Item = WorkerReport>,
        outbox: mpsc::Sender<Directive>,
    ) -> Result<(), Refusal> {
        let mut reports = pin!(reports);
        let hello = match tokio::time::timeout(HELLO_WITHIN, reports.next()).await {
            Ok(Some(WorkerReport::Hello(hello))) => hello,
            _ => return Err(Refusal::Violation("a session starts with Hello")),
        };
        self.check_build(&hello)?;
        let (name, threads) = (Printable(hello.name.clone()), hello.threads);
        let mut job = self.job.clone();
        if self.plan.lease.is_some() {
            job.fingerprint = self.verifier.fingerprint().await;
        }
        let Some(id) = self.join(hello, job, outbox)? else { return Ok(()) };
        if self.plan.lease.is_some() {
            tracing::info!(threads, "worker {name} joined");
        }
        let ending = loop {
            // Waking now and then ends the session of a worker that was expelled for its silence.
            let Ok(report) = tokio::time::timeout(HELLO_WITHIN, reports.next()).await else {
                if self.is_member(id) { continue } else { break Ok(false) }
            };
            match report.filter(|_| self.hear(id)) {
                None => break Ok(false),
                Some(WorkerReport::Goodbye) => break Ok(true),
                Some(WorkerReport::Hello(_)) => break Err(Refusal::Violation("a second Hello")),
                Some(WorkerReport::Starting(task, position)) => self.starting(id, task, position),
                Some(WorkerReport::Failed(task, failure)) => self.fail(id, task, &failure),
                Some(WorkerReport::Done(task, contribution)) => {
                    match self.accept(id, task, contribution).await {
                        Ok(()) => {}
                        Err(refusal) => break Err(refusal),
                    }
                }
                Some(WorkerReport::Heartbeat) => {}
            }
        };
        self.leave(id, !matches!(ending, Ok(false)));
        ending.map(drop)
    }

    fn check_build(&self, hello: &Hello) -> Result<(), Refusal> {
        let (theirs, ours) = (&hello.build, &self.plan.build);
        if hello.version() != VERSION {
            Err(Refusal::Version(hello.version().into()))
        } else if theirs != ours && !self.plan.allow_mixed_builds {
            Err(Refusal::Build(theirs.clone(), ours.clone()))
        } else {
            Ok(())
        }
    }

    async fn accept(
        &self,
        id: WorkerId,
        task: TaskId,
        contribution: Contribution,
    ) -> Result<(), Refusal> {
        let Some(samples) = self.held(id, task) else { return Ok(()) };
        if !self.admits(id, task, &contribution) {
            return Err(Refusal::Violation("a result for another dictionary"));
        }
        let (mut doubt, mut missed) = (None, Vec::new());
        // All are looked at, so that the waits for several missing files run side by side.
        for (position, remark) in &contribution.remarks {
            let sample = samples
                .clone()
                .nth(*position)
                .ok_or(Refusal::Violation("a remark on no sample"))?;
            missed.extend(matches!(remark, SampleRemark::Unreachable(_)).then_some(sample));
            let checked = self.verifier.confirm(self.image_of(sample), remark);
            match self.keeping_lease(id, checked).await {
                Ok(()) => {}
                Err(NoSkip::Doubt(reason)) => doubt = doubt.or(Some(reason)),
                Err(NoSkip::Strict(reason)) => {
                    self.refuse_to_skip(sample, &reason);
                    return Ok(());
                }
            }
        }
        let found = samples.filter(|sample| !missed.contains(sample));
        self.verifier.inventory.note_found(found.map(|sample| self.image_of(sample)));
        if let Some(doubt) = doubt {
            self.fail(id, task, &Failure::Other(doubt));
            return Ok(());
        }
        let bytes = size_of_val(contribution.statistics.values()) as u64;
        self.complete(id, task, contribution, bytes);
        Ok(())
    }

    /// The worker's heartbeats wait behind the report that is being checked.
    async fn keeping_lease<T>(&self, id: WorkerId, check: impl Future<Output = T>) -> T {
        let mut check = pin!(check);
        loop {
            self.hear(id);
            if let Ok(result) = tokio::time::timeout(self.job.heartbeat, &mut check).await {
                return result;
            }
        }
    }
}
