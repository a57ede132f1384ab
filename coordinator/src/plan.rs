//! What one invocation asks of a run.

use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use ocdl_data::{
    Credentials, Location, Nature, Patience, Progress, Search, Skipping, encode_dictionary,
};
use ocdl_math::{Dictionary, Shape, Simd};
use ocdl_proto::build_name;

use crate::{RunError, RunSettings, Source};

/// Beyond this, sample indices would no longer be exact in double precision.
const MAX_SAMPLES: u64 = 1 << 50;
const DEFAULT_MIN_SAMPLES: u64 = 400;
/// The same for a run that ends once it has settled. With few samples a step, it may never.
const SETTLING_MIN_SAMPLES: u64 = 1_000_000;

/// How long to train.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Length {
    /// One epoch, and at least 400 samples, or a million with [`RunPlan::until_settled`].
    #[default]
    Default,
    /// This many samples.
    Samples(u64),
    /// This many visits to every image.
    Epochs(u64),
}

type Resolve = dyn Fn(Nature, Option<&RunSettings>) -> RunSettings + Send + Sync;

/// The way to a run's settings, and the choices that may differ from one invocation to the next.
#[derive(Clone)]
pub struct RunPlan {
    pub(crate) source: Source,
    resolve: Arc<Resolve>,
    /// Where the indexing of archives and stacks can be watched.
    pub indexing: Progress,
    /// The first dictionary, if not a random one.
    pub initial: Option<Dictionary>,
    /// The run folder.
    pub out: Location,
    /// Whether the files are stamped, so that a later invocation sees if they change.
    pub stamps_files: bool,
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

impl RunPlan {
    /// A plan with default choices, for workers in this process. `resolve` gives the settings, once
    /// the nature of the data is known, and any settings that the folder has stored.
    pub fn new(
        source: Source,
        out: Location,
        resolve: impl Fn(Nature, Option<&RunSettings>) -> RunSettings + Send + Sync + 'static,
    ) -> Self {
        Self {
            source,
            resolve: Arc::new(resolve),
            indexing: Progress::default(),
            initial: None,
            out,
            stamps_files: true,
            length: Length::Default,
            until_settled: false,
            skipping: Skipping::default(),
            test: None,
            credentials: Credentials::default(),
            checkpoint_every: Duration::from_secs(60),
            keep_every: None,
            store_timeout: Patience::default().timeout,
            lease: None,
            wait_for_workers: None,
            build: build_name(Simd::best()),
            allow_mixed_builds: false,
        }
    }

    /// How to find the images.
    pub(crate) fn search(&self) -> Search {
        let mut search = self.source.search(self.credentials);
        search.progress = self.indexing.clone();
        search.patience = Patience::new(self.store_timeout, self.skipping);
        search
    }

    /// The checked settings for data of this `nature`, and the dictionary's shape.
    pub(crate) fn settings(
        &self,
        nature: Nature,
        stored: Option<&RunSettings>,
    ) -> Result<(RunSettings, Shape), RunError> {
        let mut settings = (self.resolve)(nature, stored);
        let checksum = |initial| crc32fast::hash(&encode_dictionary(initial));
        settings.filters.init =
            self.initial.as_ref().map(|initial| format!("crc32:{:08x}", checksum(initial)));
        if let Some(stored) = stored.filter(|_| settings.lambda_ratio.is_some()) {
            settings.coding.lambda = stored.coding.lambda;
        }
        if let Some(stored) = stored.filter(|stored| stored.balance_channels) {
            let is_alike = settings.balance_channels && settings.filters == stored.filters;
            settings.channel_scales = stored.channel_scales.clone().filter(|_| is_alike);
        }
        settings.check(self.initial.as_ref()).map(|shape| (settings, shape))
    }

    /// Whether the run is to end once settled, at no length that anyone asked for.
    pub(crate) fn is_open_ended(&self) -> bool {
        self.until_settled && self.length == Length::Default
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
