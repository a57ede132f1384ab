//! One simulated worker's session.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use futures::stream;
use ocdl_proto::v1::coordinator_client::CoordinatorClient;
use ocdl_proto::v1::coordinator_message::Kind;
use ocdl_proto::v1::{CoordinatorMessage, WorkerMessage};
use ocdl_proto::{Hello, VERSION, WorkerReport, report_messages};
use prost::Message;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::time::{Instant, interval, sleep, sleep_until};
use tonic::Streaming;
use tonic::transport::Channel;

use crate::contributions::Contributions;
use crate::link::Link;
use crate::machine::{Costs, Machine};

const CONNECT_WITHIN: Duration = Duration::from_secs(60);
const CONNECT_EVERY: Duration = Duration::from_millis(10);
const HEARTBEAT: Duration = Duration::from_secs(1);

/// What all simulated workers share. The links are named as the coordinator sees them.
pub struct Cluster {
    pub coordinator: String,
    pub threads: usize,
    pub costs: Costs,
    pub contributions: Contributions,
    pub inbound: Link,
    pub outbound: Link,
}

/// Something on a link, and when it reaches the other end.
type Carried<T> = (Instant, T);

impl Cluster {
    /// Works until the run is over.
    pub async fn work(self: Arc<Self>) -> Result<()> {
        let (wire, mut outgoing) = unbounded_channel();
        let hello =
            Hello { name: "simulated".into(), threads: self.threads as u32, build: VERSION.into() };
        for message in report_messages(WorkerReport::Hello(hello)) {
            wire.send(message)?;
        }
        let reports = stream::poll_fn(move |context| outgoing.poll_recv(context));
        let directives = self.connect().await?.work(reports).await?.into_inner();

        let (downlink, downloads) = unbounded_channel();
        let (uplink, uploads) = unbounded_channel();
        let (arrived, arrivals) = unbounded_channel();
        tokio::select! {
            biased;
            result = self.code(arrivals, uplink) => result,
            Err(error) = self.receive(directives, downlink) => Err(error),
            Err(error) = deliver(downloads, arrived) => Err(error),
            never = send(uploads, wire) => match never {},
        }
    }

    async fn connect(&self) -> Result<CoordinatorClient<Channel>> {
        let started = Instant::now();
        loop {
            match CoordinatorClient::connect(self.coordinator.clone()).await {
                Err(_) if started.elapsed() < CONNECT_WITHIN => sleep(CONNECT_EVERY).await,
                result => return result.context("--coordinator"),
            }
        }
    }

    async fn receive(
        &self,
        mut directives: Streaming<CoordinatorMessage>,
        downlink: UnboundedSender<Carried<CoordinatorMessage>>,
    ) -> Result<()> {
        while let Some(message) = directives.message().await? {
            downlink.send((self.outbound.carry(message.encoded_len(), Instant::now()), message))?;
        }
        Ok(())
    }

    async fn code(
        &self,
        mut arrivals: UnboundedReceiver<CoordinatorMessage>,
        uplink: UnboundedSender<Carried<Vec<WorkerMessage>>>,
    ) -> Result<()> {
        let (mut machine, started) = (Machine::new(&self.costs, self.threads), Instant::now());
        loop {
            let due = machine.next_event().map(|at| started + Duration::from_secs_f64(at));
            let directive = tokio::select! {
                () = sleep_until(due.unwrap_or(started)), if due.is_some() => None,
                message = arrivals.recv() => message.context("the session was closed")?.kind,
            };
            for task in machine.advance(started.elapsed().as_secs_f64()) {
                let messages = self.contributions.for_task(task);
                let bytes = messages.iter().map(Message::encoded_len).sum();
                uplink.send((self.inbound.carry(bytes, Instant::now()), messages))?;
            }
            match directive {
                Some(Kind::Task(task)) => machine.add(task.id, task.samples.len()),
                Some(Kind::Cancel(task)) => machine.cancel(task),
                Some(Kind::Finish(finish)) => match finish.failure {
                    Some(reason) => bail!("the run failed: {reason}"),
                    None => return Ok(()),
                },
                _ => {}
            }
        }
    }
}

async fn deliver<T: Send + Sync + 'static>(
    mut link: UnboundedReceiver<Carried<T>>,
    arrived: UnboundedSender<T>,
) -> Result<()> {
    while let Some((at, message)) = link.recv().await {
        sleep_until(at).await;
        arrived.send(message)?;
    }
    Ok(())
}

/// Holds the last message of each contribution back until the link has carried them all.
async fn send(
    mut uploads: UnboundedReceiver<Carried<Vec<WorkerMessage>>>,
    wire: UnboundedSender<WorkerMessage>,
) -> Infallible {
    // The coordinator closes the wire when the run is over, and says so on the other stream.
    let (mut heartbeat, put) = (interval(HEARTBEAT), |message| _ = wire.send(message));
    loop {
        tokio::select! {
            _ = heartbeat.tick() => report_messages(WorkerReport::Heartbeat).for_each(put),
            Some((at, mut messages)) = uploads.recv() => {
                let last = messages.pop();
                messages.into_iter().for_each(put);
                sleep_until(at).await;
                last.into_iter().for_each(put);
            }
        }
    }
}
