//! The items of 0.1.0 that could not grow, each in terms of the one that took its place.

#![allow(deprecated)]

use futures::{Stream, TryStreamExt, future};
use ocdl_math::{Shape, StatisticsKind};
use prost::Message;

use crate::directives::DirectiveDecoder;
use crate::{
    Client, Directive, DirectiveEncoder, Job, Report, ReportReader, Task, Violation,
    report_messages, wire,
};

/// From the coordinator to a worker that sends full statistics.
#[deprecated(since = "0.2.0", note = "use `Directive`")]
#[derive(Clone, Debug, PartialEq)]
pub enum Order {
    /// The answer to [`Hello`](crate::Hello).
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
            Directive::Prefetch(_) => None,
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
    /// Opens a worker's session, which sends `reports` and yields the checked orders.
    #[deprecated(since = "0.2.0", note = "use `Client::session`")]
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
#[deprecated(since = "0.2.0", note = "use `Client::session`")]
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
