//! One task: samples are fetched and coded side by side, and summed in their order.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use futures::{StreamExt, TryStreamExt, stream};
use ocdl_data::{Fetched, ImageError, LoadError, Loader, Reservation, Store, name_of};
use ocdl_math::{Accumulator, Coder, Evidence, Origin, Plans, Simd};
use ocdl_pool::Pool;
use ocdl_proto::{Contribution, Failure, Job, Prefetch, SampleRemark, Tally, Task, WorkerReport};
use ocdl_settings::RunSettings;
use tokio::sync::{Semaphore, mpsc};

use crate::corpus::CorpusCheck;
use crate::prefetch::{Prefetcher, Ready};
use crate::sample::{self, Coded, Prepared};

/// Reads in flight beyond one for each thread: enough to hide a store's latency.
const READS_AHEAD_PER_THREAD: usize = 16;
const MAX_READS_AHEAD: usize = 512;
/// Time for an announcement to leave this process, in case the sample then kills it.
const ANNOUNCEMENT_DELAY: Duration = Duration::from_millis(50);
/// Samples of the next step may take one part in this many of a worker's memory.
const PREFETCH_SHARE: u64 = 8;

/// What the tasks of one session share.
pub(crate) struct Context {
    shared: Arc<Shared>,
    corpus: CorpusCheck,
    loader: Loader,
    prefetcher: Prefetcher,
    /// Fair, so that older tasks finish first.
    in_flight: Semaphore,
    reports: mpsc::Sender<WorkerReport>,
}

/// The part of a context that jobs on the pool need.
struct Shared {
    settings: Arc<RunSettings>,
    simd: Simd,
    plans: Plans,
    /// Empty accumulators. With full statistics, fresh pages would cost more than summing does.
    spare: Mutex<Vec<Accumulator>>,
}

/// Goes with the future of a sample, and on being dropped stops the coding that nobody awaits.
#[derive(Default)]
struct StopOnDrop(Arc<AtomicBool>);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

impl Context {
    pub fn new(
        job: Job,
        store: Store,
        memory: u64,
        simd: Simd,
        reports: mpsc::Sender<WorkerReport>,
    ) -> Self {
        let (settings, threads) = (Arc::new(job.settings), Pool::current().threads());
        let for_prefetching = memory / PREFETCH_SHARE;
        let (reading, layout) = (settings.model.reading, settings.layout());
        let loader = Loader::new(store.clone(), reading, layout, memory - for_prefetching);
        let reads = threads + MAX_READS_AHEAD.min(threads * READS_AHEAD_PER_THREAD);
        Self {
            corpus: CorpusCheck::new(store, job.fingerprint),
            prefetcher: Prefetcher::new(settings.clone(), loader.clone(), for_prefetching),
            loader,
            in_flight: Semaphore::new(reads),
            shared: Arc::new(Shared {
                settings,
                simd,
                plans: Plans::default(),
                spare: Mutex::default(),
            }),
            reports,
        }
    }

    pub fn prefetch(&self, prefetch: Prefetch) {
        self.prefetcher.begin(prefetch);
    }

    /// Does a task under this `limit` on costs, and reports on it.
    #[tracing::instrument(name = "task", skip_all, fields(id = task.id, step = task.step))]
    pub async fn run(&self, task: Task, limit: Option<f32>) {
        let id = task.id;
        let report = match self.contribute(Arc::new(task), limit).await {
            Ok(contribution) => {
                tracing::debug!(nonzeros = contribution.tally.nonzeros, "task done");
                WorkerReport::Done(id, contribution)
            }
            Err(error) => {
                tracing::debug!(%error, "task failed");
                WorkerReport::Failed(id, error)
            }
        };
        // The session notices by itself when the coordinator is gone.
        let _ = self.reports.send(report).await;
    }

    async fn contribute(
        &self,
        task: Arc<Task>,
        limit: Option<f32>,
    ) -> Result<Contribution, Failure> {
        self.corpus.verify().await.inspect_err(|_| self.prefetcher.forget())?;
        let sum = Arc::new(Mutex::new(OrderedSum::default()));
        let count = task.samples.len();
        let samples = stream::iter(0..count)
            .map(|position| self.add_sample(task.clone(), limit, position, sum.clone()));
        let finished = samples.buffer_unordered(if task.careful { 1 } else { count });
        let contribution =
            std::pin::pin!(finished.try_filter_map(async |contribution| Ok(contribution)))
                .try_next()
                .await?;
        let mut contribution = contribution.expect("the last sample to be added completes the sum");
        self.corpus.add_checksums(&task, &mut contribution.remarks).await?;
        Ok(contribution)
    }

    async fn add_sample(
        &self,
        task: Arc<Task>,
        limit: Option<f32>,
        position: usize,
        sum: Arc<Mutex<OrderedSum>>,
    ) -> Result<Option<Contribution>, Failure> {
        let _turn = self.in_flight.acquire().await;
        if task.careful {
            let _ = self.reports.send(WorkerReport::Starting(task.id, position)).await;
            tokio::time::sleep(ANNOUNCEMENT_DELAY).await;
        }
        let (shared, sample) = (self.shared.clone(), &task.samples[position]);
        let working = |size| sample::working_memory(&shared.settings, size);
        let source = match self.prefetcher.take(sample).await {
            Some(ready) => {
                let reservation =
                    self.loader.reserve(ready.0.working_memory(&shared.settings)).await;
                Source::Prefetched(ready, reservation)
            }
            None => Source::Store(self.loader.fetch(&sample.key, working).await),
        };
        let guard = StopOnDrop::default();
        let stop = guard.0.clone();
        Pool::current()
            .run(move || {
                let coded = shared.code(source, &task, limit, position, &stop)?;
                if stop.load(Relaxed) {
                    return Err(other("the task was dropped"));
                }
                // Summing here, rather than in a job of its own, keeps it from queueing behind later tasks.
                Ok(lock(&sum).add(&shared, &task, position, coded))
            })
            .await
    }
}

/// Where a sample comes from, with the memory that coding it takes.
enum Source {
    Prefetched(Ready, Reservation),
    Store(Result<Fetched, LoadError>),
}

impl Shared {
    /// Fails with the reason why the task should be tried again.
    fn code(
        &self,
        source: Source,
        task: &Task,
        limit: Option<f32>,
        position: usize,
        stop: &AtomicBool,
    ) -> Result<Coded, Failure> {
        let sample = &task.samples[position];
        let mut coding = self.settings.coding_of_samples();
        coding.simd = self.simd;
        let coder = Coder::new(&task.dictionary, coding)
            .with_plans(&self.plans)
            .stopped_by(stop)
            .asking(ocdl_platform::can_spare);
        let origin = |region| {
            Origin::new(name_of(&sample.key), region, self.settings.sampling.seed, task.step)
        };
        let code = |prepared: &Prepared| match &task.patterns {
            Some(patterns) => Ok(prepared.find(
                &self.settings,
                patterns.finder(self.simd).stopped_by(stop),
                origin,
            )),
            None => prepared.code(&self.settings, &coder, limit),
        };
        let coded = match source {
            Source::Prefetched(ready, _reservation) => Ok(code(&ready.0)),
            Source::Store(fetched) => fetched.and_then(|image| {
                let bytes = image.bytes();
                image.decode(|raster| {
                    code(&Prepared::of(&raster, &self.settings, sample.seed, bytes))
                })
            }),
        };
        // Only what would fail on every worker may cost a sample.
        let no_memory = |error: &dyn Display| {
            Failure::OutOfMemory(format!("{}: {error}", name_of(&sample.key)))
        };
        match coded {
            Ok(coded) => coded.map_err(|error| no_memory(&error)),
            Err(LoadError::Image { error: error @ ImageError::OutOfMemory(_), .. }) => {
                Err(no_memory(&error))
            }
            Err(LoadError::Image { error, bytes }) => Ok(Coded::unusable(error, bytes)),
            Err(LoadError::Store(error)) if error.is_about_the_object() => {
                Ok(Coded::skipped(SampleRemark::Unreachable(error.to_string())))
            }
            Err(LoadError::Store(error)) => Err(other(error)),
        }
    }
}

fn other(reason: impl ToString) -> Failure {
    Failure::Other(reason.to_string())
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().expect("a panic on the pool aborts the process")
}

/// Adds samples in the order of the task, whatever order they arrive in.
#[derive(Default)]
struct OrderedSum {
    early: BTreeMap<usize, Coded>,
    added: usize,
    /// Made on first use, so that queued tasks take no memory.
    accumulator: Option<Accumulator>,
    evidence: Evidence,
    tally: Tally,
    remarks: Vec<(usize, SampleRemark)>,
}

impl OrderedSum {
    /// Returns the contribution once every sample has arrived.
    fn add(
        &mut self,
        shared: &Shared,
        task: &Task,
        position: usize,
        coded: Coded,
    ) -> Option<Contribution> {
        self.early.insert(position, coded);
        while let Some(coded) = self.early.remove(&self.added) {
            let accumulator = self.accumulator.get_or_insert_with(|| {
                let spare = lock(&shared.spare).pop();
                spare.unwrap_or_else(|| {
                    Accumulator::new(shared.settings.method.statistics, task.dictionary.shape())
                })
            });
            for observation in &coded.observations {
                accumulator.add(observation, task.samples[self.added].weight);
            }
            if let Some(patterns) = &task.patterns {
                coded.evidence.into_iter().for_each(|own| patterns.merge(&mut self.evidence, own));
            }
            self.tally += coded.tally;
            self.remarks.extend(coded.remarks.into_iter().map(|remark| (self.added, remark)));
            self.added += 1;
        }
        let mut accumulator = self.accumulator.take_if(|_| self.added == task.samples.len())?;
        let statistics = accumulator.take(&task.dictionary);
        // The number of patterns changes from step to step.
        lock(&shared.spare).extend(task.patterns.is_none().then_some(accumulator));
        Some(Contribution {
            statistics,
            evidence: task.patterns.is_some().then(|| std::mem::take(&mut self.evidence).into()),
            tally: self.tally,
            remarks: std::mem::take(&mut self.remarks),
        })
    }
}
