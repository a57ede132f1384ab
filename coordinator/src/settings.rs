//! The settings that decide a run's dictionary. They are stored with the run, and cannot change.

use std::fmt;
use std::num::NonZeroU64;
use std::str::FromStr;

use ocdl_data::{Layout, Location, Nature, Reading, Selection};
use ocdl_math::{Boundary, Coding, Constraints, Forgetting, Scales, Shape, Solver, StatisticsKind};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::{Given, RunError};

const MAX_LAG: usize = 64;
const NARROW_LAG: usize = 1;
const FILTER_SIDE: usize = 8;
const REGION_SIDE: usize = 256;
/// The defaults for signals. A region has room for many filters, so that its ends matter little.
const FILTER_LENGTH: usize = 64;
const SHORTEST_REGION: usize = 4096;
const FILTERS_IN_A_REGION: usize = 64;

/// How many samples one step takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum BatchSize {
    /// A share of the samples so far, which depends on the [`Stepping`].
    Auto,
    /// Always this many.
    #[serde(untagged)]
    Fixed(NonZeroU64),
}

impl FromStr for BatchSize {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "auto" => Ok(Self::Auto),
            _ => text
                .parse()
                .map(Self::Fixed)
                .map_err(|_| "expected auto, or a whole number of at least 1"),
        }
    }
}

impl fmt::Display for BatchSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Auto => f.write_str("auto"),
            Self::Fixed(size) => size.fmt(f),
        }
    }
}

/// Which schedule a run follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Stepping {
    /// Few steps of many samples, with momentum and no lag.
    Wide,
    /// The paper's: many steps that each add little to the statistics, with an optional lag.
    Narrow,
}

/// Everything that the dictionary depends on, but for the number of samples. Each field is named
/// for its flag. [`crate::Run::open`] fills in those that are left to it, from the stored run if
/// there is one.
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
    /// of that and of `region` are longer. [`crate::Run::open`] fills it in.
    #[serde(default)]
    pub signals: bool,
    /// The weight of the ℓ1 penalty.
    pub lambda: f32,
    /// In place of that, its share of the smallest that gives zero codes. [`crate::Run::open`] then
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
    /// The checksum of the first dictionary, if one was given. [`crate::Run::open`] fills it in.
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
        Self {
            data,
            selection: Selection::default(),
            filters: 32,
            filter_size: [FILTER_SIDE; 2],
            scales: None,
            color: false,
            channels: None,
            signals: false,
            lambda: 0.1,
            lambda_ratio: None,
            nonnegative_codes: false,
            highpass: 5.0,
            forget: Forgetting::new(40.0).expect("not negative"),
            batch: BatchSize::Auto,
            lag: NARROW_LAG,
            schedule: None,
            statistics: None,
            region: REGION_SIDE,
            regions_per_image: 8,
            seed: 0,
            init: None,
            solver: Solver::Auto,
            boundary: Boundary::Circular,
            constraint: Constraints::None,
            reading: Reading::default(),
            layout: Layout::default(),
        }
    }

    /// Fills in what was left out. A `stored` run keeps what it has, whatever the defaults are now.
    pub(crate) fn resolve(&mut self, stored: Option<&Self>) {
        if self.lag == NARROW_LAG {
            let inherited = stored.and_then(|stored| stored.schedule);
            self.schedule.get_or_insert(inherited.unwrap_or(Stepping::Wide));
        }
        if *self.schedule.get_or_insert(Stepping::Narrow) == Stepping::Wide
            && self.lag == NARROW_LAG
        {
            self.lag = 0;
        }
        if let Some(stored) = stored.filter(|_| self.lambda_ratio.is_some()) {
            self.lambda = stored.lambda;
        }
        let inherited = stored.and_then(|stored| stored.statistics);
        self.statistics = self.statistics.or(inherited).or(Some(self.statistics_kind()));
    }

    /// What the data of a run with these settings was found to be.
    pub(crate) fn nature(&self) -> Nature {
        let mut nature = Nature::default();
        (nature.is_signal, nature.bands) = (self.signals, self.channels);
        nature
    }

    /// Suits the shape of filters and regions to the data, as far as it was not `given`.
    pub(crate) fn suit(&mut self, nature: Nature, given: Given) {
        if !self.color && self.init.is_none() {
            self.channels = self.channels.or(nature.bands);
        }
        let [height, width] = self.filter_size;
        let is_side = height == width && !given.filter_height && self.init.is_none();
        self.signals = nature.is_signal && (height == 1 || is_side);
        if !self.signals {
            return;
        }
        let is_default = is_side && width == FILTER_SIDE && !given.filter_size;
        self.filter_size = [1, if is_default { FILTER_LENGTH } else { width }];
        if self.region == REGION_SIDE && !given.region {
            self.region =
                SHORTEST_REGION.max(self.filter_size[1].saturating_mul(FILTERS_IN_A_REGION));
        }
    }

    /// How to code with the run's dictionary, to the default accuracy.
    pub fn coding(&self) -> Coding {
        let mut coding = Coding::new(self.lambda);
        (coding.boundary, coding.nonnegative) = (self.boundary, self.nonnegative_codes);
        coding
    }

    pub(crate) fn is_wide(&self) -> bool {
        self.schedule == Some(Stepping::Wide)
    }

    pub(crate) fn statistics_kind(&self) -> StatisticsKind {
        let usual = if self.is_wide() { StatisticsKind::Diagonal } else { StatisticsKind::Full };
        self.statistics.unwrap_or(usual)
    }

    /// The dictionary's shape, once resolved settings are known to work together.
    pub(crate) fn checked_shape(&self) -> Result<Shape, RunError> {
        let [height, width] = self.filter_size;
        let of_size = |error: &dyn fmt::Display| {
            RunError::Setting(format!("--filters and --filter-size: {error}"))
        };
        let channels = self.channels.unwrap_or(if self.color { 3 } else { 1 });
        let shape = Shape::new(self.filters, height, width, channels).map_err(|e| of_size(&e))?;
        self.statistics_kind().len_for(shape).map_err(|error| {
            of_size(&format!("{error}; use --statistics diagonal, or fewer or smaller filters"))
        })?;
        let checks = [
            (self.lambda > 0.0 && self.lambda.is_finite(), "--lambda must be a positive number"),
            (
                self.lambda_ratio.is_none_or(|r| r > 0.0 && r < 1.0),
                "--lambda-ratio must be between 0 and 1",
            ),
            ((0.0..=1e6).contains(&self.highpass), "--highpass must be between 0 and 1e6"),
            (
                self.scales.as_ref().is_none_or(|scales| scales.fit(shape, self.constraint)),
                "--scales must describe all filters, and with --zero-mean have sizes above 1",
            ),
            (self.lag <= MAX_LAG, "--lag must be at most 64"),
            (self.lag == 0 || !self.is_wide(), "wide steps have no --lag"),
            (
                self.region == 0 || self.region >= height.max(width),
                "--region must be 0, or at least --filter-size",
            ),
            (self.regions_per_image > 0, "--regions-per-image must be at least 1"),
            (
                self.constraint != Constraints::ZeroMean || height * width > 1,
                "--zero-mean needs a --filter-size above 1",
            ),
        ];
        match checks.iter().find(|(holds, _)| !holds) {
            Some((_, complaint)) => Err(RunError::Setting((*complaint).into())),
            None => Ok(shape),
        }
    }

    /// Each setting's name on the command line, and its value as text.
    pub(crate) fn listed(&self) -> Vec<(String, String)> {
        // Going through text keeps 0.1 from becoming 0.10000000149.
        let fields: Map<String, Value> = serde_json::to_string(self)
            .and_then(|text| serde_json::from_str(&text))
            .unwrap_or_default();
        let name = |field: &str| match field {
            "data" => "DATA".to_owned(),
            "constraint" => "--zero-mean, --nonnegative".to_owned(),
            _ => format!("--{}", field.replace('_', "-")),
        };
        let text = |field: &str, value: &Value| match value {
            _ if field == "filter_size" => format!("{}x{}", value[0], value[1]),
            _ if field == "lag" && self.is_wide() => "auto".to_owned(),
            Value::String(text) => text.clone(),
            Value::Null => "none".to_owned(),
            Value::Array(items) if items.is_empty() => "none".to_owned(),
            other => other.to_string(),
        };
        let flags =
            fields.iter().filter(|(field, _)| !matches!(field.as_str(), "schedule" | "signals"));
        flags.map(|(field, value)| (name(field), text(field, value))).collect()
    }

    /// How `self` differs from the `stored` settings, if it does.
    pub(crate) fn difference_from(&self, stored: &Self) -> Option<String> {
        let pairs = stored.listed().into_iter().zip(self.listed());
        let changes = pairs
            .filter(|(was, is)| was != is)
            .map(|((name, was), (_, is))| format!("{name} was {was} and is now {is}"));
        changes.reduce(|all, next| format!("{all}, {next}"))
    }
}
