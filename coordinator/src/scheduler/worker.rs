//! What the scheduler knows of one worker.

use std::collections::BTreeMap;
use std::time::Duration;

use super::TaskId;

/// A worker is kept this far ahead, so that it can fetch while it codes.
const SAMPLES_AHEAD_PER_THREAD: u64 = 16;
const TASKS_AHEAD: usize = 2;
const FIRST_REST: Duration = Duration::from_millis(200);
const LONGEST_REST: Duration = Duration::from_secs(5);

pub(super) struct Worker {
    pub heard: Duration,
    threads: u64,
    /// The number of samples in each task that it holds, and their sum.
    tasks: BTreeMap<TaskId, u64>,
    samples: u64,
    careful: bool,
    /// After a failure it gets nothing until this time.
    resting_until: Option<Duration>,
    next_rest: Duration,
}

impl Worker {
    pub fn new(threads: usize, now: Duration) -> Self {
        Self {
            heard: now,
            threads: threads.max(1) as u64,
            tasks: BTreeMap::new(),
            samples: 0,
            careful: false,
            resting_until: None,
            next_rest: FIRST_REST,
        }
    }

    pub fn tasks(&self) -> impl Iterator<Item = TaskId> {
        self.tasks.keys().copied()
    }

    /// Samples per thread in fixed point, and zero only when idle.
    pub fn load(&self) -> u64 {
        (self.samples << 16).div_ceil(self.threads)
    }

    pub fn has_room(&self) -> bool {
        let hungry = self.tasks.len() < TASKS_AHEAD
            || self.samples < self.threads * SAMPLES_AHEAD_PER_THREAD;
        hungry && !self.careful && self.resting_until.is_none()
    }

    pub fn hold(&mut self, task: TaskId, samples: u64, careful: bool) {
        self.tasks.insert(task, samples);
        self.samples += samples;
        self.careful = careful;
    }

    pub fn release(&mut self, task: TaskId) {
        self.samples -= self.tasks.remove(&task).unwrap_or(0);
        self.careful = false;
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
