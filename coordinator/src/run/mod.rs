//! Opening a run: a new one, or the one that its folder holds.

mod changes;
mod checkpointer;
mod folder;
mod kept;
pub(crate) mod layout;
pub(crate) mod outputs;
mod probe;
mod revision;
mod stored;
mod survey;
mod test_set;
mod trainer;
mod verdict;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use ocdl_data::{Corpus, Fingerprint, Manifest, Printable, Skipping, Stamps, Store};
use ocdl_math::Dictionary;
use ocdl_settings::flag::SAMPLES;
use ocdl_settings::units::FilterSize;
use ocdl_settings::{Nature, Rate, RunSettings, SettingError};

use self::checkpointer::{Checkpointer, Policy};
use self::folder::{Folder, State};
use self::probe::Probe;
use self::revision::{Revision, save_stamps};
use self::stored::{Ended, Findings};
use self::test_set::TestSet;
use crate::record::checkpoint::{Checkpoint, Header};
use crate::record::fit::Glimpse;
use crate::record::learning::Learning;
use crate::record::ledger::{Ledger, Scores};
use crate::{Hub, RunError, RunPlan};

/// How often a folder is read and claimed before it is left to whoever keeps writing to it.
const CLAIMS: u32 = 3;
const CHECKPOINT_EVERY: Duration = Duration::from_secs(60);

/// A run that owns its folder, and is ready for [`Run::train`].
pub struct Run {
    plan: RunPlan,
    folder: Folder,
    state: State,
    scorer: Scorer,
    total: u64,
    hub: Arc<Hub>,
}

/// What a run follows its dictionary on.
struct Scorer {
    probe: Probe,
    test_set: Option<TestSet>,
    /// Cuts scoring short, since that may take minutes.
    is_stopped: Arc<AtomicBool>,
}

impl Scorer {
    fn score(&self, learning: &Learning, with_probe: bool, with_test: bool, hub: &Hub) -> Scores {
        let trainer = match learning {
            Learning::Filters(trainer, _) => trainer,
            Learning::Patterns(trainer) => {
                let marked =
                    with_probe.then(|| self.probe.mark(trainer.patterns(), &self.is_stopped));
                marked.into_iter().flatten().for_each(|own| hub.show_glimpse(Glimpse::Events(own)));
                return Scores::default();
            }
        };
        let (filters, weighing) = (trainer.dictionary(), trainer.weighing());
        let fit =
            with_probe.then(|| self.probe.measure(filters, weighing, &self.is_stopped)).flatten();
        let relative_functional = fit.as_ref().map(|fit| fit.relative_functional);
        fit.into_iter().for_each(|fit| hub.show_glimpse(Glimpse::Fit(fit)));
        let test_set = self.test_set.as_ref().filter(|_| with_test);
        let test_functional = test_set.and_then(|set| set.functional(filters, &self.is_stopped));
        Scores { test_functional, relative_functional }
    }
}

enum Start {
    Stored(Box<Checkpoint>),
    New(Box<(Corpus, Ledger, Dictionary)>),
}

impl RunPlan {
    /// Checks the plan against the folder, finds the corpus or resumes, and claims the folder.
    /// Nothing is written unless all of that is in order.
    pub async fn open(self) -> Result<Run, RunError> {
        // What suits neither pictures nor signals is refused before a long listing.
        let rate = match self.options.filter_size {
            // Until the files state a rate, any will do that gives filters of a usual length.
            Some(FilterSize::Time(time)) => Rate::new(64.0 / time.as_secs_f64()),
            _ => None,
        };
        let signals = Nature {
            is_signal: true,
            rate: rate.filter(|_| self.search.reading.rate.is_none()),
            ..Nature::default()
        };
        self.settings(&Nature::default(), None)
            .or_else(|error| self.settings(&signals, None).or(Err(error)))?;
        // A forerunner on its way out may write checkpoints after the folder has been read.
        for _ in 1..CLAIMS {
            match Run::begin_or_resume(self.clone()).await {
                Err(RunError::Fenced(_)) => {}
                opened => return opened,
            }
        }
        Run::begin_or_resume(self).await
    }
}

impl Run {
    /// Where workers connect, and where progress can be read.
    pub fn hub(&self) -> Arc<Hub> {
        self.hub.clone()
    }

    /// Its settings.
    pub fn settings(&self) -> &RunSettings {
        &self.state.header.settings
    }

    /// Whether the plan asks for no more steps.
    fn is_done(&self) -> bool {
        is_done(&self.plan, &self.state, self.total)
    }

    async fn begin_or_resume(mut plan: RunPlan) -> Result<Self, RunError> {
        let store = plan.search.open(&plan.out)?;
        let Findings { state, newest, furthest, released } = Findings::load(&store, &plan).await?;
        // Older checkpoints need their manifests, and can do without their stamps.
        let stamps = state.as_ref().and_then(|state| state.header.stamps_checksum);
        let mut old_lists: Vec<_> = released.iter().flat_map(lists_of).collect();
        old_lists.extend(stamps.map(layout::stamps_key));
        let is_plain = |state: &Checkpoint| state.header.settings.model.reading.plain;
        plan.search.reading.plain =
            plan.options.plain || state.as_ref().map_or(plan.search.reading.plain, is_plain);
        let test_corpus = match &plan.options.test {
            Some(data) => Some(TestSet::find(data, &plan).await?),
            None => None,
        };
        let (start, settings) = match state {
            Some(state) => {
                let stored = &state.header.settings;
                let resolved = plan.settings(&stored.filters.nature(), Some(stored))?;
                plan.read_as(&resolved);
                (Start::Stored(state.into()), resolved)
            }
            None => {
                store.check_writable(layout::RECORD_FILE).await?;
                let corpus = Corpus::search(&plan.data, &plan.search).await?;
                let nature = corpus.nature(&plan.search).await?;
                let mut settings = plan.settings(&nature, None)?;
                plan.read_as(&settings);
                let mut ledger = Ledger::default();
                let initial = survey::adapt(&mut settings, &plan, &corpus, &mut ledger).await?;
                (Start::New((corpus, ledger, initial).into()), settings)
            }
        };
        let test_set = match test_corpus {
            Some(corpus) => Some(TestSet::load(corpus, &plan, &settings).await?),
            None => None,
        };
        let (mut state, data, manifest) = match start {
            Start::Stored(state) => resume(&plan, settings, &store, *state).await?,
            Start::New(found) => begin(&plan, settings, &store, *found).await?,
        };
        let total = plan.options.total_samples(state.header.images)?;
        let done = state.header.ledger.samples;
        if total < done {
            let complaint = format!("has {done} samples already; pass {SAMPLES} {done} or more");
            return Err(SettingError::new(SAMPLES, format!("{} {complaint}", plan.out)).into());
        }
        (state.header.writer, state.header.build) = (fastrand::u64(..), plan.build.clone());
        let goes_on = !is_done(&plan, &state, total);
        let probe = Probe::load(&data, &manifest, &state.header.settings, goes_on).await;
        let hub = Arc::new(Hub::new(&plan, &state, data, manifest, total));
        let state = Arc::new(state);
        let policy = Policy {
            checkpoint_every: plan.options.checkpoint_every.unwrap_or(CHECKPOINT_EVERY),
            patience: plan.search.patience.timeout,
            rollback_samples: verdict::delay(state.header.images),
        };
        let mut folder =
            Folder::new(store.clone(), hub.clone(), Checkpointer::new(policy, newest, furthest));
        if goes_on {
            folder.claim(&state).await?;
            layout::remove_leftovers(&store).await;
            let kept = lists_of(&state.header);
            for old in old_lists.iter().filter(|key| !kept.contains(key)) {
                // One that stays does no harm.
                let _ = store.without_waiting().delete(old).await;
            }
        }
        let scorer = Scorer { probe, test_set, is_stopped: Arc::default() };
        Ok(Self { plan, folder, state, scorer, total, hub })
    }
}

fn is_done(plan: &RunPlan, state: &Checkpoint, total: u64) -> bool {
    state.learning.samples() == total
        || plan.options.ends_once_settled() && state.learning.settled_at().is_some()
}

/// The keys of the files that a `header` refers to.
fn lists_of(header: &Header) -> Vec<String> {
    let stamps = header.stamps_checksum.map(layout::stamps_key);
    stamps.into_iter().chain([layout::manifest_key(header.manifest_checksum)]).collect()
}

async fn resume(
    plan: &RunPlan,
    settings: RunSettings,
    folder: &Store,
    mut state: Checkpoint,
) -> Result<(Checkpoint, Store, Manifest), RunError> {
    let header = &mut state.header;
    let manifest = stored::load_manifest(folder, header.manifest_checksum).await?;
    let (data, fingerprint) = stored::find_data(plan, settings, header, &manifest).await?;
    let revision = Revision { plan, folder, data: &data, ended: Ended::of(folder).await? };
    let manifest = revision.apply(&mut state, manifest, fingerprint).await?;
    let header = &mut state.header;
    // Format 1 saved states that had failed for their data, which may have been mended since.
    if matches!(verdict::judge(header, false), Err(RunError::MostlyUnusable { .. })) {
        header.ledger.forget_skipped_files();
    }
    let (before, now) = (&header.build, &plan.build);
    if before != now {
        tracing::warn!(
            "the run began on build {before:?} and goes on with {now:?}; its last bits may differ"
        );
    }
    let (images, out, done) = (header.images, Printable(&plan.out), header.ledger.samples);
    tracing::info!("resuming, with {images} images, {out} at {done} samples");
    Ok((state, data, manifest))
}

/// Lists the names in `data` that cannot be read, each with its reason, unless nothing may be skipped.
fn skip_unreachable(
    plan: &RunPlan,
    data: &Store,
    unreachable: BTreeMap<String, String>,
    ledger: &mut Ledger,
) -> Result<(), RunError> {
    for (key, reason) in unreachable {
        if plan.search.patience.skipping == Skipping::Never {
            let fault = format!("{}: {reason}", data.root().join(&key));
            return Err(RunError::Unskippable(Printable(fault).to_string()));
        }
        ledger.skip(key, reason);
    }
    Ok(())
}

async fn begin(
    plan: &RunPlan,
    settings: RunSettings,
    folder: &Store,
    (corpus, mut ledger, initial): (Corpus, Ledger, Dictionary),
) -> Result<(Checkpoint, Store, Manifest), RunError> {
    let (images, lost) = (corpus.manifest.len() as u64, corpus.lost_images());
    let Corpus { store, manifest, census, mut stamps } = corpus;
    let total = plan.options.total_samples(images)?;
    let kind = if settings.filters.signals { "signals" } else { "images" };
    let what = match (settings.filters.patterns, settings.filters.size) {
        (true, [height, width]) => format!("patterns of {height}x{width}"),
        (false, _) => settings.shape().to_string(),
    };
    let up_to = if plan.options.ends_once_settled() { "up to " } else { "" };
    tracing::info!(
        "learning {what} from {images} {kind} in {up_to}{total} samples ({} other files passed over, {} excluded)",
        census.passed_over,
        census.excluded
    );
    ledger.passed_over = census.passed_over;
    skip_unreachable(plan, &store, census.unreachable, &mut ledger)?;
    verdict::judge_listing(&ledger, lost, images)?;
    folder.check_creates(layout::CHECKPOINTS).await?;
    let mut stamps_checksum = None;
    if plan.stamps_files {
        changes::complete(&mut stamps, (&store, &manifest), &Stamps::default()).await?;
        stamps_checksum = Some(save_stamps(folder, &stamps).await?);
    }
    let manifest_checksum = manifest.checksum();
    manifest.save(folder, &layout::manifest_key(manifest_checksum)).await?;
    let (root, fingerprint) =
        (store.root().clone(), Fingerprint::take(&store, manifest.spread()).await);
    let header = Header {
        root,
        manifest_checksum,
        stamps_checksum,
        images,
        fingerprint,
        ..Header::new(settings, ledger)
    };
    Ok((Checkpoint::new(header, initial), store, manifest))
}
