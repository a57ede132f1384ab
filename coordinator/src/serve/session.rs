//! One worker's session, over any transport.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures::{Stream, StreamExt, future, stream};
use ocdl_data::Printable;
use ocdl_math::StatisticsKind;
use ocdl_proto::{Directive, Hello, Outcome, Remark, Report};
use tokio::sync::mpsc;
use tokio::task::{JoinHandle, spawn_blocking};

use crate::Hub;
use crate::schedule::scheduler::{TaskId, WorkerId};
use crate::serve::hub::OUTBOX;

const HELLO_WITHIN: Duration = Duration::from_secs(10);

/// Why the coordinator turned a worker away.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Refusal {
    #[error(
        "its build is {0:?} and the run's is {1:?}, so the dictionary would depend on who did what; \
         use one release and processor class, or start the coordinator with --allow-mixed-builds"
    )]
    Build(String, String),
    #[error("protocol violation: {0}")]
    Violation(&'static str),
}

impl Hub {
    /// Starts a session for a worker in this process, and returns its ends of the two streams.
    pub fn attach(
        self: &Arc<Self>,
    ) -> (impl Stream<Item = Directive> + use<>, mpsc::Sender<Report>) {
        let (sender, mut receiver) = mpsc::channel(4);
        let (directives, _) =
            self.open_session(stream::poll_fn(move |context| receiver.poll_recv(context)));
        (directives, sender)
    }

    /// Does what [`Hub::attach`] does, for a worker that sends full statistics and reads nothing ahead.
    #[deprecated(since = "0.2.0", note = "use `Hub::attach`")]
    #[allow(deprecated)]
    pub fn connect(
        self: &Arc<Self>,
    ) -> (impl Stream<Item = ocdl_proto::Order> + use<>, mpsc::Sender<Report>) {
        let (directives, sender) = self.attach();
        (directives.map(ocdl_proto::Order::from_directive).filter_map(future::ready), sender)
    }

    /// The directives end when the session does.
    pub(crate) fn open_session<R: Stream<Item = Report> + Send + 'static>(
        self: &Arc<Self>,
        reports: R,
    ) -> (impl Stream<Item = Directive> + use<R>, JoinHandle<Result<(), Refusal>>) {
        let (outbox, mut directives) = mpsc::channel(OUTBOX);
        let session = tokio::spawn(self.clone().attend(reports, outbox));
        (stream::poll_fn(move |context| directives.poll_recv(context)), session)
    }

    async fn attend(
        self: Arc<Self>,
        reports: impl Stream<Item = Report>,
        outbox: mpsc::Sender<Directive>,
    ) -> Result<(), Refusal> {
        let mut reports = pin!(reports);
        let hello = match tokio::time::timeout(HELLO_WITHIN, reports.next()).await {
            Ok(Some(Report::Hello(hello))) => hello,
            _ => return Err(Refusal::Violation("a session starts with Hello")),
        };
        self.check_build(&hello)?;
        let (name, threads) = (Printable(hello.name.clone()), hello.threads);
        let Some(id) = self.join(hello, outbox) else { return Ok(()) };
        if self.has_leases {
            tracing::info!(threads, "worker {name} joined");
        }
        let ending = loop {
            // Waking now and then ends the session of a worker that was expelled for its silence.
            let Ok(report) = tokio::time::timeout(HELLO_WITHIN, reports.next()).await else {
                if self.is_member(id) { continue } else { break Ok(false) }
            };
            match report.filter(|_| self.hear(id)) {
                None => break Ok(false),
                Some(Report::Goodbye) => break Ok(true),
                Some(Report::Hello(_)) => break Err(Refusal::Violation("a second Hello")),
                Some(Report::Heartbeat) => {}
                Some(Report::Starting(task, position)) => self.starting(id, task, position),
                Some(Report::Failed(task, reason)) => self.fail(id, task, &reason),
                Some(Report::Done(task, outcome)) => match self.accept(id, task, outcome).await {
                    Ok(()) => {}
                    Err(refusal) => break Err(refusal),
                },
            }
        };
        self.leave(id, !matches!(ending, Ok(false)));
        ending.map(drop)
    }

    fn check_build(&self, hello: &Hello) -> Result<(), Refusal> {
        match &self.build {
            Some(build) if *build != hello.build => {
                Err(Refusal::Build(hello.build.clone(), build.clone()))
            }
            _ => Ok(()),
        }
    }

    async fn accept(
        &self,
        id: WorkerId,
        task: TaskId,
        mut outcome: Outcome,
    ) -> Result<(), Refusal> {
        let Some((samples, dictionary)) = self.held(id, task) else { return Ok(()) };
        for (position, remark) in &outcome.remarks {
            let sample = samples
                .clone()
                .nth(*position)
                .ok_or(Refusal::Violation("a remark on no sample"))?;
            let (key, reason, size) = match remark {
                Remark::Unusable(reason, size) => (self.key_of(sample), reason, Some(*size)),
                Remark::Unreachable(reason) => (self.key_of(sample), reason, None),
                Remark::Note(_) => continue,
            };
            if let Err(doubt) = self.keeping_lease(id, self.confirm(key, size)).await {
                self.fail(id, task, &format!("{reason} ({doubt})"));
                return Ok(());
            }
        }
        let bytes = size_of_val(outcome.statistics.values()) as u64;
        if outcome.statistics.kind() != self.brief.statistics {
            if self.brief.statistics != StatisticsKind::Diagonal {
                return Err(Refusal::Violation(
                    "diagonal statistics in a run that needs full ones",
                ));
            }
            // A worker that knows no other kind has sent full statistics.
            let reduce = spawn_blocking(move || outcome.statistics.to_diagonal(&dictionary));
            let Ok(reduced) = self.keeping_lease(id, reduce).await else { return Ok(()) };
            outcome.statistics = reduced;
        }
        self.complete(id, task, outcome, bytes);
        Ok(())
    }

    /// One worker's word never costs a sample. The coordinator must find the object with the same
    /// `size`, or else find it out of reach too while others are within it.
    async fn confirm(&self, key: &str, size: Option<u64>) -> Result<(), String> {
        let away = || "the store seems to be down or unmounted".to_owned();
        let compare = async || match self.data.get(key).await.map(|object| object.size()) {
            Ok(found) if Some(found) == size => Ok(()),
            Ok(found) => Err(format!(
                "the coordinator finds {key} with {found} bytes; check this worker's credentials and mounts"
            )),
            Err(error) if error.is_about_the_object() && size.is_none() => Ok(()),
            Err(_) => Err(away()),
        };
        compare().await?;
        match size {
            Some(_) => Ok(()),
            // The store may have come back in between, so the object is tried again.
            None if matches!(self.manifest.has_readable_key(&self.data).await, Ok(true)) => {
                compare().await
            }
            None => Err(away()),
        }
    }

    /// The worker's heartbeats wait behind the report that is being checked.
    async fn keeping_lease<T>(&self, id: WorkerId, check: impl Future<Output = T>) -> T {
        let mut check = pin!(check);
        loop {
            if let Ok(result) = tokio::time::timeout(self.brief.job.heartbeat, &mut check).await {
                return result;
            }
            self.hear(id);
        }
    }
}
