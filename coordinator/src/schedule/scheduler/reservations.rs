//! Who will probably get which task of the step that is waiting for its dictionary.
//!
//! Workers are told, so that they can read those images in the meantime. A task is reserved once at
//! most, so an image that kills whoever reads it can kill only one worker that is not its holder.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use super::worker::{self, Worker};
use super::{Command, TaskId, WorkerId};
use crate::schedule::{Schedule, Step};

/// Enough to code while the rest of a step's images arrive.
const SAMPLES_PER_THREAD: u64 = 8;
const MAX_SAMPLES: u64 = 512;

pub(super) struct Reservations {
    /// The first step that has no dictionary yet, and whether it has been shared out.
    next: Option<(Step, bool)>,
    workers: BTreeMap<TaskId, WorkerId>,
}

impl Reservations {
    /// Starts at `first`, which has its dictionary, as have the steps within the lag of it.
    pub fn new(schedule: Schedule, first: Option<Step>) -> Self {
        let mut reservations =
            Self { next: first.map(|step| (step, false)), workers: BTreeMap::new() };
        (0..=schedule.lag()).for_each(|_| reservations.advance(schedule));
        reservations
    }

    /// One more step has its dictionary.
    pub fn advance(&mut self, schedule: Schedule) {
        let next = self.next.take().and_then(|(step, _)| schedule.after(&step));
        self.next = next.map(|step| (step, false));
    }

    /// Shares the next step out evenly among the workers that are fit, unless that has been done.
    pub fn share_out(
        &mut self,
        schedule: Schedule,
        workers: &BTreeMap<WorkerId, Worker>,
    ) -> Vec<Command> {
        let Some((step, is_shared @ false)) = &mut self.next else { return Vec::new() };
        let fit = workers.iter().filter(|(_, worker)| worker.is_fit());
        let mut loads: BinaryHeap<_> = fit.map(|(&id, _)| Reverse((0, id))).collect();
        *is_shared = !loads.is_empty();
        let mut shares = BTreeMap::<WorkerId, Vec<u64>>::new();
        for task in schedule.tasks(step) {
            let Some(Reverse((_, id))) = loads.pop() else { break };
            self.workers.insert(task.start, id);
            let (share, threads) = (shares.entry(id).or_default(), workers[&id].threads);
            share.extend(task);
            if (share.len() as u64) < MAX_SAMPLES.min(threads * SAMPLES_PER_THREAD) {
                loads.push(Reverse((worker::load(share.len() as u64, threads), id)));
            }
        }
        let announce =
            |(worker, samples)| Command::Prefetch { worker, step: step.clone(), samples };
        shares.into_iter().map(announce).collect()
    }

    /// The worker that was told of `task`.
    pub fn take(&mut self, task: TaskId) -> Option<WorkerId> {
        self.workers.remove(&task)
    }
}
