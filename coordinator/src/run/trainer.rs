//! The training loop: merge results in order, update the dictionary, and keep the folder current.

use std::time::{Duration, Instant};

use ocdl_data::Printable;
use ocdl_math::Batch;
use ocdl_proto::Status;
use tokio::task::{JoinSet, block_in_place};
use tokio_util::sync::CancellationToken;

use super::outputs;
use crate::record::checkpoint::{Checkpoint, Header};
use crate::record::ledger::Entries;
use crate::report::Snapshot;
use crate::run::Patience;
use crate::schedule::Step;
use crate::serve::phase::Phase;
use crate::{Run, RunError};

const FENCE_EVERY: Duration = Duration::from_secs(2);
const SHOW_EVERY: Duration = Duration::from_millis(200);
/// The samples that must have been tried before a run is judged, unless it has fewer.
const TRIED_BEFORE_UNUSABLE: u64 = 200;
const CODED_BEFORE_ALL_ZERO: u64 = 100;
/// On photographs, the default λ is about this share of the norm of the worst fitted patch.
const LAMBDA_PER_PATCH_NORM: f64 = 0.05;

/// When things were last done.
struct Clock {
    /// The start of training, and the seconds that earlier invocations took.
    started: (Instant, f64),
    saved: Instant,
    fenced: Instant,
    /// When watchers were last given the state, and after which step.
    shown: (Instant, u64),
}

impl Run {
    /// Trains until the run is done or `stop` fires, then writes the folder and dismisses the
    /// workers. It needs tokio's multi-threaded runtime.
    pub async fn train(mut self, stop: &CancellationToken) -> Result<Status, RunError> {
        let mut timers = JoinSet::new();
        timers.spawn(self.hub.clone().keep_time());
        let was_done = self.is_done();
        let learned = self.learn(stop).await;
        self.hub.show(Snapshot::of(&self.state));

        let phase = match &learned {
            Ok(()) => Phase::Finished,
            // These end this coordinator, not the run, so the workers wait for the next one.
            Err(
                RunError::Stopped | RunError::Fenced(_) | RunError::Stalled(_) | RunError::Store(_),
            ) => Phase::Stopped,
            Err(error) => Phase::Failed(error.to_string()),
        };
        let saved = match (&learned, &phase) {
            (Err(RunError::Fenced(_)), _) => Ok(()),
            _ if was_done => self.write_outputs(&phase).await,
            (_, Phase::Finished) => self.save_patiently(&phase, stop).await,
            (
                Err(
                    RunError::LambdaTooLarge(..) | RunError::Flat | RunError::MostlyUnusable { .. },
                ),
                _,
            ) if !self.has_saved_progress => self.abandon(&phase).await,
            _ if self.state.header.ledger.samples == 0 => self.abandon(&phase).await,
            _ => self.save(&phase).await,
        };
        self.hub.close(if saved.is_ok() { phase } else { Phase::Stopped });
        if let (Err(_), Err(error)) = (&learned, &saved) {
            tracing::warn!("the last checkpoint was not written: {}", Printable(error));
        }
        learned.and(saved).map(|()| self.hub.status())
    }

    async fn learn(&mut self, stop: &CancellationToken) -> Result<(), RunError> {
        let now = Instant::now();
        let mut clock = Clock {
            started: (now, self.state.header.ledger.seconds),
            saved: now,
            fenced: now,
            shown: (now, 0),
        };
        // A run that failed on its last step has not finished.
        self.judge()?;
        // A step is gathered apart from the state, which can therefore be saved at any moment.
        let mut batch = Batch::of_kind(self.hub.brief.statistics, self.hub.brief.job.shape);
        let mut entries = Entries::default();
        while !self.is_done() {
            let next = tokio::time::timeout(SHOW_EVERY, self.hub.next_result());
            if let Ok(next) = stop.run_until_cancelled(next).await.ok_or(RunError::Stopped)? {
                let (task, outcome) = next?;
                batch.add(&outcome.statistics);
                entries.tally += outcome.tally;
                let key = |position: usize| {
                    self.hub.key_of(task.samples.start + position as u64).to_owned()
                };
                entries.remarks.extend(
                    outcome.remarks.into_iter().map(|(position, remark)| (key(position), remark)),
                );
                if task.samples.end == task.step.samples.end {
                    if task.step.cut_short {
                        self.save_patiently(&Phase::Training, stop).await?;
                    }
                    block_in_place(|| {
                        self.step(&task.step, &batch, std::mem::take(&mut entries), &clock)
                    });
                    batch.clear();
                    self.judge()?;
                }
            }
            let steps = self.state.header.ledger.steps;
            if clock.shown.1 != steps && clock.shown.0.elapsed() >= SHOW_EVERY {
                clock.shown = (Instant::now(), steps);
                self.hub.show(Snapshot::of(&self.state));
            }
            self.tend_folder(&mut clock).await?;
        }
        let unused = self.state.learner.usage().iter().filter(|&&share| share == 0.0).count();
        if unused > 0 {
            tracing::warn!(
                "{unused} filters are unused and were not learned; lower --lambda or raise --samples"
            );
        }
        Ok(())
    }

    #[tracing::instrument(name = "step", skip_all, fields(number = step.number))]
    fn step(&mut self, step: &Step, batch: &Batch, entries: Entries, clock: &Clock) {
        self.state.learn(step, batch);
        let is_last = self.is_done();
        let Checkpoint { header: Header { ledger, .. }, learner, settling, .. } = &mut self.state;
        if !is_last {
            self.hub.publish(
                learner.upcoming().next_back().expect("one dictionary is always upcoming"),
            );
        }

        let seconds = clock.started.1 + clock.started.0.elapsed().as_secs_f64();
        ledger.record_step(step.samples.end - step.samples.start, seconds, entries);
        let energy: f64 = batch
            .worst()
            .iter()
            .flat_map(|patch| &patch.values)
            .map(|&v| f64::from(v).powi(2))
            .sum();
        ledger.patch_norm = ledger.patch_norm.max(energy.sqrt());

        let test_set = self.test_set.as_ref().filter(|_| is_last || ledger.is_test_due());
        if is_last || test_set.is_some() || ledger.is_point_due() {
            let test_functional = test_set.and_then(|set| set.functional(learner.dictionary()));
            ledger.add_point(test_functional, settling.movement());
        }
        tracing::debug!(samples = ledger.samples, batch = ledger.batch, "step done");
    }

    /// Stops a run that cannot give a dictionary worth having.
    fn judge(&self) -> Result<(), RunError> {
        let (header, ledger) = (&self.state.header, &self.state.header.ledger);
        let is_last = self.is_done();
        let (skipped, tried) = (ledger.skipped_images, ledger.samples.min(header.images));
        if 2 * skipped > tried && (is_last || tried >= TRIED_BEFORE_UNUSABLE.min(header.images)) {
            let example =
                ledger.skipped.iter().next().map(|(key, reason)| format!("{key}: {reason}"));
            return Err(RunError::MostlyUnusable {
                skipped,
                tried,
                example: example.unwrap_or_default(),
            });
        }
        let coded = ledger.samples.saturating_sub(ledger.skipped_samples);
        if ledger.nonzeros > 0 || !(is_last || coded >= CODED_BEFORE_ALL_ZERO) {
            return Ok(());
        }
        // What the highpass leaves of a flat image is rounding error.
        if ledger.patch_norm < 1e-5 {
            return Err(RunError::Flat);
        }
        let suggestion = format!("{:.0e}", LAMBDA_PER_PATCH_NORM * ledger.patch_norm);
        Err(RunError::LambdaTooLarge(header.settings.lambda, suggestion.parse().unwrap_or(0.0)))
    }

    /// Checkpoints and looks for a rival, each when due. Training goes on while the store is away.
    async fn tend_folder(&mut self, clock: &mut Clock) -> Result<(), RunError> {
        let result = if clock.saved.elapsed() >= self.plan.checkpoint_every && !self.is_done() {
            let result = self.save(&Phase::Training).await;
            clock.saved = Instant::now();
            result
        } else if clock.fenced.elapsed() >= FENCE_EVERY {
            self.folder.check_fence().await
        } else {
            return Ok(());
        };
        clock.fenced = Instant::now();
        match result {
            Err(RunError::Store(error)) => {
                tracing::warn!("the run folder is out of reach: {}", Printable(error))
            }
            result => result?,
        }
        Ok(())
    }

    async fn save_patiently(
        &mut self,
        phase: &Phase,
        stop: &CancellationToken,
    ) -> Result<(), RunError> {
        let mut patience = Patience::new(self.plan.store_timeout);
        while let Err(error) = self.save(phase).await {
            stop.run_until_cancelled(patience.wait_after(error))
                .await
                .ok_or(RunError::Stopped)??;
        }
        Ok(())
    }

    async fn save(&mut self, phase: &Phase) -> Result<(), RunError> {
        self.folder.save(&self.state).await?;
        self.has_saved_progress = self.state.header.ledger.nonzeros > 0;
        self.write_outputs(phase).await
    }

    async fn abandon(&mut self, phase: &Phase) -> Result<(), RunError> {
        self.folder.release(self.state.header.manifest_checksum).await?;
        self.write_outputs(phase).await
    }

    async fn write_outputs(&self, phase: &Phase) -> Result<(), RunError> {
        self.hub.show(Snapshot::of(&self.state));
        let mut status = self.hub.status();
        status.state = phase.name().into();
        Ok(outputs::write(&self.folder.store, &self.state, &status, self.has_saved_progress)
            .await?)
    }
}
