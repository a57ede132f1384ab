//! Opening a run: a new one, or the one that its folder holds.

mod folder;
pub(crate) mod outputs;
mod test_set;
mod trainer;

use std::sync::Arc;
use std::time::{Duration, Instant};

use ocdl_data::{Corpus, Manifest, Printable, Store, encode_dictionary};
use ocdl_math::{Dictionary, Shape};

use crate::record::checkpoint::{Checkpoint, Header};
use crate::record::ledger::Ledger;
use crate::run::folder::Folder;
use crate::run::test_set::TestSet;
use crate::{DICTIONARY_FILE, Hub, Plan, RunError};

const RETRY_AFTER: Duration = Duration::from_secs(2);

/// A run that owns its folder, and is ready for [`Run::train`].
pub struct Run {
    pub(crate) plan: Plan,
    pub(crate) folder: Folder,
    pub(crate) state: Checkpoint,
    pub(crate) test_set: Option<TestSet>,
    total: u64,
    /// Whether a checkpoint holds anything learned. Until then there is no dictionary to write,
    /// and the folder can be given up without loss.
    pub(crate) has_saved_progress: bool,
    pub(crate) hub: Arc<Hub>,
}

impl Run {
    /// Checks the plan against the folder, finds the corpus or resumes, and claims the folder.
    /// Nothing is written unless all of that is in order.
    pub async fn open(mut plan: Plan) -> Result<Self, RunError> {
        let mut if_new = plan.settings.clone();
        if_new.resolve(None);
        let shape = if_new.checked_shape()?;
        if let Some(other) =
            plan.initial.as_ref().map(Dictionary::shape).filter(|&other| other != shape)
        {
            let flags = "--filters, --filter-size and --color";
            return Err(RunError::Setting(format!(
                "--init is {other}, but {flags} ask for {shape}"
            )));
        }
        let checksum =
            |initial| format!("crc32:{:08x}", crc32fast::hash(&encode_dictionary(initial)));
        plan.settings.init = plan.initial.as_ref().map(checksum);
        let mut patience = Patience::new(plan.store_timeout);
        loop {
            match Self::try_open(plan.clone(), shape).await {
                Err(error) => patience.wait_after(error).await?,
                opened => return opened,
            }
        }
    }

    /// Where workers connect, and where progress can be read.
    pub fn hub(&self) -> Arc<Hub> {
        self.hub.clone()
    }

    /// Whether the plan asks for no more steps.
    pub(crate) fn is_done(&self) -> bool {
        is_done(&self.plan, &self.state, self.total)
    }

    async fn try_open(mut plan: Plan, shape: Shape) -> Result<Self, RunError> {
        let mut folder = Folder::open(Store::open(plan.out.clone(), plan.credentials)?).await?;
        let stored = folder.load(|images| plan.samples(images)).await?;
        plan.settings.resolve(stored.as_ref().map(|stored| &stored.header.settings));
        if let Some(difference) =
            stored.as_ref().and_then(|s| plan.settings.difference_from(&s.header.settings))
        {
            return Err(RunError::Changed(plan.out.clone(), Printable(difference).to_string()));
        }
        let test_set = match &plan.test {
            Some(data) => Some(TestSet::load(data, &plan.settings, shape, plan.credentials).await?),
            None => None,
        };
        let (mut state, data, manifest) = match stored {
            Some(state) => resume(&plan, &folder, state).await?,
            None => begin(&plan, &folder, shape).await?,
        };
        let total = total_samples(&plan, state.header.images)?;
        let done = state.header.ledger.samples;
        if total < done {
            return Err(RunError::Setting(format!(
                "{} has {done} samples already; pass --samples {done} or more",
                plan.out
            )));
        } else if !is_done(&plan, &state, total) {
            (state.header.writer, state.header.build) = (fastrand::u64(..), plan.build.clone());
            folder.save(&state).await?;
        }
        let hub = Arc::new(Hub::new(&plan, &state, data, manifest, total));
        let has_saved_progress = state.header.ledger.nonzeros > 0;
        Ok(Self { plan, folder, state, test_set, total, has_saved_progress, hub })
    }
}

fn is_done(plan: &Plan, state: &Checkpoint, total: u64) -> bool {
    state.learner.samples() == total || plan.until_settled && state.settling.settled_at().is_some()
}

fn total_samples(plan: &Plan, images: u64) -> Result<u64, RunError> {
    plan.samples(images).ok_or_else(|| {
        RunError::Setting("--samples or --epochs: a run has 1 to 2^50 samples".into())
    })
}

async fn resume(
    plan: &Plan,
    folder: &Folder,
    state: Checkpoint,
) -> Result<(Checkpoint, Store, Manifest), RunError> {
    let header = &state.header;
    let manifest = folder.load_manifest(header.manifest_checksum).await?;
    let (before, now) = (&header.build, &plan.build);
    if before != now {
        tracing::warn!(
            "the run began on build {before:?} and goes on with {now:?}; its last bits may differ"
        );
    }
    tracing::info!(
        "resuming, with the {} images that it began with, {} at {} samples",
        header.images,
        Printable(&plan.out),
        header.ledger.samples
    );
    let data = Store::open(header.root.clone(), plan.credentials)?;
    Ok((state, data, manifest))
}

async fn begin(
    plan: &Plan,
    folder: &Folder,
    shape: Shape,
) -> Result<(Checkpoint, Store, Manifest), RunError> {
    let settings = &plan.settings;
    if folder.store.read(DICTIONARY_FILE).await?.is_some() {
        return Err(RunError::Unresumable(
            plan.out.clone(),
            "it has a dictionary but no checkpoints".into(),
        ));
    }
    let Corpus { store, manifest, census } =
        Corpus::open(&settings.data, &settings.selection, plan.credentials).await?;
    let images = manifest.len() as u64;
    let total = total_samples(plan, images)?;
    let up_to = if plan.until_settled { "up to " } else { "" };
    tracing::info!(
        "learning {shape} from {images} images in {up_to}{total} samples ({} other files passed over, {} excluded)",
        census.passed_over,
        census.excluded
    );
    let mut ledger = Ledger::default();
    ledger.passed_over = census.passed_over;
    for (key, reason) in census.unreachable {
        ledger.skip(key, reason);
    }
    let header = Header {
        settings: settings.clone(),
        root: store.root().clone(),
        manifest_checksum: folder.save_manifest(&manifest).await?,
        images,
        cut_short: false,
        build: plan.build.clone(),
        writer: 0,
        ledger,
    };
    let initial =
        plan.initial.clone().unwrap_or_else(|| Dictionary::patterns(shape, settings.seed));
    Ok((Checkpoint::new(header, initial), store, manifest))
}

/// Waits out a store that is down, for a limited time.
pub(crate) struct Patience {
    since: Instant,
    limit: Duration,
}

impl Patience {
    pub fn new(limit: Duration) -> Self {
        Self { since: Instant::now(), limit }
    }

    /// Returns when it is time to try again, or gives `error` back.
    pub async fn wait_after(&mut self, error: RunError) -> Result<(), RunError> {
        if !error.is_passing() || self.since.elapsed() >= self.limit {
            return Err(error);
        }
        tracing::warn!("{}; trying again for up to {:?}", Printable(error), self.limit);
        tokio::time::sleep(RETRY_AFTER).await;
        Ok(())
    }
}
