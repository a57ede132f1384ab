//! Turning the scheduler's commands into directives for the workers.

use std::mem::replace;
use std::time::Duration;

use ocdl_data::Printable;
use ocdl_proto::{Directive, Prefetch, Sample, Task};

use super::{Hub, State};
use crate::schedule::Step;
use crate::schedule::scheduler::{Assignment, Command};
use crate::serve::phase::Phase;
use crate::{RunError, region_seed};

impl Hub {
    /// Applies an event, then carries out the commands that follow from it.
    pub(super) fn handle<T>(&self, event: impl FnOnce(&mut State, Duration) -> T) -> T {
        let state = &mut *self.lock();
        let now = self.started.elapsed();
        let result = event(state, now);
        while let Some(command) =
            state.scheduler.poll_command(now).filter(|_| state.phase == Phase::Training)
        {
            let mut new_limit = None;
            let (id, directive) = match command {
                Command::Assign { worker, task, careful } => {
                    let limit = state.upcoming[&task.step.number].cost_limit;
                    let told =
                        state.members.get_mut(&worker).map(|to| replace(&mut to.cost_limit, limit));
                    new_limit = (told != Some(limit)).then_some(Directive::CostLimit(limit));
                    (worker, Directive::Task(self.task(state, &task, careful)))
                }
                Command::Prefetch { worker, step, samples } => {
                    let samples = samples.into_iter().map(|index| self.sample(index, &step));
                    let samples = samples.collect();
                    (worker, Directive::Prefetch(Prefetch { step: step.number, samples }))
                }
                Command::Cancel { worker, task } => (worker, Directive::Cancel(task)),
                Command::Expel(id) => {
                    if let Some(member) = state.members.remove(&id) {
                        let name = Printable(member.hello.name);
                        tracing::warn!("worker {name} is silent; its tasks go to others");
                    }
                    continue;
                }
                Command::Poison(sample) => {
                    self.abort(state, RunError::Poison(self.file_of(sample)));
                    continue;
                }
            };
            let (member, mut all) =
                (state.members.get(&id), new_limit.into_iter().chain([directive]));
            if member.is_some_and(|member| all.any(|one| member.outbox.try_send(one).is_err())) {
                state.remove(id, false);
            }
        }
        result
    }

    fn task(&self, state: &State, task: &Assignment, careful: bool) -> Task {
        let Assignment { step, samples } = task;
        Task {
            id: samples.start,
            step: step.number,
            dictionary: state.upcoming[&step.number].dictionary.clone(),
            patterns: state.upcoming[&step.number].patterns.clone(),
            samples: samples.clone().map(|index| self.sample(index, step)).collect(),
            careful,
        }
    }

    fn sample(&self, index: u64, step: &Step) -> Sample {
        Sample {
            key: self.verifier.manifest.address(self.image_of(index)).into(),
            seed: region_seed(self.job.settings.sampling, index),
            weight: self.schedule.method.weight(index, step.samples.end),
        }
    }
}
