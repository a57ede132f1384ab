//! What one invocation asks of a run.

use std::num::NonZeroU64;
use std::time::Duration;

use ocdl_data::{Credentials, Location, Nature, Progress, Search};
use ocdl_math::{Dictionary, Shape, Simd};
use ocdl_proto::build_name;

use crate::{RunError, Settings};

/// Beyond this, sample indices would no longer be exact in double precision.
const MAX_SAMPLES: u64 = 1 << 50;
const DEFAULT_MIN_SAMPLES: u64 = 400;
/// The same for a run that ends once it has settled. With few samples a step, it may never.
const SETTLING_MIN_SAMPLES: u64 = 1_000_000;

/// How long to train.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Length {
    /// One epoch, and at least 400 samples, or a million with [`Plan::until_settled`].
    #[default]
    Default,
    /// This many samples.
    Samples(u64),
    /// This many visits to every image.
    Epochs(u64),
}

/// When a run may go on without a sample. Each skip changes the dictionary.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Skipping {
    /// If its file is unusable, or has stayed missing for a while among others that are there.
    #[default]
    Cautiously,
    /// Never: an unusable file stops the run, and a missing one is waited for.
    Never,
    /// Also at once if its file is missing, however many others are.
    Freely,
}

/// Settings that were asked for, and so stay as they are even if they equal the defaults for
/// pictures while the data are signals.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Given {
    /// [`Settings::filter_size`].
    pub filter_size: bool,
    /// Its height too, rather than one number for both sides.
    pub filter_height: bool,
    /// [`Settings::region`].
    pub region: bool,
}

/// A run's settings, and the choices that may differ from one invocation to the next.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// What decides the dictionary.
    pub settings: Settings,
    /// Which of those the data may not change.
    pub given: Given,
    /// Where the indexing of archives and stacks can be watched.
    pub indexing: Progress,
    /// The first dictionary, if not a random one.
    pub initial: Option<Dictionary>,
    /// The run folder.
    pub out: Location,
    /// How long to train.
    pub length: Length,
    /// Whether to end before that, once more samples would not help.
    pub until_settled: bool,
    /// When samples may be skipped.
    pub skipping: Skipping,
    /// Images on which to follow the functional.
    pub test: Option<Location>,
    /// What to do when the environment has no credentials.
    pub credentials: Credentials,
    /// The time between checkpoints.
    pub checkpoint_every: Duration,
    /// The samples between dictionaries that are kept beside the last one.
    pub keep_every: Option<NonZeroU64>,
    /// How long a store may keep failing before the run stops.
    pub store_timeout: Duration,
    /// How long a worker may be silent before its tasks go to others; `None` is for ever.
    pub lease: Option<Duration>,
    /// How long to go on with no worker connected; `None` is for ever.
    pub wait_for_workers: Option<Duration>,
    /// The release and class of processor that this invocation codes with.
    pub build: String,
    /// Whether workers may have other builds, which gives up the promise of the same bytes.
    pub allow_mixed_builds: bool,
}

impl Plan {
    /// A plan with default choices, for workers in this process.
    pub fn new(settings: Settings, out: Location) -> Self {
        Self {
            settings,
            given: Given::default(),
            indexing: Progress::default(),
            initial: None,
            out,
            length: Length::Default,
            until_settled: false,
            skipping: Skipping::default(),
            test: None,
            credentials: Credentials::default(),
            checkpoint_every: Duration::from_secs(60),
            keep_every: None,
            store_timeout: Duration::from_secs(600),
            lease: None,
            wait_for_workers: None,
            build: build_name(Simd::best()),
            allow_mixed_builds: false,
        }
    }

    /// How to find the images.
    pub(crate) fn search(&self) -> Search {
        let (settings, mut search) = (&self.settings, Search::default());
        (search.selection, search.layout) = (settings.selection.clone(), settings.layout.clone());
        (search.reading, search.credentials) = (settings.reading, self.credentials);
        search.progress = self.indexing.clone();
        search
    }

    /// The settings as they are for data of this `nature`, or in a `stored` run on it, and the
    /// dictionary's shape if they work together.
    pub(crate) fn settle(
        &self,
        nature: Nature,
        stored: Option<&Settings>,
    ) -> Result<(Settings, Shape), RunError> {
        let mut settings = self.settings.clone();
        settings.resolve(stored);
        settings.suit(nature, self.given);
        let shape = settings.checked_shape()?;
        match self.initial.as_ref().map(Dictionary::shape).filter(|&other| other != shape) {
            Some(other) => Err(RunError::Setting(format!(
                "--init is {other}, but --filters, --filter-size and --color ask for {shape}"
            ))),
            None => Ok((settings, shape)),
        }
    }

    /// The samples asked for, if they are within the limit.
    pub(crate) fn samples(&self, images: u64) -> Option<u64> {
        let samples = match self.length {
            Length::Default if self.until_settled => images.max(SETTLING_MIN_SAMPLES),
            Length::Default => images.max(DEFAULT_MIN_SAMPLES),
            Length::Samples(samples) => samples,
            Length::Epochs(epochs) => epochs.saturating_mul(images),
        };
        (1..=MAX_SAMPLES).contains(&samples).then_some(samples)
    }
}
