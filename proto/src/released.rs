//! Released items that could not grow, each in terms of the one that took its place.

#![allow(deprecated)]

use futures::{Stream, StreamExt, TryStreamExt, future};
use ocdl_data::{ImageError, Note, Store, StoreError};
use ocdl_math::{Shape, Statistics, StatisticsKind};
use prost::Message;

use crate::directives::DirectiveDecoder;
use crate::reports::split_checksum;
use crate::{
    Brief, Client, Contribution, Directive, DirectiveEncoder, Failure, Hello, Job, ReportReader,
    SampleRemark, Tally, Task, Violation, WorkerReport, checksum, report_messages, v1,
};

/// The generated code without the fields that were added after 0.1.0.
#[deprecated(since = "0.2.0", note = "use `v1`")]
#[allow(missing_docs)]
pub mod wire {
    pub use crate::v1::Status;
    include!(concat!(env!("OUT_DIR"), "/wire/ocdl.v1.rs"));
}

/// Something to say about a sample.
#[deprecated(since = "0.3.0", note = "use `SampleRemark`")]
#[derive(Clone, Debug, PartialEq)]
pub enum Remark {
    /// It was not coded, because the object, of this many bytes, is no usable image.
    Unusable(String, u64),
    /// It was not coded, because this worker found the object missing or forbidden.
    Unreachable(String),
    /// It was coded, and has a peculiarity.
    Note(Note),
}

impl Remark {
    /// What to append to the reason why `key` is [`Remark::Unusable`], so that the coordinator can
    /// tell a damaged copy from a damaged file.
    pub async fn evidence(store: &Store, key: &str) -> Result<String, StoreError> {
        checksum(store, key).await.map(evidence)
    }

    /// Takes the [`Remark::evidence`] off a `reason`, if it has any.
    pub fn take_evidence(reason: &mut String) -> Option<String> {
        let (words, checksum) = split_checksum(reason);
        let start = checksum.map(|_| words.len())?;
        Some(reason.split_off(start))
    }
}

fn evidence(checksum: u32) -> String {
    format!(" [crc32:{checksum:08x}]")
}

/// The result of a task.
#[deprecated(since = "0.3.0", note = "use `Contribution`")]
#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    /// The weighted Â and b̂.
    pub statistics: Statistics,
    /// Figures for progress reports.
    pub tally: Tally,
    /// Each with its sample's position in the task.
    pub remarks: Vec<(usize, Remark)>,
}

/// From a worker to the coordinator.
#[deprecated(since = "0.3.0", note = "use `WorkerReport`")]
#[derive(Clone, Debug, PartialEq)]
pub enum Report {
    /// The first message.
    Hello(Hello),
    /// The worker is alive.
    Heartbeat,
    /// In this careful task, the sample at this position is next.
    Starting(u64, usize),
    /// This task is done.
    Done(u64, Outcome),
    /// This task should be tried again, for this reason.
    Failed(u64, String),
    /// The worker is stopping on request.
    Goodbye,
}

impl From<Report> for WorkerReport {
    fn from(report: Report) -> Self {
        let remark = |remark| match remark {
            // Any evidence stays in the reason, where the protocol still allows it.
            Remark::Unusable(reason, size) => {
                SampleRemark::Unusable { reason, size, checksum: None }
            }
            Remark::Unreachable(reason) => SampleRemark::Unreachable(reason),
            Remark::Note(note) => SampleRemark::Note(note),
        };
        match report {
            Report::Hello(hello) => Self::Hello(hello),
            Report::Heartbeat => Self::Heartbeat,
            Report::Starting(task, position) => Self::Starting(task, position),
            Report::Done(task, Outcome { statistics, tally, remarks }) => {
                let remarks = remarks.into_iter().map(|(at, one)| (at, remark(one))).collect();
                Self::Done(task, Contribution { statistics, tally, remarks })
            }
            Report::Failed(task, reason) if reason.contains(ImageError::OUT_OF_MEMORY) => {
                Self::Failed(task, Failure::OutOfMemory(reason))
            }
            Report::Failed(task, reason) => Self::Failed(task, Failure::Other(reason)),
            Report::Goodbye => Self::Goodbye,
        }
    }
}

impl From<WorkerReport> for Report {
    fn from(report: WorkerReport) -> Self {
        let remark = |remark| match remark {
            SampleRemark::Unusable { reason, size, checksum } => {
                Some(Remark::Unusable(reason + &checksum.map(evidence).unwrap_or_default(), size))
            }
            SampleRemark::Unreachable(reason) => Some(Remark::Unreachable(reason)),
            SampleRemark::Note(note) => Some(Remark::Note(note)),
            SampleRemark::Damped(_) | SampleRemark::SampleRate(_) => None,
        };
        match report {
            WorkerReport::Hello(hello) => Self::Hello(hello),
            WorkerReport::Heartbeat => Self::Heartbeat,
            WorkerReport::Starting(task, position) => Self::Starting(task, position),
            WorkerReport::Done(task, Contribution { statistics, tally, remarks }) => {
                let remarks =
                    remarks.into_iter().filter_map(|(at, one)| Some((at, remark(one)?))).collect();
                Self::Done(task, Outcome { statistics, tally, remarks })
            }
            WorkerReport::Failed(task, failure) => Self::Failed(task, failure.to_string()),
            WorkerReport::Goodbye => Self::Goodbye,
        }
    }
}

impl Brief {
    /// Whether a worker of 0.1 would ignore a part of it, and so learn something else.
    #[deprecated(since = "0.3.0", note = "use `Brief::is_beyond`")]
    pub fn is_beyond_first_release(&self) -> bool {
        self.is_beyond("0.1.0")
    }
}

impl ReportReader {
    /// The report that `message` completes. Any other message is a sign of life.
    #[deprecated(since = "0.3.0", note = "use `ReportReader::decode`")]
    pub fn read(&mut self, message: v1::WorkerMessage) -> Result<Report, Violation> {
        self.decode(message).map(Into::into)
    }
}

/// From the coordinator to a worker that sends full statistics.
#[deprecated(since = "0.2.0", note = "use `Directive`")]
#[derive(Clone, Debug, PartialEq)]
pub enum Order {
    /// The answer to [`Hello`].
    Job(Job),
    /// Work.
    Task(Task),
    /// This task's result is no longer needed.
    Cancel(u64),
    /// The run is over: learned, or failed for this reason.
    Finish(Result<(), String>),
}

impl From<Order> for Directive {
    fn from(order: Order) -> Self {
        match order {
            Order::Job(job) => Self::Brief(job.into()),
            Order::Task(task) => Self::Task(task),
            Order::Cancel(task) => Self::Cancel(task),
            Order::Finish(result) => Self::Finish(result),
        }
    }
}

impl Order {
    /// What an order can say of `directive`, if anything.
    pub fn from_directive(directive: Directive) -> Option<Self> {
        match directive {
            Directive::Brief(brief) => Some(Self::Job(brief.job)),
            Directive::Task(task) => Some(Self::Task(task)),
            Directive::Prefetch(_) | Directive::CostLimit(_) => None,
            Directive::Cancel(task) => Some(Self::Cancel(task)),
            Directive::Finish(result) => Some(Self::Finish(result)),
        }
    }

    /// Refuses a job whose full statistics could not be made.
    fn checked(directive: Directive) -> Result<Option<Self>, Violation> {
        if let Directive::Brief(brief) = &directive {
            StatisticsKind::Full.len_for(brief.job.shape).map_err(Violation::new)?;
        }
        Ok(Self::from_directive(directive))
    }
}

impl Client {
    /// Opens a worker's session, which sends `reports` and yields the checked directives.
    #[deprecated(since = "0.3.0", note = "use `Client::open_session`")]
    pub async fn session<R: Stream<Item = Report> + Send + 'static>(
        &self,
        reports: R,
    ) -> Result<impl Stream<Item = Result<Directive, tonic::Status>> + use<R>, tonic::Status> {
        self.open_session(reports.map(WorkerReport::from)).await
    }

    /// Opens a worker's session, which sends `reports` and yields the checked orders.
    #[deprecated(since = "0.2.0", note = "use `Client::open_session`")]
    pub async fn work<R: Stream<Item = Report> + Send + 'static>(
        &self,
        reports: R,
    ) -> Result<impl Stream<Item = Result<Order, tonic::Status>> + use<R>, tonic::Status> {
        let order = |directive| future::ready(Order::checked(directive).map_err(Violation::status));
        Ok(self.session(reports).await?.try_filter_map(order))
    }
}

/// Encodes the orders of one session.
#[deprecated(since = "0.2.0", note = "use `DirectiveEncoder`")]
#[derive(Debug, Default)]
pub struct OrderEncoder(DirectiveEncoder);

impl OrderEncoder {
    /// The messages for `order`.
    pub fn encode(&mut self, order: Order) -> Vec<wire::CoordinatorMessage> {
        self.0.encode(order.into()).into_iter().map(transcode).collect()
    }
}

/// Decodes and checks the orders of one session.
#[deprecated(since = "0.2.0", note = "use `Client::open_session`")]
#[derive(Debug, Default)]
pub struct OrderDecoder(DirectiveDecoder);

impl OrderDecoder {
    /// The order that `message` completes, if any.
    pub fn decode(
        &mut self,
        message: wire::CoordinatorMessage,
    ) -> Result<Option<Order>, Violation> {
        self.0.decode(transcode(message))?.map_or(Ok(None), Order::checked)
    }
}

/// The messages for `report`, whose statistics must be full ones.
#[deprecated(since = "0.2.0", note = "use `report_messages`")]
pub fn encode_report(report: Report) -> Vec<wire::WorkerMessage> {
    report_messages(report).map(transcode).collect()
}

/// Decodes and checks the reports of one session. It holds one contribution at most.
#[deprecated(since = "0.2.0", note = "use `ReportReader`")]
#[derive(Debug)]
pub struct ReportDecoder(ReportReader);

impl ReportDecoder {
    /// A decoder for a run that learns a dictionary of `shape`.
    pub fn new(shape: Shape) -> Self {
        Self(ReportReader::new(shape))
    }

    /// The report that `message` completes. Any other message is a sign of life.
    pub fn decode(&mut self, message: wire::WorkerMessage) -> Result<Report, Violation> {
        self.0.read(transcode(message))
    }
}

fn transcode<T: Message + Default>(message: impl Message) -> T {
    T::decode(&*message.encode_to_vec()).expect("both types come from one definition")
}
