//! One session with a coordinator, over any transport.

use std::collections::HashMap;
use std::pin::pin;
use std::time::Duration;

use futures::future::abortable;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, Stream, StreamExt};
use ocdl_data::{Credentials, Store, StoreError};
use ocdl_math::Simd;
use ocdl_pool::Pool;
use ocdl_proto::{Directive, Hello, WorkerReport, build_name};
use ocdl_settings::Location;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::task::Context;

/// A worker's own settings. It codes on the current [`Pool`].
#[derive(Clone, Debug)]
pub struct Worker {
    /// What the coordinator's logs call it.
    pub name: String,
    /// What to do when the environment has no credentials.
    pub credentials: Credentials,
    /// Where this worker finds the data, if not where the coordinator does.
    pub data: Option<Location>,
    /// About how many bytes the images being worked on may take.
    pub memory: u64,
    /// The instruction set.
    pub simd: Simd,
}

/// Why a session ended.
#[derive(Debug)]
pub enum Ending {
    /// The run is over: learned, or failed for this reason.
    Finished(Result<(), String>),
    /// This worker cannot build a client for the data's store.
    NoStore(StoreError),
    /// The directives ended. Another session may follow.
    Disconnected,
}

impl Worker {
    /// Asks for work through `reports`, and carries out `directives` until they end.
    pub async fn run_session(
        &self,
        directives: impl Stream<Item = Directive>,
        reports: mpsc::Sender<WorkerReport>,
    ) -> Ending {
        let hello = Hello {
            name: self.name.clone(),
            threads: Pool::current().threads() as u32,
            build: build_name(self.simd),
        };
        let _ = reports.send(WorkerReport::Hello(hello)).await;
        let mut directives = pin!(directives);
        let job = match directives.next().await {
            Some(Directive::Job(job)) => *job,
            Some(Directive::Finish(result)) => return Ending::Finished(result),
            _ => return Ending::Disconnected,
        };
        // A task of its own, which no amount of work in this one can delay.
        let mut heartbeat = JoinSet::new();
        heartbeat.spawn(beat(job.heartbeat, reports.clone()));
        let context = match Store::open(
            self.data.clone().unwrap_or_else(|| job.root.clone()),
            self.credentials,
        ) {
            Ok(store) => Context::new(job, store, self.memory, self.simd, reports),
            Err(error) => return Ending::NoStore(error),
        };

        let (mut running, mut handles) = (FuturesUnordered::new(), HashMap::new());
        let mut limit = None;
        loop {
            tokio::select! {
                biased;
                Some(id) = running.next() => drop(handles.remove(&id)),
                directive = directives.next() => match directive {
                    Some(Directive::Task(task)) => {
                        let id = task.id;
                        let (run, handle) = abortable(context.run(task, limit));
                        handles.insert(id, handle);
                        running.push(run.map(move |_| id));
                    }
                    Some(Directive::CostLimit(new)) => limit = new,
                    Some(Directive::Prefetch(prefetch)) => context.prefetch(prefetch),
                    Some(Directive::Cancel(id)) => handles.get(&id).into_iter().for_each(|handle| handle.abort()),
                    Some(Directive::Finish(result)) => return Ending::Finished(result),
                    Some(Directive::Job(_)) | None => return Ending::Disconnected,
                },
            }
        }
    }
}

async fn beat(period: Duration, reports: mpsc::Sender<WorkerReport>) {
    while reports.send(WorkerReport::Heartbeat).await.is_ok() {
        tokio::time::sleep(period).await;
    }
}
