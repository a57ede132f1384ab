//! Turning the scheduler's commands into directives for the workers.

use std::time::Duration;

use ocdl_data::Printable;
use ocdl_proto::{Directive, Prefetch, Sample, Task};

use super::{Hub, State};
use crate::RunError;
use crate::schedule::Step;
use crate::schedule::scheduler::{Assignment, Command};
use crate::serve::phase::Phase;

impl Hub {
    /// Applies an event, then carries out the commands that follow from it.
    pub(super) fn handle<T>(&self, event: impl FnOnce(&mut State, Duration) -> T) -> T {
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
            let member = state.members.get(&id);
            if member.is_some_and(|member| member.outbox.try_send(directive).is_err()) {
                state.members.remove(&id);
                state.scheduler.handle_leave(id, false);
            }
        }
        result
    }

    fn task(&self, state: &State, task: &Assignment, careful: bool) -> Task {
        let Assignment { step, samples } = task;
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
            key: self.verifier.manifest.address(self.image_of(index)).into(),
            seed: self.sampling.region_seed(index),
            weight: self.schedule.method.weight(index, step.samples.end),
        }
    }
}
