//! Released items that others have replaced.

#![allow(deprecated)]

use std::num::NonZeroU64;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use futures::{Stream, StreamExt, future, stream};
use ocdl_data::{Credentials, Layout, Location, Nature, Progress, Reading, Selection};
use ocdl_math::{
    Boundary, Coding, Constraints, Dictionary, Forgetting, Method, Outliers, Scales, Simd, Solver,
    StatisticsKind, Stepping,
};
use ocdl_proto::{Directive, Order, Report, WorkerReport, build_name};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;

use crate::{
    BatchSize, Filters, Hub, Length, Run, RunError, RunPlan, RunSettings, Sampling, Skipping,
    Source,
};

const NARROW_LAG: usize = 1;

impl Hub {
    /// Starts a session for a worker in this process, and returns its ends of the two streams.
    #[deprecated(since = "0.3.0", note = "use `Hub::local_session`")]
    pub fn attach(
        self: &Arc<Self>,
    ) -> (impl Stream<Item = Directive> + use<>, mpsc::Sender<Report>) {
        let (sender, mut receiver) = mpsc::channel::<Report>(4);
        let reports = stream::poll_fn(move |context| receiver.poll_recv(context));
        (self.open_session(reports.map(WorkerReport::from)).0, sender)
    }

    /// Does that for a worker that sends full statistics and reads nothing ahead.
    #[deprecated(since = "0.2.0", note = "use `Hub::local_session`")]
    pub fn connect(self: &Arc<Self>) -> (impl Stream<Item = Order> + use<>, mpsc::Sender<Report>) {
        let (directives, sender) = self.attach();
        (directives.map(Order::from_directive).filter_map(future::ready), sender)
    }
}

/// Everything that the dictionary depends on, but for the number of samples. Each field is named
/// for its flag. [`Run::open`] fills in those that are left to it, from the stored run if
/// there is one.
#[deprecated(since = "0.3.0", note = "use `RunSettings`")]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Settings {
    /// The corpus.
    pub data: Location,
    /// Which of its files count.
    #[serde(flatten)]
    pub selection: Selection,
    /// The number of filters.
    pub filters: usize,
    /// Their height and width.
    pub filter_size: [usize; 2],
    /// Their sizes, if they differ. `filters` and `filter_size` must be their number and the largest.
    #[serde(default)]
    pub scales: Option<Scales>,
    /// Whether they have three channels.
    pub color: bool,
    /// Their channels, in place of `color`. Left out, data with bands has as many as those.
    #[serde(default)]
    pub channels: Option<usize>,
    /// Whether the data are signals, for which a square `filter_size` is a length, and the defaults
    /// of that and of `region` are longer. [`Run::open`] fills it in.
    #[serde(default)]
    pub signals: bool,
    /// The weight of the ℓ1 penalty.
    pub lambda: f32,
    /// In place of that, its share of the smallest that gives zero codes. [`Run::open`] then
    /// fills in `lambda`.
    #[serde(default)]
    pub lambda_ratio: Option<f32>,
    /// Whether no coefficient may be negative.
    #[serde(default)]
    pub nonnegative_codes: bool,
    /// The highpass setting μ; 0 is off.
    pub highpass: f32,
    /// The forgetting exponent.
    pub forget: Forgetting,
    /// The samples in one step.
    pub batch: BatchSize,
    /// How many steps old the dictionary that codes a narrow step is.
    pub lag: usize,
    /// The schedule, which `--lag` chooses. Left out, it is narrow if `lag` has been changed, and
    /// wide otherwise.
    #[serde(default = "stepping_of_format_1")]
    pub schedule: Option<Stepping>,
    /// Left out, they are full for narrow steps and diagonal for wide ones.
    #[serde(default = "statistics_of_format_1")]
    pub statistics: Option<StatisticsKind>,
    /// The side of a region; 0 is the whole image.
    pub region: usize,
    /// The most regions taken from one sample.
    pub regions_per_image: usize,
    /// Decides the first dictionary, the order of samples and their regions.
    pub seed: u64,
    /// The checksum of the first dictionary, if one was given. [`Run::open`] fills it in.
    pub init: Option<String>,
    /// The coding algorithm.
    pub solver: Solver,
    /// The boundary condition.
    pub boundary: Boundary,
    /// What filters must satisfy.
    pub constraint: Constraints,
    /// How files become values.
    #[serde(flatten)]
    pub reading: Reading,
    /// What the axes of arrays are.
    #[serde(flatten)]
    pub layout: Layout,
}

fn stepping_of_format_1() -> Option<Stepping> {
    Some(Stepping::Narrow)
}

fn statistics_of_format_1() -> Option<StatisticsKind> {
    Some(StatisticsKind::Full)
}

impl Settings {
    /// The default settings for `data`.
    pub fn new(data: Location) -> Self {
        let defaults = transcode(&RunSettings::new(Source::new("/".parse().expect("a location"))));
        Self { data, lag: NARROW_LAG, schedule: None, statistics: None, ..defaults }
    }

    /// How to code with the run's dictionary, to the default accuracy.
    pub fn coding(&self) -> Coding {
        let mut coding = Coding::new(self.lambda);
        (coding.boundary, coding.nonnegative) = (self.boundary, self.nonnegative_codes);
        coding
    }

    fn source(&self) -> Source {
        let Self { data, selection, reading, layout, .. } = self.clone();
        Source { data, selection, reading, layout }
    }

    /// Takes what is at its default, and was not `given`, to be left open.
    fn resolved(&self, given: Given, nature: Nature, stored: Option<&RunSettings>) -> RunSettings {
        let mut method = match (self.schedule, self.lag) {
            (None, NARROW_LAG) => stored.map_or_else(Method::default, |stored| stored.method),
            (Some(Stepping::Wide), NARROW_LAG) => Method::default(),
            (Some(Stepping::Wide), lag) => with_lag(Method::default(), lag),
            (_, lag) => Method::narrow(lag),
        };
        let inherited = stored.map(|stored| stored.method.statistics);
        method.statistics = self.statistics.or(inherited).unwrap_or(method.statistics);
        method.forget = self.forget;
        // These settings cannot name another rule.
        method.outliers = stored.map_or(Outliers::Keep, |stored| stored.method.outliers);

        let mut coding = self.coding();
        coding.solver = self.solver;
        let Self { batch, region, regions_per_image, seed, lambda_ratio, highpass, .. } = *self;
        let mut sampling = Sampling { batch, region, regions_per_image, seed };
        let mut filters: Filters = transcode(self);
        if !self.color && self.init.is_none() {
            filters.channels = self.channels.or(nature.bands);
        }
        let [height, width] = self.filter_size;
        let is_side = height == width && !given.filter_height && self.init.is_none();
        filters.signals = nature.is_signal && (height == 1 || is_side);
        if filters.signals {
            let length = if is_side && width == 8 && !given.filter_size { 64 } else { width };
            filters.size = [1, length];
            if region == 256 && !given.region {
                sampling.region = length.saturating_mul(64).max(4096);
            }
        }
        let defaults = RunSettings::new(self.source());
        RunSettings { filters, coding, lambda_ratio, highpass, method, sampling, ..defaults }
    }
}

fn with_lag(mut method: Method, lag: usize) -> Method {
    method.lag = lag;
    method
}

/// Settings in one form, as they are in another.
fn transcode<T: DeserializeOwned>(settings: &impl Serialize) -> T {
    let stored = serde_json::to_value(settings).and_then(serde_json::from_value);
    stored.expect("all forms are stored alike")
}

/// The settings in the contents of a [`RECORD_FILE`](crate::RECORD_FILE).
#[deprecated(since = "0.3.0", note = "use `RunSettings::of_record`")]
pub fn settings_of_record(bytes: &[u8]) -> Result<Settings, serde_json::Error> {
    RunSettings::of_record(bytes).map(|settings| transcode(&settings))
}

/// Settings that were asked for, and so stay as they are even if they equal the defaults for
/// pictures while the data are signals.
#[deprecated(since = "0.3.0", note = "use `RunPlan`")]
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
#[deprecated(since = "0.3.0", note = "use `RunPlan`")]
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
}

/// Holds what [`Run::settings`] returns.
#[derive(Default)]
pub(crate) struct FlatSettings(OnceLock<Settings>);

impl Run {
    /// Checks the plan against the folder, finds the corpus or resumes, and claims the folder.
    #[deprecated(since = "0.3.0", note = "use `RunPlan::open`")]
    pub async fn open(plan: Plan) -> Result<Self, RunError> {
        let (mut settings, given) = (plan.settings, plan.given);
        settings.init = plan.initial.as_ref().map(|_| String::new());
        let mut new = RunPlan::new(settings.source(), plan.out, move |nature, stored| {
            settings.resolved(given, nature, stored)
        });
        new.indexing = plan.indexing;
        new.initial = plan.initial;
        new.length = plan.length;
        new.until_settled = plan.until_settled;
        new.skipping = plan.skipping;
        new.test = plan.test;
        new.credentials = plan.credentials;
        new.checkpoint_every = plan.checkpoint_every;
        new.keep_every = plan.keep_every;
        new.store_timeout = plan.store_timeout;
        new.lease = plan.lease;
        new.wait_for_workers = plan.wait_for_workers;
        new.build = plan.build;
        new.allow_mixed_builds = plan.allow_mixed_builds;
        new.open().await.map_err(|error| match error {
            RunError::Invalid(_, complaint) => RunError::Setting(complaint),
            RunError::OtherData(out, change) => RunError::Changed(out, change),
            error => error,
        })
    }

    /// Its settings, with all that was left to it filled in.
    #[deprecated(since = "0.3.0", note = "use `Run::resolved_settings`")]
    pub fn settings(&self) -> &Settings {
        self.released.0.get_or_init(|| transcode(self.resolved_settings()))
    }
}
