//! Learning a dictionary.

mod stepwise;

use ocdl_coordinator::{DICTIONARY_FILE, Run, RunError, RunPlan};
use ocdl_data::{Patience, Search};
use ocdl_proto::{Status, build_name};
use ocdl_settings::Location;
use ocdl_settings::flag::{FILTER_SIZE, OUT};
use ocdl_worker::Worker;
use tokio::task::JoinSet;

pub use self::stepwise::{Fitted, Learner, Step};
use crate::data::{location_of, temporary_folder};
use crate::engine::skipping;
use crate::progress::Monitor;
use crate::{Data, Engine, Error, Model, Progress, Result, TrainOptions, Watch};

/// The end of a run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trained {
    /// What it learned.
    pub model: Model,
    /// How it went.
    pub status: Status,
    /// The dictionary's file, if there is a run folder.
    pub file: Option<Location>,
    /// Whether its [`Watch`] stopped it, which only [`Engine::train_until_stopped`] allows.
    pub is_stopped: bool,
}

impl Trained {
    pub(crate) fn finished(self) -> Result<Self> {
        if self.is_stopped { Err(RunError::Stopped.into()) } else { Ok(self) }
    }
}

impl Engine {
    /// Learns a dictionary on this machine, or goes on with the run in [`TrainOptions::out`]. The
    /// result does not depend on the threads, nor on how often the run was stopped.
    pub fn train(&self, data: &Data, options: &TrainOptions, watch: impl Watch) -> Result<Trained> {
        self.train_until_stopped(data, options, watch)?.finished()
    }

    /// Does the same, but once the run has begun a stop is no error, and gives what has been learned
    /// by then. After a skipped file, that may be ahead of what the run folder keeps.
    pub fn train_until_stopped(
        &self,
        data: &Data,
        options: &TrainOptions,
        watch: impl Watch,
    ) -> Result<Trained> {
        let attach = async |run: &Run| {
            let (worker, (directives, reports)) =
                (self.worker("this machine".into(), None), run.hub().local_session());
            let mut serving = JoinSet::new();
            serving.spawn(async move { worker.run_session(directives, reports).await });
            serving
        };
        self.run_training(data, options, watch, |_| {}, attach)
    }

    /// Opens a run whose plan `adjust` has seen, and trains it. Its workers come from `attach`,
    /// whose result is kept until the end.
    pub(crate) fn run_training<T>(
        &self,
        data: &Data,
        options: &TrainOptions,
        watch: impl Watch,
        adjust: impl FnOnce(&mut RunPlan),
        attach: impl AsyncFnOnce(&Run) -> T + Send,
    ) -> Result<Trained> {
        let temporary;
        let out = match &options.out {
            Some(out) => out.clone(),
            None => {
                temporary = temporary_folder()?;
                location_of(temporary.path())?
            }
        };
        let model = options.init.as_ref().map(|init| (&init.settings, init.dictionary.shape()));
        let patience = Patience {
            timeout: options.store_timeout.unwrap_or(self.patience.timeout),
            skipping: skipping(options.strict, options.allow_missing),
        };
        let mut plan = RunPlan {
            options: options.clone(),
            data: data.location.clone(),
            search: Search { patience, ..self.search_in(data, model)? },
            out,
            // Arrays from memory are known by their checksum, and a run without a folder never resumes.
            stamps_files: options.out.is_some() && !data.is_from_memory(),
            build: build_name(self.simd),
            allow_mixed_builds: false,
            lease: None,
            wait_for_workers: None,
        };
        plan.search.layout.expected = plan.search.layout.expected.or(options.expected());
        adjust(&mut plan);
        self.run_to_its_end(watch, async |monitor| {
            let run = open(plan, monitor).await.map_err(|error| match error {
                RunError::OtherData(out, _) if data.is_from_memory() => Error::invalid(format!(
                    "{out} holds a run on other arrays; pass the same ones, and as many, to \
                     resume it, or choose another {OUT}"
                )),
                error => error.into(),
            })?;
            let (hub, settings, _attached) =
                (run.hub(), run.settings().of_model(), attach(&run).await);
            let watched = run.hub();
            monitor.follow(move || Progress::Training(watched.status().into()));
            let (status, is_stopped) = match run.train(&monitor.stop).await {
                Err(RunError::Stopped) => (hub.status(), true),
                result => (result?, false),
            };
            if is_stopped && status.samples > 0 && !hub.has_learned() {
                tracing::warn!("nothing was learned before the stop: all samples were skipped, or had zero codes");
            }
            let mut model = Model::of(hub.dictionary(), settings, self.simd).with_patterns(hub.patterns());
            if model.counts().is_some_and(|counts| counts.is_empty()) && !is_stopped {
                tracing::warn!("no patterns were found: nothing recurs more clearly than it would in noise; if the data have events, check that {FILTER_SIZE} is a little larger than one of them");
            }
            model.file = options.out.as_ref().map(|out| out.join(DICTIONARY_FILE));
            Ok(Trained { file: model.file.clone(), model, status, is_stopped })
        })
    }

    pub(crate) fn worker(&self, name: String, data: Option<Location>) -> Worker {
        Worker { name, data, credentials: self.credentials, memory: self.memory(), simd: self.simd }
    }
}

async fn open(plan: RunPlan, monitor: &Monitor) -> Result<Run, RunError> {
    monitor.follow_indexing(plan.search.progress.clone());
    monitor.stop.run_until_cancelled(plan.open()).await.ok_or(RunError::Stopped)?
}
