//! What the scheduler knows of one worker.

use std::collections::VecDeque;
use std::time::Duration;

use super::TaskId;

/// A worker is kept this far ahead, so that it can fetch while it codes.
const SAMPLES_AHEAD_PER_THREAD: u64 = 16;
const TASKS_AHEAD: usize = 2;
const FIRST_REST: Duration = Duration::from_millis(200);
const LONGEST_REST: Duration = Duration::from_secs(5);

/// Samples per thread in fixed point, and zero only for none.
pub(super) fn load(samples: u64, threads: u64) -> u64 {
    (samples << 16).div_ceil(threads)
}

struct Held {
    task: TaskId,
    samples: u64,
    /// Workers take tasks in order, so one has begun once those before it leave a thread free.
    began: Option<Duration>,
}

#[derive(Default)]
pub(super) struct Worker {
    pub heard: Duration,
    pub threads: u64,
    /// The tasks that it holds, oldest first, and the sum of their samples.
    tasks: VecDeque<Held>,
    samples: u64,
    careful: bool,
    /// After a failure, or after being overtaken, it gets nothing until this time.
    resting_until: Option<Duration>,
    next_rest: Duration,
}

impl Worker {
    pub fn new(threads: usize, now: Duration) -> Self {
        let threads = threads.max(1) as u64;
        Self { heard: now, threads, next_rest: FIRST_REST, ..Self::default() }
    }

    pub fn tasks(&self) -> impl Iterator<Item = TaskId> {
        self.tasks.iter().map(|held| held.task)
    }

    pub fn began(&self, task: TaskId) -> Option<Duration> {
        self.tasks.iter().find(|held| held.task == task)?.began
    }

    /// The newest task, if it has not begun.
    pub fn last_waiting(&self) -> Option<TaskId> {
        self.tasks.back().filter(|held| held.began.is_none()).map(|held| held.task)
    }

    pub fn load(&self) -> u64 {
        load(self.samples, self.threads)
    }

    /// Whether it may be given more, now or when it has room.
    pub fn is_fit(&self) -> bool {
        !self.careful && self.resting_until.is_none()
    }

    pub fn has_room(&self) -> bool {
        let hungry = self.tasks.len() < TASKS_AHEAD
            || self.samples < self.threads * SAMPLES_AHEAD_PER_THREAD;
        hungry && self.is_fit()
    }

    pub fn has_free_thread(&self) -> bool {
        self.samples < self.threads
    }

    pub fn hold(&mut self, task: TaskId, samples: u64, careful: bool, now: Duration) {
        let began = self.has_free_thread().then_some(now);
        self.tasks.push_back(Held { task, samples, began });
        self.samples += samples;
        self.careful = careful;
    }

    pub fn release(&mut self, task: TaskId, now: Duration) {
        let place = self.tasks.iter().position(|held| held.task == task);
        self.samples -=
            place.and_then(|place| self.tasks.remove(place)).map_or(0, |held| held.samples);
        self.careful = false;
        let mut before = 0;
        for held in &mut self.tasks {
            if before >= self.threads {
                break;
            }
            held.began.get_or_insert(now);
            before += held.samples;
        }
    }

    pub fn succeed(&mut self) {
        self.next_rest = FIRST_REST;
    }

    /// Starts a rest, twice as long as the last, unless one is under way. Returns whether it did.
    pub fn rest(&mut self, now: Duration) -> bool {
        let begins = self.resting_until.is_none();
        if begins {
            self.resting_until = Some(now + self.next_rest);
            self.next_rest = LONGEST_REST.min(2 * self.next_rest);
        }
        begins
    }

    pub fn has_rested(&self, now: Duration) -> bool {
        self.resting_until.is_some_and(|until| until <= now)
    }

    pub fn wake(&mut self) {
        self.resting_until = None;
    }
}
