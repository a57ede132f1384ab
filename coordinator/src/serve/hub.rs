//! The shell around the scheduler: it supplies the clock, turns commands into directives, and is where
//! sessions, the trainer and status requests meet.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use ocdl_data::{Manifest, Printable, Store};
use ocdl_math::Dictionary;
use ocdl_proto::{Brief, Directive, Hello, Job, Outcome, Prefetch, Sample, Status, Task};
use tokio::sync::{Notify, mpsc};

use crate::record::checkpoint::Checkpoint;
use crate::report::Snapshot;
use crate::schedule::scheduler::{Assignment, Command, Scheduler, TaskId, WorkerId};
use crate::schedule::{Schedule, Shuffle, Step};
use crate::serve::phase::Phase;
use crate::{Plan, RunError};

/// The most memory that results waiting for an earlier one may take, and the most such results.
const WAITING_BYTES: usize = 1 << 30;
const MAX_WINDOW: usize = 4096;
pub(crate) const MAX_WORKERS: usize = 4096;
/// More directives than a live worker can have unread: each task in the window, its announcement
/// and its cancellation.
pub(crate) const OUTBOX: usize = 3 * MAX_WINDOW + 2;
const TICK: Duration = Duration::from_millis(100);
const RATE_OVER: Duration = Duration::from_secs(10);

/// A run as its workers and watchers see it.
pub struct Hub {
    pub(crate) brief: Brief,
    pub(crate) data: Store,
    pub(crate) manifest: Manifest,
    /// The build that workers must have.
    pub(crate) build: Option<String>,
    /// Whether workers come and go, as they do not in one process.
    pub(crate) has_leases: bool,
    schedule: Schedule,
    shuffle: Shuffle,
    store_timeout: Duration,
    started: Instant,
    /// Wakes the trainer.
    news: Notify,
    state: Mutex<State>,
}

struct Member {
    hello: Hello,
    outbox: mpsc::Sender<Directive>,
}

struct State {
    scheduler: Scheduler<Outcome>,
    members: HashMap<WorkerId, Member>,
    next_id: WorkerId,
    dictionaries: BTreeMap<u64, Arc<Dictionary>>,
    snapshot: Arc<Snapshot>,
    /// Recent times, each with the number of samples that had been coded by then.
    progress: VecDeque<(Duration, u64)>,
    coded: u64,
    received_bytes: u64,
    failing_since: Option<Duration>,
    last_failure: Option<String>,
    fatal: Option<RunError>,
    phase: Phase,
}

impl Hub {
    pub(crate) fn new(
        plan: &Plan,
        checkpoint: &Checkpoint,
        data: Store,
        manifest: Manifest,
        total: u64,
    ) -> Self {
        let (settings, ledger) = (&plan.settings, &checkpoint.header.ledger);
        let shape = checkpoint.learner.dictionary().shape();
        let (schedule, lease) =
            (Schedule::new(settings, total), plan.lease.unwrap_or(Duration::MAX));
        let window = (settings.statistics_kind().len_for(shape))
            .map_or(1, |len| WAITING_BYTES / (4 * len))
            .clamp(1, MAX_WINDOW);
        let state = State {
            scheduler: Scheduler::new(schedule, ledger.steps, ledger.samples, lease, window),
            members: HashMap::new(),
            next_id: 0,
            dictionaries: (ledger.steps..)
                .zip(checkpoint.learner.upcoming().cloned().map(Arc::new))
                .collect(),
            snapshot: Arc::new(Snapshot::of(checkpoint)),
            progress: VecDeque::new(),
            coded: 0,
            received_bytes: 0,
            failing_since: None,
            last_failure: None,
            fatal: None,
            phase: Phase::Training,
        };
        let mut brief = Brief::from(Job {
            data: data.root().clone(),
            reading: settings.reading,
            shape,
            lambda: settings.lambda,
            highpass: settings.highpass,
            solver: settings.solver,
            boundary: settings.boundary,
            region: settings.region,
            regions_per_image: settings.regions_per_image,
            heartbeat: (lease / 5).clamp(Duration::from_millis(1), Duration::from_secs(1)),
        });
        brief.statistics = settings.statistics_kind();
        Self {
            brief,
            data,
            shuffle: Shuffle { seed: settings.seed, images: manifest.len() as u64 },
            manifest,
            build: (!plan.allow_mixed_builds).then(|| plan.build.clone()),
            has_leases: plan.lease.is_some(),
            schedule,
            store_timeout: plan.store_timeout,
            started: Instant::now(),
            news: Notify::new(),
            state: Mutex::new(state),
        }
    }

    /// How the run is going.
    pub fn status(&self) -> Status {
        let state = self.lock();
        let mut status = state.snapshot.status.clone();
        status.state = state.phase.name().into();
        status.total_samples = self.schedule.total;
        status.workers = state.members.len() as u32;
        status.threads = state.members.values().map(|member| member.hello.threads as u32).sum();
        (status.retries, status.copies) =
            (state.scheduler.counters().retries, state.scheduler.counters().copies);
        (status.received_bytes, status.last_failure) =
            (state.received_bytes, state.last_failure.clone());
        if let (Some(&(then, before)), Some(&(now, after))) =
            (state.progress.front(), state.progress.back())
            && after > before
        {
            status.samples_per_second = (after - before) as f64 / (now - then).as_secs_f64();
            status.seconds_left =
                Some((status.total_samples - status.samples) as f64 / status.samples_per_second);
        }
        status
    }

    pub(crate) fn snapshot(&self) -> Arc<Snapshot> {
        self.lock().snapshot.clone()
    }

    pub(crate) fn key_of(&self, sample: u64) -> &str {
        self.manifest.key(self.shuffle.image(sample) as usize)
    }

    /// Admits a worker, unless the run is over or the cluster is full.
    pub(crate) fn join(&self, hello: Hello, outbox: mpsc::Sender<Directive>) -> Option<WorkerId> {
        self.handle(|state, now| {
            if state.phase != Phase::Training || state.members.len() >= MAX_WORKERS {
                state.phase.announce(&outbox);
                return None;
            }
            outbox.try_send(Directive::Brief(self.brief.clone())).ok()?;
            state.next_id += 1;
            state.scheduler.handle_join(state.next_id, hello.threads, now);
            state.members.insert(state.next_id, Member { hello, outbox });
            Some(state.next_id)
        })
    }

    /// Renews a worker's leases, and returns whether it is still a member.
    pub(crate) fn hear(&self, id: WorkerId) -> bool {
        let mut state = self.lock();
        state.scheduler.handle_message(id, self.started.elapsed());
        state.members.contains_key(&id)
    }

    pub(crate) fn is_member(&self, id: WorkerId) -> bool {
        self.lock().members.contains_key(&id)
    }

    /// The samples of `task` and the dictionary that codes them, if `id` holds it.
    pub(crate) fn held(&self, id: WorkerId, task: TaskId) -> Option<(Range<u64>, Arc<Dictionary>)> {
        let state = self.lock();
        let Assignment { step, samples } = state.scheduler.held(id, task)?;
        Some((samples.clone(), state.dictionaries[&step.number].clone()))
    }

    pub(crate) fn starting(&self, id: WorkerId, task: TaskId, position: usize) {
        self.lock().scheduler.handle_starting(id, task, position as u64);
    }

    pub(crate) fn complete(&self, id: WorkerId, task: TaskId, outcome: Outcome, bytes: u64) {
        self.handle(|state, now| {
            state.received_bytes += bytes;
            let samples = state
                .scheduler
                .held(id, task)
                .map_or(0, |held| held.samples.end - held.samples.start);
            if state.scheduler.handle_result(id, task, outcome, now) {
                (state.coded, state.failing_since) = (state.coded + samples, None);
            }
        });
        self.news.notify_one();
    }

    pub(crate) fn fail(&self, id: WorkerId, task: TaskId, reason: &str) {
        self.handle(|state, now| {
            let Some(member) = state.members.get(&id) else { return };
            let reason = format!("on {}: {}", Printable(&member.hello.name), Printable(reason));
            if state.scheduler.handle_failure(id, task, now) {
                tracing::warn!(task, "a task will be retried after a failure {reason}");
                if now - *state.failing_since.get_or_insert(now) >= self.store_timeout {
                    state.fatal = Some(RunError::Stalled(reason.clone()));
                    self.news.notify_one();
                }
                state.last_failure = Some(reason);
            }
        });
    }

    pub(crate) fn leave(&self, id: WorkerId, said_goodbye: bool) {
        self.handle(|state, _| {
            state.scheduler.handle_leave(id, said_goodbye);
            match state.members.remove(&id).map(|member| Printable(member.hello.name)) {
                Some(name) if said_goodbye => tracing::info!("worker {name} left"),
                Some(name) => tracing::warn!("worker {name} is gone; its tasks go to others"),
                None => {}
            }
        });
    }

    /// The next result in the order of the samples.
    pub(crate) async fn next_result(&self) -> Result<(Assignment, Outcome), RunError> {
        loop {
            match self.handle(|state, _| {
                state.fatal.take().map(Err).or_else(|| state.scheduler.poll_result().map(Ok))
            }) {
                Some(next) => return next,
                None => self.news.notified().await,
            }
        }
    }

    /// Opens the next step, whose dictionary is `upcoming`.
    pub(crate) fn publish(&self, upcoming: &Dictionary) {
        let dictionary = Arc::new(upcoming.clone());
        self.handle(|state, _| {
            let (done, _) =
                state.dictionaries.pop_first().expect("one dictionary is always upcoming");
            state.dictionaries.insert(done + self.schedule.lag + 1, dictionary);
            state.scheduler.handle_dictionary();
        });
    }

    pub(crate) fn show(&self, snapshot: Snapshot) {
        self.lock().snapshot = Arc::new(snapshot);
    }

    /// Ends every session, with word of the run's end if it has one.
    pub(crate) fn close(&self, phase: Phase) {
        let mut state = self.lock();
        for (_, member) in state.members.drain() {
            phase.announce(&member.outbox);
        }
        state.phase = phase;
    }

    /// Drives the scheduler's timers, for ever.
    pub(crate) async fn keep_time(self: Arc<Self>) {
        loop {
            self.handle(|state, now| {
                state.scheduler.handle_timeout(now);
                state.progress.push_back((now, state.coded));
                state.progress.pop_front_if(|(then, _)| now - *then > RATE_OVER);
            });
            tokio::time::sleep(TICK).await;
        }
    }

    /// Applies an event, then carries out the commands that follow from it.
    fn handle<T>(&self, event: impl FnOnce(&mut State, Duration) -> T) -> T {
        let state = &mut *self.lock();
        let now = self.started.elapsed();
        let result = event(state, now);
        while let Some(command) =
            state.scheduler.poll_command(now).filter(|_| state.phase == Phase::Training)
        {
            let (id, directive) = match command {
                Command::Assign { worker, task, careful } => {
                    (worker, Directive::Task(self.task(state, &task, careful)))
                }
                Command::Prefetch { worker, step, samples } => {
                    let samples = samples.into_iter().map(|index| self.sample(index, &step));
                    (worker, Directive::Prefetch(Prefetch::new(step.number, samples.collect())))
                }
                Command::Cancel { worker, task } => (worker, Directive::Cancel(task)),
                Command::Expel(id) => {
                    if let Some(member) = state.members.remove(&id) {
                        tracing::warn!(
                            "worker {} is silent; its tasks go to others",
                            Printable(member.hello.name)
                        );
                    }
                    continue;
                }
                Command::Poison(sample) => {
                    state.fatal = Some(RunError::Poison(
                        Printable(self.data.root().join(self.key_of(sample))).to_string(),
                    ));
                    self.news.notify_one();
                    continue;
                }
            };
            if state
                .members
                .get(&id)
                .is_some_and(|member| member.outbox.try_send(directive).is_err())
            {
                state.members.remove(&id);
                state.scheduler.handle_leave(id, false);
            }
        }
        result
    }

    fn task(
        &self,
        state: &State,
        Assignment { step, samples }: &Assignment,
        careful: bool,
    ) -> Task {
        Task {
            id: samples.start,
            step: step.number,
            dictionary: state.dictionaries[&step.number].clone(),
            samples: samples.clone().map(|index| self.sample(index, step)).collect(),
            careful,
        }
    }

    fn sample(&self, index: u64, step: &Step) -> Sample {
        Sample {
            key: self.key_of(index).into(),
            seed: self.shuffle.region_seed(index),
            weight: self.schedule.weight(index, step),
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
