//! Keeping a step from waiting for one worker.
//!
//! A task that waits behind others moves to a worker with a free thread. One that has begun and is
//! overdue is copied to an idle worker, and the first result counts.

use std::time::Duration;

use super::{Command, Scheduler, Slot, TaskId};

const SOONEST_COPY: Duration = Duration::from_millis(250);
/// The hardest photographs take over twice the usual time, and copying those would only keep a
/// worker from the next step.
const OVERDUE: u32 = 3;

impl<R> Scheduler<R> {
    pub(super) fn move_backlogs(&mut self, now: Duration) {
        while let Some(&(_, to)) = self.available.first()
            && self.workers[&to].has_free_thread()
            && let Some(&(_, from)) = self.backlogged.last()
            && let Some(task) = self.workers[&from].last_waiting()
            && self.held(to, task).is_none()
        {
            self.release(from, task, now);
            self.commands.push_back(Command::Cancel { worker: from, task });
            self.assign(to, task, now);
        }
    }

    /// Offers overdue tasks to idle workers, oldest first. Each further copy waits twice as long.
    pub(super) fn copy_stragglers(&mut self, now: Duration) {
        let patience = self
            .usual
            .map_or(self.lease.min(8 * SOONEST_COPY), |usual| SOONEST_COPY.max(OVERDUE * usual));
        let is_overdue = |task: TaskId, slot: &Slot<R>| {
            let wait = patience.saturating_mul(1 << slot.holders.len().min(20) >> 1);
            let began = slot.holders.last().and_then(|id| self.workers[id].began(task));
            !slot.is_suspect() && began.is_some_and(|began| now.saturating_sub(began) > wait)
        };
        let overdue = self.slots.iter().filter(|(task, slot)| is_overdue(**task, slot));
        for task in overdue.map(|(&task, _)| task).collect::<Vec<_>>() {
            let Some(id) = self.least_loaded(true) else { return };
            self.counters.copies += 1;
            self.assign(id, task, now);
        }
    }
}
