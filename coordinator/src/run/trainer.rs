//! The training loop: merge results in order, update the dictionary, and tell the folder's checkpointer.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use ocdl_data::Printable;
use ocdl_pool::Pool;
use ocdl_proto::Status;
use ocdl_settings::flag::{LAMBDA, SAMPLES};
use tokio::task::{JoinSet, block_in_place};
use tokio_util::sync::CancellationToken;

use super::checkpointer::Ending;
use super::folder::phase_of;
use super::{kept, verdict};
use crate::record::checkpoint::{Checkpoint, Header};
use crate::record::learning::Gathered;
use crate::record::ledger::Entries;
use crate::report::Snapshot;
use crate::schedule::Step;
use crate::serve::phase::Phase;
use crate::{Run, RunError};

const SHOW_EVERY: Duration = Duration::from_millis(200);

/// Training time, over all invocations.
struct Clock {
    started: Instant,
    earlier_seconds: f64,
}

/// How `result` ends a run, unless the folder is no longer its own.
fn ending_of(result: &Result<(), RunError>) -> Option<Ending> {
    use RunError::*;
    Some(match result {
        Ok(()) => Ending::Finished,
        Err(Fenced(_)) => return None,
        Err(Stopped | Stalled(_) | Store(_) | NoWorkers(_)) => Ending::Stopped,
        Err(LambdaTooLarge(..) | Flat | MostlyUnusable { .. }) => Ending::Worthless,
        Err(_) => Ending::Failed,
    })
}

impl Run {
    /// Trains until the run is done or `stop` fires, then writes the folder and dismisses the
    /// workers. It needs tokio's multi-threaded runtime.
    pub async fn train(mut self, stop: &CancellationToken) -> Result<Status, RunError> {
        let mut timers = JoinSet::new();
        timers.spawn(self.hub.clone().keep_time());
        let (stopped, flag) = (stop.clone().cancelled_owned(), self.scorer.is_stopped.clone());
        timers.spawn(async move {
            stopped.await;
            flag.store(true, Relaxed);
        });
        let learned = self.learn(stop).await;
        self.hub.show(Snapshot::of(&self.state));
        let failure = learned.as_ref().err().filter(|error| !matches!(error, RunError::Stopped));
        let (ending, failure) = (ending_of(&learned), failure.map(RunError::to_string));
        self.hub.explain(failure.clone());

        let saved = match ending {
            Some(ending) => self.folder.close(&self.state, ending, stop).await,
            None => Ok(()),
        };
        let written = ending.filter(|_| saved.is_ok());
        self.hub.close(written.map_or(Phase::Stopped, |ending| phase_of(ending, failure)));
        if let (Err(_), Err(error)) = (&learned, &saved) {
            tracing::warn!("the last checkpoint may not have been written: {}", Printable(error));
        }
        learned.and(saved).map(|()| self.hub.status())
    }

    async fn learn(&mut self, stop: &CancellationToken) -> Result<(), RunError> {
        let clock =
            Clock { started: Instant::now(), earlier_seconds: self.state.header.ledger.seconds };
        compute(|| self.score_start());
        // When watchers were last given the state, and after which step.
        let mut shown = (Instant::now(), 0);
        // A step is gathered apart from the state, which can therefore be saved at any moment.
        let mut gathered = Gathered::new(self.settings().method.statistics, &self.state.learning);
        let mut entries = Entries::default();
        while !self.is_done() {
            self.folder.checkpointer.handle_progress(&self.state, self.folder.now());
            let steps = self.state.header.ledger.steps;
            if shown.1 != steps && shown.0.elapsed() >= SHOW_EVERY {
                shown = (Instant::now(), steps);
                self.hub.show(Snapshot::of(&self.state));
            }
            let (task, mut contribution) = tokio::select! {
                biased;
                () = stop.cancelled() => return Err(RunError::Stopped),
                advanced = self.folder.advance() => {
                    advanced?;
                    continue;
                }
                next = self.hub.next_result() => next?,
            };
            gathered.add(&mut contribution, &self.state.learning);
            entries.tally += contribution.tally;
            let key = |position| self.hub.key_of(task.samples.start + position as u64).to_owned();
            let remarks = contribution.remarks.into_iter();
            entries.remarks.extend(remarks.map(|(position, remark)| (key(position), remark)));
            if task.samples.end == task.step.samples.end {
                let entries = std::mem::take(&mut entries);
                compute(|| self.step(&task.step, &mut gathered, entries, &clock));
                verdict::judge(&self.state.header, self.is_done())?;
                if kept::is_due(&self.plan, &task.step.samples) {
                    kept::write(&self.folder.store, &self.state.learning, stop).await?;
                }
            }
        }
        let unused = self.state.learning.usage().iter().filter(|&&share| share == 0.0).count();
        if unused > 0 {
            tracing::warn!(
                "{unused} filters are unused and were not learned; use fewer, lower {LAMBDA} or raise {SAMPLES}"
            );
        }
        if let Some(text) = self.state.header.ledger.outliers.of_gross_ones() {
            tracing::warn!(
                "{}; they were kept from steering the filters, and the report shows them",
                Printable(text)
            );
        }
        Ok(())
    }

    #[tracing::instrument(name = "step", skip_all, fields(number = step.number))]
    fn step(&mut self, step: &Step, gathered: &mut Gathered, entries: Entries, clock: &Clock) {
        let skips_new_file = self.state.header.ledger.would_skip_more(&entries);
        self.folder.checkpointer.handle_step(&self.state, step.cut_short, skips_new_file);
        // The state is copied only if the folder still needs it as it is.
        let state = Arc::make_mut(&mut self.state);
        state.header.ledger.note_batch(&gathered.batch);
        state.learn(step, gathered);
        let is_last = self.is_done();
        let Checkpoint { header: Header { ledger, .. }, learning } = Arc::make_mut(&mut self.state);
        if !is_last {
            self.hub.publish(learning.upcoming().pop().expect("one dictionary is always upcoming"));
        }

        let seconds = clock.earlier_seconds + clock.started.elapsed().as_secs_f64();
        ledger.record_step(step.samples.end - step.samples.start, seconds, entries);

        let with_test = self.scorer.test_set.is_some() && (is_last || ledger.is_test_due());
        if is_last || with_test || ledger.is_point_due() {
            let with_probe = is_last || ledger.is_probe_due();
            let scores = self.scorer.score(learning, with_probe, with_test, &self.hub);
            ledger.add_point(scores, learning.movement());
        }
        tracing::debug!(samples = ledger.samples, batch = ledger.batch, "step done");
    }

    /// Gives the report something to show at once, and a new run's curves their first point.
    fn score_start(&mut self) {
        let is_new = self.state.header.ledger.samples == 0;
        let scores = self.scorer.score(&self.state.learning, true, is_new, &self.hub);
        if is_new {
            Arc::make_mut(&mut self.state).header.ledger.initial = scores;
        }
    }
}

pub(super) fn compute<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    block_in_place(|| Pool::current().install(work))
}
