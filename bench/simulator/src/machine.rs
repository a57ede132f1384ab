//! When a worker's threads would finish its tasks. Times are in seconds, and are passed in.
//!
//! As in a real worker, samples begin in order, one on each thread. While there are fewer samples
//! than threads they share the rest evenly, and gain from them by Amdahl's law.

use std::collections::VecDeque;

pub struct Costs {
    /// The time of each sample of the run on one thread. A longer run goes round again.
    pub samples: Vec<f64>,
    /// The share of a sample's time that more threads do not shorten.
    pub serial: f64,
}

struct Sample {
    /// A sample that has begun goes on after its task is cancelled.
    task: Option<u64>,
    /// On one thread.
    left: f64,
}

pub struct Machine<'a> {
    costs: &'a Costs,
    threads: usize,
    queue: VecDeque<Sample>,
    now: f64,
}

impl<'a> Machine<'a> {
    pub fn new(costs: &'a Costs, threads: usize) -> Self {
        Self { costs, threads, queue: VecDeque::new(), now: 0.0 }
    }

    /// Queues `count` samples, of which `task` is the index of the first.
    pub fn add(&mut self, task: u64, count: usize) {
        let times = self.costs.samples.iter().cycle().skip(task as usize).take(count);
        self.queue.extend(times.map(|&left| Sample { task: Some(task), left }));
    }

    pub fn cancel(&mut self, task: u64) {
        let mut waiting = self.queue.split_off(self.running());
        waiting.retain(|sample| sample.task != Some(task));
        self.queue.iter_mut().for_each(|sample| _ = sample.task.take_if(|own| *own == task));
        self.queue.append(&mut waiting);
    }

    /// When the next sample will be done, if no more arrive.
    pub fn next_event(&self) -> Option<f64> {
        self.soonest().map(|(_, at)| at)
    }

    /// Runs until `now`, and returns the tasks that were finished on the way.
    pub fn advance(&mut self, now: f64) -> Vec<u64> {
        let mut finished = Vec::new();
        while let Some((index, at)) = self.soonest().filter(|&(_, at)| at <= now) {
            self.run_until(at);
            let task = self.queue.remove(index).and_then(|sample| sample.task);
            finished.extend(task.filter(|_| self.queue.iter().all(|other| other.task != task)));
        }
        self.run_until(now);
        finished
    }

    fn soonest(&self) -> Option<(usize, f64)> {
        let running = self.queue.iter().take(self.threads).enumerate();
        let (index, sample) = running.min_by(|(_, a), (_, b)| a.left.total_cmp(&b.left))?;
        Some((index, self.now + sample.left.max(0.0) / self.speed()))
    }

    fn run_until(&mut self, now: f64) {
        let done = (now - self.now) * self.speed();
        self.queue.iter_mut().take(self.threads).for_each(|sample| sample.left -= done);
        self.now = now;
    }

    fn running(&self) -> usize {
        self.queue.len().min(self.threads)
    }

    /// Of each running sample, as a multiple of one thread's.
    fn speed(&self) -> f64 {
        let (serial, threads) =
            (self.costs.serial, self.threads as f64 / self.running().max(1) as f64);
        1.0 / (serial + (1.0 - serial) / threads)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn finishing_times(mut machine: Machine<'_>) -> Vec<(u64, f64)> {
        let mut times = Vec::new();
        while let Some(at) = machine.next_event() {
            times.extend(machine.advance(at).into_iter().map(|task| (task, at)));
        }
        times
    }

    #[test]
    fn a_sample_takes_over_the_threads_that_others_leave() {
        let costs = Costs { samples: vec![1.0, 5.0, 1.0], serial: 0.5 };
        let mut machine = Machine::new(&costs, 2);
        (0..3).for_each(|task| machine.add(task, 1));
        assert_eq!(finishing_times(machine), [(0, 1.0), (2, 2.0), (1, 2.0 + 3.0 * 0.75)]);
    }

    #[test]
    fn cancelling_spares_only_the_samples_that_have_not_begun() {
        let costs = Costs { samples: vec![2.0], serial: 1.0 };
        let mut machine = Machine::new(&costs, 1);
        machine.add(0, 3);
        machine.add(3, 2);
        machine.cancel(0);
        assert_eq!(finishing_times(machine), [(3, 6.0)]);
    }
}
