//! The coordinator's state machine: who holds which task, and which result comes next.
//!
//! It has no sockets, clock or numerics. Events and the time go in through `handle_*`; commands and
//! results come out through `poll_*`. Whatever the events, each task's result comes out exactly
//! once and in the order of the samples, which is what makes every run give the same bytes.

mod reservations;
#[cfg(test)]
mod simulation;
mod stragglers;
#[cfg(test)]
mod tests;
mod worker;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Range;
use std::time::Duration;

use self::reservations::Reservations;
use self::worker::Worker;
use crate::schedule::{Schedule, Step};

/// A task that has lost this many workers is run alone, one announced sample at a time.
const LOSSES_BEFORE_CARE: u32 = 2;
/// A sample during which this many more were lost stops the run.
const DEATHS_BEFORE_POISON: u32 = 3;

pub(crate) type WorkerId = u64;
/// The index of a task's first sample.
pub(crate) type TaskId = u64;

/// A task's place in the run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Assignment {
    pub step: Step,
    pub samples: Range<u64>,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Command {
    Assign {
        worker: WorkerId,
        task: Assignment,
        careful: bool,
    },
    /// Tell a worker of samples that it will probably be given.
    Prefetch {
        worker: WorkerId,
        step: Step,
        samples: Vec<u64>,
    },
    Cancel {
        worker: WorkerId,
        task: TaskId,
    },
    /// End the session of a worker whose lease has run out.
    Expel(WorkerId),
    /// Stop the run: workers keep dying on this sample.
    Poison(u64),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Counters {
    pub retries: u64,
    pub copies: u64,
}

struct Slot<R> {
    task: Assignment,
    /// The workers that hold it, in the order in which they got it.
    holders: Vec<WorkerId>,
    result: Option<R>,
    losses: u32,
    /// The sample that a careful holder last announced, and the deaths during each.
    announced: Option<u64>,
    deaths: BTreeMap<u64, u32>,
}

impl<R> Slot<R> {
    fn is_suspect(&self) -> bool {
        self.losses >= LOSSES_BEFORE_CARE
    }

    fn len(&self) -> u64 {
        self.task.samples.end - self.task.samples.start
    }
}

pub(crate) struct Scheduler<R> {
    schedule: Schedule,
    lease: Duration,
    /// The most tasks between the last result handed on and the newest one handed out. This bounds
    /// the results that wait for an earlier one.
    window: usize,
    /// What has not been cut into tasks yet: the next sample, and its step.
    cursor: Option<(u64, Step)>,
    /// The number of the last step whose dictionary is known.
    horizon: u64,
    slots: BTreeMap<TaskId, Slot<R>>,
    waiting: BTreeSet<TaskId>,
    reservations: Reservations,
    workers: BTreeMap<WorkerId, Worker>,
    /// The workers with room for a task, least loaded first.
    available: BTreeSet<(u64, WorkerId)>,
    /// The workers with a task that has not begun, in the same order.
    backlogged: BTreeSet<(u64, WorkerId)>,
    /// A running mean of the time from a task's beginning to its result.
    usual: Option<Duration>,
    commands: VecDeque<Command>,
    counters: Counters,
}

impl<R> Scheduler<R> {
    /// Starts after `steps` steps that took `samples` samples.
    pub fn new(
        schedule: Schedule,
        steps: u64,
        samples: u64,
        lease: Duration,
        window: usize,
    ) -> Self {
        Self {
            schedule,
            lease,
            window,
            cursor: schedule.step(steps, samples).map(|step| (samples, step)),
            horizon: steps + schedule.lag(),
            slots: BTreeMap::new(),
            waiting: BTreeSet::new(),
            reservations: Reservations::new(schedule, schedule.step(steps, samples)),
            workers: BTreeMap::new(),
            available: BTreeSet::new(),
            backlogged: BTreeSet::new(),
            usual: None,
            commands: VecDeque::new(),
            counters: Counters::default(),
        }
    }

    pub fn handle_join(&mut self, id: WorkerId, threads: usize, now: Duration) {
        self.workers.insert(id, Worker::new(threads, now));
        self.change_worker(id, |_| {});
    }

    /// Any message from a worker renews its leases.
    pub fn handle_message(&mut self, id: WorkerId, now: Duration) {
        if let Some(worker) = self.workers.get_mut(&id) {
            worker.heard = now;
        }
    }

    pub fn handle_starting(&mut self, id: WorkerId, task: TaskId, position: u64) {
        if let Some(slot) = self.held_slot(id, task).filter(|slot| position < slot.len()) {
            slot.announced = Some(task + position);
        }
    }

    /// Returns whether the result counts. Duplicate, late and unasked-for ones do not.
    pub fn handle_result(&mut self, id: WorkerId, task: TaskId, result: R, now: Duration) -> bool {
        let Some(slot) = self.held_slot(id, task) else { return false };
        slot.result = Some(result);
        let holders = slot.holders.clone();
        if let Some(took) = self.workers[&id].began(task).map(|began| now.saturating_sub(began)) {
            self.usual = Some(self.usual.map_or(took, |usual| (7 * usual + took) / 8));
        }
        self.change_worker(id, Worker::succeed);
        // Whoever was overtaken rests, or it would hold up the next step too.
        for &slow in holders.iter().take_while(|&&holder| holder != id) {
            self.change_worker(slow, |worker| _ = worker.rest(now));
        }
        for worker in holders {
            self.release(worker, task, now);
            self.commands.extend((worker != id).then_some(Command::Cancel { worker, task }));
        }
        true
    }

    /// Puts the task back and rests the worker. Returns whether a new rest began.
    pub fn handle_failure(&mut self, id: WorkerId, task: TaskId, now: Duration) -> bool {
        let mut began = false;
        if self.held_slot(id, task).is_some() {
            self.take_back(id, task, now);
            self.change_worker(id, |worker| began = worker.rest(now));
        }
        began
    }

    /// A worker that did not say goodbye may have been killed by one of its images.
    pub fn handle_leave(&mut self, id: WorkerId, said_goodbye: bool) {
        let Some(worker) = self.workers.get(&id) else { return };
        let heard = worker.heard;
        for task in worker.tasks().collect::<Vec<_>>() {
            let slot = self.slots.get_mut(&task).expect("held tasks have slots");
            let announced = slot.announced.take();
            if !said_goodbye {
                slot.losses += 1;
                if let Some(sample) = announced {
                    let deaths = slot.deaths.entry(sample).or_default();
                    *deaths += 1;
                    self.commands.extend(
                        (*deaths == DEATHS_BEFORE_POISON).then_some(Command::Poison(sample)),
                    );
                }
            }
            self.take_back(id, task, heard);
        }
        if let Some(worker) = self.workers.remove(&id) {
            self.available.remove(&(worker.load(), id));
        }
    }

    /// The dictionary for one more step is known.
    pub fn handle_dictionary(&mut self) {
        self.horizon += 1;
        self.reservations.advance(self.schedule);
    }

    /// Call a few times a second: ends leases and rests, and copies slow tasks.
    pub fn handle_timeout(&mut self, now: Duration) {
        let is_due = |worker: &Worker| {
            now.saturating_sub(worker.heard) > self.lease || worker.has_rested(now)
        };
        let due: Vec<_> =
            self.workers.iter().filter(|(_, w)| is_due(w)).map(|(&id, w)| (id, w.heard)).collect();
        for (id, heard) in due {
            if now.saturating_sub(heard) > self.lease {
                self.handle_leave(id, false);
                self.commands.push_back(Command::Expel(id));
            } else {
                self.change_worker(id, Worker::wake);
            }
        }
        self.assign_waiting(now);
        self.copy_stragglers(now);
    }

    pub fn poll_command(&mut self, now: Duration) -> Option<Command> {
        if self.commands.is_empty() {
            self.assign_waiting(now);
        }
        self.commands.pop_front()
    }

    /// The next result in the order of the samples, if it has arrived.
    pub fn poll_result(&mut self) -> Option<(Assignment, R)> {
        let mut first = self.slots.first_entry()?;
        let result = first.get_mut().result.take()?;
        Some((first.remove().task, result))
    }

    /// The place of `task` in the run, if `id` holds it.
    pub fn held(&self, id: WorkerId, task: TaskId) -> Option<&Assignment> {
        self.slots.get(&task).filter(|slot| slot.holders.contains(&id)).map(|slot| &slot.task)
    }

    pub fn counters(&self) -> Counters {
        self.counters
    }

    fn assign_waiting(&mut self, now: Duration) {
        while self.slots.len() < self.window && self.cut_task() {}
        let mut from = 0;
        while let Some(&task) = self.waiting.range(from..).next() {
            let suspect = self.slots[&task].is_suspect();
            let has_room = |id: &WorkerId| self.workers.get(id).is_some_and(Worker::has_room);
            match self
                .reservations
                .take(task)
                .filter(has_room)
                .or_else(|| self.least_loaded(suspect))
            {
                Some(id) => self.assign(id, task, now),
                None if suspect => from = task + 1,
                None => break,
            }
        }
        self.move_backlogs(now);
        self.commands.extend(self.reservations.share_out(self.schedule, &self.workers));
    }

    /// Cuts the next task, if its dictionary is known.
    fn cut_task(&mut self) -> bool {
        let Some((start, step)) = self.cursor.take_if(|(_, step)| step.number <= self.horizon)
        else {
            return false;
        };
        let end = step.samples.end.min(start + self.schedule.task_size(&step));
        let next =
            if end < step.samples.end { Some(step.clone()) } else { self.schedule.after(&step) };
        self.cursor = next.map(|step| (end, step));
        let task = Assignment { step, samples: start..end };
        let (holders, deaths) = Default::default();
        let slot = Slot { task, holders, result: None, losses: 0, announced: None, deaths };
        self.slots.insert(start, slot);
        self.waiting.insert(start)
    }

    fn least_loaded(&self, must_be_idle: bool) -> Option<WorkerId> {
        self.available.first().filter(|(load, _)| !must_be_idle || *load == 0).map(|&(_, id)| id)
    }

    fn assign(&mut self, id: WorkerId, task: TaskId, now: Duration) {
        self.waiting.remove(&task);
        let slot = self.slots.get_mut(&task).expect("assigned tasks have slots");
        slot.holders.push(id);
        let (samples, careful) = (slot.len(), slot.is_suspect());
        self.commands.push_back(Command::Assign { worker: id, task: slot.task.clone(), careful });
        self.change_worker(id, |worker| worker.hold(task, samples, careful, now));
    }

    fn release(&mut self, id: WorkerId, task: TaskId, now: Duration) -> &mut Slot<R> {
        self.change_worker(id, |worker| worker.release(task, now));
        let slot = self.slots.get_mut(&task).expect("held tasks have slots");
        slot.holders.retain(|&holder| holder != id);
        slot
    }

    fn take_back(&mut self, id: WorkerId, task: TaskId, now: Duration) {
        let slot = self.release(id, task, now);
        if slot.holders.is_empty() {
            slot.announced = None;
            self.waiting.insert(task);
            self.counters.retries += 1;
        }
    }

    fn held_slot(&mut self, id: WorkerId, task: TaskId) -> Option<&mut Slot<R>> {
        self.slots.get_mut(&task).filter(|slot| slot.holders.contains(&id))
    }

    /// Changes a worker, and keeps its entries among the available and the backlogged true.
    fn change_worker(&mut self, id: WorkerId, change: impl FnOnce(&mut Worker)) {
        let Some(worker) = self.workers.get_mut(&id) else { return };
        self.available.remove(&(worker.load(), id));
        self.backlogged.remove(&(worker.load(), id));
        change(worker);
        if worker.last_waiting().is_some() {
            self.backlogged.insert((worker.load(), id));
        }
        if worker.has_room() {
            self.available.insert((worker.load(), id));
        }
    }
}
