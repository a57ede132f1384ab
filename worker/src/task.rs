//! One task: samples are fetched and coded side by side, and summed in their order.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::{StreamExt, TryStreamExt, stream};
use ocdl_data::{Fetched, ImageError, LoadError, Loader, Store};
use ocdl_math::{Accumulator, Simd};
use ocdl_proto::{Job, Outcome, Remark, Report, Tally, Task};
use tokio::sync::{Semaphore, mpsc};

use crate::sample::{self, Coded};
use crate::{Worker, on_pool};

/// Reads in flight beyond one for each thread: enough to hide a store's latency.
const READS_AHEAD_PER_THREAD: usize = 16;
const MAX_READS_AHEAD: usize = 512;
/// Time for an announcement to leave this process, in case the sample then kills it.
const ANNOUNCEMENT_DELAY: Duration = Duration::from_millis(50);

/// What the tasks of one session share.
pub(crate) struct Context {
    job: Arc<Job>,
    simd: Simd,
    loader: Loader,
    /// Fair, so that older tasks finish first.
    in_flight: Semaphore,
    reports: mpsc::Sender<Report>,
}

impl Context {
    pub fn new(worker: &Worker, job: Job, store: Store, reports: mpsc::Sender<Report>) -> Self {
        let threads = rayon::current_num_threads();
        Self {
            loader: Loader::new(store, job.reading, worker.memory),
            in_flight: Semaphore::new(
                threads + MAX_READS_AHEAD.min(threads * READS_AHEAD_PER_THREAD),
            ),
            job: Arc::new(job),
            simd: worker.simd,
            reports,
        }
    }

    /// Does a task and reports on it.
    #[tracing::instrument(name = "task", skip_all, fields(id = task.id, step = task.step))]
    pub async fn run(&self, task: Task) {
        let id = task.id;
        let report = match self.contribute(Arc::new(task)).await {
            Ok(outcome) => {
                tracing::debug!(nonzeros = outcome.tally.nonzeros, "task done");
                Report::Done(id, outcome)
            }
            Err(error) => {
                tracing::debug!(%error, "task failed");
                Report::Failed(id, error)
            }
        };
        // The session notices by itself when the coordinator is gone.
        let _ = self.reports.send(report).await;
    }

    async fn contribute(&self, task: Arc<Task>) -> Result<Outcome, String> {
        let sum = Arc::new(Mutex::new(OrderedSum::default()));
        let count = task.samples.len();
        let samples = stream::iter(0..count)
            .map(|position| self.add_sample(task.clone(), position, sum.clone()));
        let finished = samples.buffer_unordered(if task.careful { 1 } else { count });
        let outcome =
            std::pin::pin!(finished.try_filter_map(async |outcome| Ok(outcome))).try_next().await?;
        Ok(outcome.expect("the last sample to be added completes the sum"))
    }

    async fn add_sample(
        &self,
        task: Arc<Task>,
        position: usize,
        sum: Arc<Mutex<OrderedSum>>,
    ) -> Result<Option<Outcome>, String> {
        let _turn = self.in_flight.acquire().await;
        if task.careful {
            let _ = self.reports.send(Report::Starting(task.id, position)).await;
            tokio::time::sleep(ANNOUNCEMENT_DELAY).await;
        }
        let working = |pixels| sample::working_memory(&self.job, pixels);
        let fetched = self.loader.fetch(&task.samples[position].key, working).await;
        let (job, simd) = (self.job.clone(), self.simd);
        on_pool(move || {
            let sample = &task.samples[position];
            let code = |image: Fetched| {
                let bytes = image.bytes();
                image.decode(|raster| {
                    sample::code(&raster, &job, &task.dictionary, sample.seed, simd)
                        .unwrap_or_else(|reason| Remark::Unusable(reason, bytes).into())
                })
            };
            // Only what would fail on every worker may cost a sample.
            let coded = match fetched.and_then(code) {
                Ok(coded) => coded,
                Err(LoadError::Image { error: error @ ImageError::OutOfMemory(_), .. }) => {
                    return Err(format!("{}: {error}", sample.key));
                }
                Err(LoadError::Image { error, bytes }) => {
                    Remark::Unusable(error.to_string(), bytes).into()
                }
                Err(LoadError::Store(error)) if error.is_about_the_object() => {
                    Remark::Unreachable(error.to_string()).into()
                }
                Err(LoadError::Store(error)) => return Err(error.to_string()),
            };
            // Summing here, rather than in a job of its own, keeps it from queueing behind later tasks.
            Ok(sum
                .lock()
                .expect("a panic on the pool aborts the process")
                .add(&task, position, coded))
        })
        .await
    }
}

/// Adds samples in the order of the task, whatever order they arrive in.
#[derive(Default)]
struct OrderedSum {
    early: BTreeMap<usize, Coded>,
    added: usize,
    /// Made on first use, so that queued tasks take no memory.
    accumulator: Option<Accumulator>,
    tally: Tally,
    remarks: Vec<(usize, Remark)>,
}

impl OrderedSum {
    /// Returns the outcome once every sample has arrived.
    fn add(&mut self, task: &Task, position: usize, coded: Coded) -> Option<Outcome> {
        self.early.insert(position, coded);
        while let Some(coded) = self.early.remove(&self.added) {
            let accumulator =
                self.accumulator.get_or_insert_with(|| Accumulator::new(task.dictionary.shape()));
            for observation in &coded.observations {
                accumulator.add(observation, task.samples[self.added].weight);
            }
            self.tally += coded.tally;
            self.remarks.extend(coded.remarks.into_iter().map(|remark| (self.added, remark)));
            self.added += 1;
        }
        let accumulator = self.accumulator.take_if(|_| self.added == task.samples.len())?;
        Some(Outcome {
            statistics: accumulator.finish(),
            tally: self.tally,
            remarks: std::mem::take(&mut self.remarks),
        })
    }
}
