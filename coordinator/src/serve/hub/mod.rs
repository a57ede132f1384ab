//! The shell around the scheduler: it supplies the clock, turns commands into directives, and is where
//! sessions, the trainer and status requests meet.

mod dispatch;
mod watching;

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use ocdl_data::{Fingerprint, Manifest, Printable, Store};
use ocdl_math::Evidence;
use ocdl_proto::{Contribution, Directive, Failure, Hello, Job};
use tokio::sync::{Notify, mpsc};

use crate::record::checkpoint::Checkpoint;
use crate::record::fit::Glimpse;
use crate::record::learning::Upcoming;
use crate::report::Snapshot;
use crate::schedule::scheduler::{Assignment, Scheduler, TaskId, WorkerId};
use crate::schedule::{Schedule, Shuffle};
use crate::serve::phase::Phase;
use crate::serve::refusal::Refusal;
use crate::serve::verifier::Verifier;
use crate::{RunError, RunPlan};

/// The most memory that results waiting for an earlier one may take, and the most such results.
const WAITING_BYTES: usize = 1 << 30;
const MAX_WINDOW: usize = 4096;
const MAX_WORKERS: usize = 4096;
/// More directives than a live worker can have unread: each task in the window, its limit on
/// costs, its announcement and its cancellation.
pub(crate) const OUTBOX: usize = 4 * MAX_WINDOW + 2;
const TICK: Duration = Duration::from_millis(100);
/// How long a failure for want of memory is retried where no other machine can take the task.
const MEMORY_PATIENCE: Duration = Duration::from_secs(1);
const RATE_OVER: Duration = Duration::from_secs(10);

/// A run as its workers and watchers see it.
pub struct Hub {
    pub(crate) job: Job,
    pub(super) verifier: Verifier,
    /// It has no lease in one process, where workers do not come and go.
    pub(super) plan: RunPlan,
    schedule: Schedule,
    order: Shuffle,
    started: Instant,
    /// Wakes the trainer.
    news: Notify,
    state: Mutex<State>,
}

struct Member {
    hello: Hello,
    outbox: mpsc::Sender<Directive>,
    coded: u64,
    /// The limit on costs that it was last told.
    cost_limit: Option<f32>,
}

struct State {
    scheduler: Scheduler<Contribution>,
    members: BTreeMap<WorkerId, Member>,
    /// The most members, and when there last was one.
    room: usize,
    attended_at: Duration,
    next_id: WorkerId,
    upcoming: BTreeMap<u64, Upcoming>,
    snapshot: Arc<Snapshot>,
    glimpse: Option<Arc<Glimpse>>,
    /// Recent times, each with the number of samples that had been coded by then.
    progress: VecDeque<(Duration, u64)>,
    coded: u64,
    received_bytes: u64,
    failing_since: Option<Duration>,
    last_failure: Option<String>,
    fatal: Option<RunError>,
    failure: Option<String>,
    phase: Phase,
}

impl State {
    /// Either half of a broken connection may be noticed first, and the later call does nothing.
    fn remove(&mut self, id: WorkerId, said_goodbye: bool) {
        self.scheduler.handle_leave(id, said_goodbye);
        match self.members.remove(&id).map(|member| Printable(member.hello.name)) {
            Some(name) if said_goodbye => tracing::info!("worker {name} left"),
            Some(name) => tracing::warn!("worker {name} is gone; its tasks go to others"),
            None => {}
        }
    }
}

impl Hub {
    pub(crate) fn new(
        plan: &RunPlan,
        checkpoint: &Checkpoint,
        data: Store,
        manifest: Manifest,
        total: u64,
    ) -> Self {
        let (settings, ledger) = (&checkpoint.header.settings, &checkpoint.header.ledger);
        let shape = settings.shape();
        let evidence = if settings.filters.patterns { Evidence::most_bytes(shape) } else { 0 };
        let (schedule, lease) = (
            Schedule::new(settings, checkpoint.header.order(), total),
            plan.lease.unwrap_or(Duration::MAX),
        );
        let window = (settings.method.statistics.len_for(shape))
            .map_or(1, |len| WAITING_BYTES / (4 * len + evidence))
            .clamp(1, MAX_WINDOW);
        let state = State {
            scheduler: Scheduler::new(schedule, ledger.steps, ledger.samples, lease, window),
            members: BTreeMap::new(),
            room: MAX_WORKERS,
            attended_at: Duration::ZERO,
            next_id: 0,
            upcoming: (ledger.steps..).zip(checkpoint.learning.upcoming()).collect(),
            snapshot: Arc::new(Snapshot::of(checkpoint)),
            glimpse: None,
            progress: VecDeque::new(),
            coded: 0,
            received_bytes: 0,
            failing_since: None,
            last_failure: None,
            fatal: None,
            failure: None,
            phase: Phase::Training,
        };
        let job = Job {
            settings: settings.clone(),
            root: data.root().clone(),
            fingerprint: Fingerprint::default(),
            heartbeat: (lease / 5).clamp(Duration::from_millis(1), Duration::from_secs(1)),
        };
        Self {
            job,
            order: checkpoint.header.order(),
            verifier: Verifier::new(plan, &checkpoint.header, data, manifest),
            plan: plan.clone(),
            schedule,
            started: Instant::now(),
            news: Notify::new(),
            state: Mutex::new(state),
        }
    }

    /// The place in the manifest of the image that `sample` visits.
    pub(super) fn image_of(&self, sample: u64) -> usize {
        self.order.image(sample) as usize
    }

    pub(crate) fn key_of(&self, sample: u64) -> &str {
        self.verifier.manifest.key(self.image_of(sample))
    }

    /// Its whole name, for messages.
    pub(super) fn file_of(&self, sample: u64) -> String {
        Printable(self.verifier.data.root().join(self.key_of(sample))).to_string()
    }

    pub(super) fn limit_workers(&self, limit: usize) {
        self.lock().room = limit.min(MAX_WORKERS);
    }

    /// Admits a worker and gives it its `job`, unless the run is over.
    pub(super) fn join(
        &self,
        hello: Hello,
        job: Job,
        outbox: mpsc::Sender<Directive>,
    ) -> Result<Option<WorkerId>, Refusal> {
        self.handle(|state, now| {
            if state.phase == Phase::Training && state.members.len() >= state.room {
                return Err(Refusal::Full(state.room));
            }
            if state.phase != Phase::Training
                || outbox.try_send(Directive::Job(job.into())).is_err()
            {
                state.phase.announce(&outbox);
                return Ok(None);
            }
            state.next_id += 1;
            state.scheduler.handle_join(state.next_id, hello.threads as usize, now);
            state
                .members
                .insert(state.next_id, Member { hello, outbox, coded: 0, cost_limit: None });
            Ok(Some(state.next_id))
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

    /// The samples of `task`, if `id` holds it.
    pub(crate) fn held(&self, id: WorkerId, task: TaskId) -> Option<Range<u64>> {
        Some(self.lock().scheduler.held(id, task)?.samples.clone())
    }

    /// Whether `result` can be that of `task`, if `id` holds that.
    pub(crate) fn admits(&self, id: WorkerId, task: TaskId, result: &Contribution) -> bool {
        let state = self.lock();
        let step =
            state.scheduler.held(id, task).and_then(|held| state.upcoming.get(&held.step.number));
        step.is_none_or(|upcoming| upcoming.admits(result))
    }

    pub(crate) fn starting(&self, id: WorkerId, task: TaskId, position: usize) {
        self.lock().scheduler.handle_starting(id, task, position as u64);
    }

    pub(crate) fn complete(&self, id: WorkerId, task: TaskId, result: Contribution, bytes: u64) {
        self.handle(|state, now| {
            state.received_bytes += bytes;
            let held = state.scheduler.held(id, task);
            let samples = held.map_or(0, |held| held.samples.end - held.samples.start);
            if state.scheduler.handle_result(id, task, result, now) {
                (state.coded, state.failing_since) = (state.coded + samples, None);
                state.members.entry(id).and_modify(|member| member.coded += samples);
            }
        });
        self.news.notify_one();
    }

    pub(crate) fn fail(&self, id: WorkerId, task: TaskId, cause: &Failure) {
        let is_for_memory = matches!(cause, Failure::OutOfMemory(_));
        self.handle(|state, now| {
            let Some(member) = state.members.get(&id) else { return };
            let reason = format!("on {}: {}", Printable(&member.hello.name), Printable(cause));
            if state.scheduler.handle_failure(id, task, now) {
                tracing::warn!(task, "a task will be retried after a failure {reason}");
                let failing = now - *state.failing_since.get_or_insert(now);
                if is_for_memory && self.plan.lease.is_none() && failing >= MEMORY_PATIENCE {
                    self.abort(state, RunError::OutOfMemory(Printable(cause).to_string()));
                } else if failing >= self.plan.search.patience.timeout {
                    self.abort(state, RunError::Stalled(reason.clone()));
                }
                state.last_failure = Some(reason);
            }
        });
    }

    /// Ends the run at `sample`, which may not be skipped.
    pub(super) fn refuse_to_skip(&self, sample: u64, reason: &str) {
        let complaint = format!("{}: {}", self.file_of(sample), Printable(reason));
        self.abort(&mut self.lock(), RunError::Unskippable(complaint));
    }

    fn abort(&self, state: &mut State, error: RunError) {
        state.fatal.get_or_insert(error);
        self.news.notify_one();
    }

    pub(crate) fn leave(&self, id: WorkerId, said_goodbye: bool) {
        self.handle(|state, _| state.remove(id, said_goodbye));
    }

    /// The next result in the order of the samples.
    pub(crate) async fn next_result(&self) -> Result<(Assignment, Contribution), RunError> {
        loop {
            match self.handle(|state, _| {
                state.fatal.take().map(Err).or_else(|| state.scheduler.poll_result().map(Ok))
            }) {
                Some(next) => return next,
                None => self.news.notified().await,
            }
        }
    }

    /// Opens the next step, which is coded and weighed with `upcoming`.
    pub(crate) fn publish(&self, upcoming: Upcoming) {
        self.handle(|state, _| {
            let (done, _) = state.upcoming.pop_first().expect("one dictionary is always upcoming");
            state.upcoming.insert(done + self.schedule.lag() + 1, upcoming);
            state.scheduler.handle_dictionary();
        });
    }

    /// Ends every session, with word of the run's end if it has one.
    pub(crate) fn close(&self, phase: Phase) {
        let mut state = self.lock();
        for member in std::mem::take(&mut state.members).into_values() {
            phase.announce(&member.outbox);
        }
        state.phase = phase;
    }

    /// Drives the scheduler's timers, for ever.
    pub(crate) async fn keep_time(self: Arc<Self>) {
        loop {
            self.handle(|state, now| {
                state.scheduler.handle_timeout(now);
                if !state.members.is_empty() {
                    state.attended_at = now;
                }
                if let Some(wait) =
                    self.plan.wait_for_workers.filter(|&w| now - state.attended_at > w)
                {
                    self.abort(state, RunError::NoWorkers(wait));
                }
                state.progress.push_back((now, state.coded));
                state.progress.pop_front_if(|(then, _)| now - *then > RATE_OVER);
            });
            tokio::time::sleep(TICK).await;
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
