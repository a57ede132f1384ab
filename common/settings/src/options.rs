//! The options of training, as they are given. Each is declared here once: as a field, as a flag
//! with its help, and as a keyword that Python sends.

use std::time::Duration;

use ocdl_math::{Boundary, Forgetting, Outliers, PatternTrainer, Scales, Solver, StatisticsKind};
use serde::Deserialize;

use crate::check::{self, Result, Rivals};
#[cfg(feature = "cli")]
use crate::choices;
use crate::flag::{
    ALLOW_MISSING, BOUNDARY, CHANNELS, COLOR, EPOCHS, FILTER_SIZE, FILTERS, INIT, KEEP_EVERY, LAG,
    LAMBDA, LAMBDA_RATIO, NONNEGATIVE, OUTLIERS, PATTERNS, SAMPLES, SCALES, SOLVER, STATISTICS,
    STRICT, TEST, ZERO_MEAN,
};
use crate::units::{self, BatchSize, FilterSize};
use crate::{CodingOptions, Expected, Initial, Location};

/// Beyond this, sample indices would no longer be exact in double precision.
const MAX_SAMPLES: u64 = 1 << 50;
/// The fewest samples of a run of the default length, and of one that ends once it has settled.
/// With few samples a step, that may never.
const MIN_SAMPLES: u64 = 400;
const MIN_SAMPLES_TO_SETTLE: u64 = 1_000_000;

/// `None` is `auto`. Under its own name, clap would take the type to mean a flag that was left out.
type AutoOr<T> = Option<T>;

/// How to train. What is left out has the default in brackets.
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TrainOptions {
    /// The run folder, from which the same call resumes. Left out, nothing is kept but the result.
    #[cfg_attr(feature = "cli", arg(skip))]
    pub out: Option<Location>,
    /// Samples to learn from; each is one visit to one image [default: one epoch, and at least 400]
    #[cfg_attr(feature = "cli", arg(long, value_name = "N", value_parser = units::count))]
    #[serde(deserialize_with = "units::as_count")]
    pub samples: Option<u64>,
    /// Visits to every image
    #[cfg_attr(feature = "cli", arg(long, value_name = "N", value_parser = units::count))]
    #[serde(deserialize_with = "units::as_count")]
    pub epochs: Option<u64>,
    /// End early, once more samples would not help; the default length is then a million samples,
    /// or one epoch if that is more
    #[cfg_attr(feature = "cli", arg(long))]
    pub until_settled: bool,
    /// Images on which to follow the functional
    #[cfg_attr(feature = "cli", arg(long, value_name = "DATA"))]
    pub test: Option<Location>,
    /// Time between checkpoints [default: 60s]
    #[cfg_attr(feature = "cli", arg(long, value_name = "TIME", value_parser = units::duration))]
    #[serde(deserialize_with = "units::as_duration")]
    pub checkpoint_every: Option<Duration>,
    /// Keep the dictionary after about every N samples, in dictionaries/ of the run folder
    #[cfg_attr(feature = "cli", arg(long, value_name = "N", value_parser = units::count))]
    #[serde(deserialize_with = "units::as_count")]
    pub keep_every: Option<u64>,
    /// How long a store may keep failing before the run stops, if not as long as the engine allows
    #[cfg_attr(feature = "cli", arg(skip))]
    #[serde(deserialize_with = "units::as_duration")]
    pub store_timeout: Option<Duration>,
    /// Never skip a sample: stop at an unusable file, and wait for a missing one
    #[cfg_attr(feature = "cli", arg(long))]
    pub strict: bool,
    /// Skip missing files at once, even many together, which otherwise count as an outage
    #[cfg_attr(feature = "cli", arg(long))]
    pub allow_missing: bool,
    /// Learn one filter for each kind of event, for `ocdl find`; the run ends once they have
    /// settled, unless it is given a length
    #[cfg_attr(feature = "cli", arg(long, help_heading = "Dictionary"))]
    pub patterns: bool,
    /// Number of filters; with --patterns it is an upper limit, and 128 unless given [default: 32]
    #[cfg_attr(feature = "cli", arg(long, value_name = "M", help_heading = "Dictionary"))]
    pub filters: Option<usize>,
    /// Side of a filter, or HxW; for signals it is a length or a time such as 40ms, and 64 unless
    /// given [default: 8]
    #[cfg_attr(feature = "cli", arg(long, value_name = "SIZE", help_heading = "Dictionary"))]
    #[serde(deserialize_with = "units::as_text")]
    pub filter_size: Option<FilterSize>,
    /// Filters of several sizes, as in 8:32,12:32,16:48
    #[cfg_attr(feature = "cli", arg(long, value_name = "SIZE:COUNT,..."))]
    #[cfg_attr(feature = "cli", arg(help_heading = "Dictionary"))]
    pub scales: Option<Scales>,
    /// Learn RGB filters
    #[cfg_attr(feature = "cli", arg(long, alias = "colour", help_heading = "Dictionary"))]
    pub color: bool,
    /// Channels of a filter; 1 learns from the grey image [default: the data's, if they are bands
    /// or the c of --axes, and otherwise 1]
    #[cfg_attr(feature = "cli", arg(long, value_name = "C", help_heading = "Dictionary"))]
    pub channels: Option<usize>,
    /// Keep each filter to this rank across its channels; at 1 it is one waveform with a weight for
    /// each channel, which suits sources that reach many sensors
    #[cfg_attr(feature = "cli", arg(long, value_name = "R", help_heading = "Dictionary"))]
    pub rank: Option<usize>,
    /// Keep each channel of each filter at a mean of zero
    #[cfg_attr(feature = "cli", arg(long, help_heading = "Dictionary"))]
    pub zero_mean: bool,
    /// Keep filters free of negative values
    #[cfg_attr(feature = "cli", arg(long, help_heading = "Dictionary"))]
    pub nonnegative: bool,
    /// The model to start from, as `model.into()`. Its shape and its settings become the defaults.
    #[cfg_attr(feature = "cli", arg(skip))]
    #[serde(skip)]
    pub init: Option<Initial>,
    /// Weight of the l1 penalty; larger gives sparser codes; except for photographs, it follows the
    /// data unless given [default: 0.1]
    #[cfg_attr(feature = "cli", arg(long, value_name = "VALUE", help_heading = "Learning"))]
    pub lambda: Option<f32>,
    /// Lambda as a share of the smallest that gives zero codes, for data on any scale; 0.05 is
    /// about the default on photographs
    #[cfg_attr(feature = "cli", arg(long, value_name = "R", help_heading = "Learning"))]
    pub lambda_ratio: Option<f32>,
    /// Keep coefficients free of negative values
    #[cfg_attr(feature = "cli", arg(long, help_heading = "Learning"))]
    pub nonnegative_codes: bool,
    /// Strength of the smoothing whose result is subtracted first; 0 is off; except for
    /// photographs, it is the square of the filters' size unless given [default: 5]
    #[cfg_attr(feature = "cli", arg(long, value_name = "MU", help_heading = "Learning"))]
    pub highpass: Option<f32>,
    /// What to do with places that cost far more to code than the rest: count them less unless a
    /// filter fits them, count them less, leave them out, or count them in full [default: spare, or
    /// damp for photographs, or keep if --lag is a number]
    #[cfg_attr(feature = "cli", arg(long, value_parser = choices::outliers()))]
    #[cfg_attr(feature = "cli", arg(help_heading = "Learning"))]
    pub outliers: Option<Outliers>,
    /// Take no default from the data, but those of photographs, and leave hum, gaps and the
    /// channels' units as they are
    #[cfg_attr(feature = "cli", arg(long, help_heading = "Learning"))]
    pub plain: bool,
    /// Bring every channel to one scale, and not only those whose units plainly differ
    #[cfg_attr(feature = "cli", arg(long, help_heading = "Learning"))]
    pub balance_channels: bool,
    /// Forgetting exponent; inf keeps the last batch only [default: 40]
    #[cfg_attr(feature = "cli", arg(long, value_name = "P", help_heading = "Learning"))]
    #[serde(deserialize_with = "units::as_text")]
    pub forget: Option<Forgetting>,
    /// Samples per dictionary update; auto grows with the run [default: auto]
    #[cfg_attr(feature = "cli", arg(long, value_name = "auto|N", help_heading = "Learning"))]
    #[serde(deserialize_with = "units::as_text")]
    pub batch: Option<BatchSize>,
    /// A number asks for the paper's narrow steps, with coding that many updates ahead, and 0 is
    /// its algorithm; auto takes wide steps with momentum, or those of the run that is resumed
    #[cfg_attr(feature = "cli", arg(long, value_name = "auto|N"))]
    #[cfg_attr(feature = "cli", arg(value_parser = choices::auto_or_count))]
    #[cfg_attr(feature = "cli", arg(default_value = "auto", help_heading = "Learning"))]
    pub lag: AutoOr<usize>,
    /// The paper's statistics, which grow with the square of --filters, or their diagonal; auto is
    /// full if --lag is a number
    #[cfg_attr(feature = "cli", arg(long, value_name = "KIND"))]
    #[cfg_attr(feature = "cli", arg(value_parser = choices::statistics()))]
    #[cfg_attr(feature = "cli", arg(default_value = "auto", help_heading = "Learning"))]
    pub statistics: AutoOr<StatisticsKind>,
    /// Side of the regions that are coded; 0 is the whole image; for signals it is 64 filters
    /// long and at least 4096, and with --patterns 0, unless given [default: 256]
    #[cfg_attr(feature = "cli", arg(long, value_name = "N", help_heading = "Learning"))]
    pub region: Option<usize>,
    /// Most regions to take from one sample [default: 8]
    #[cfg_attr(feature = "cli", arg(long, value_name = "K", help_heading = "Learning"))]
    pub regions_per_image: Option<usize>,
    /// Decides the first dictionary, the order of images and their regions [default: 0]
    #[cfg_attr(feature = "cli", arg(long, value_name = "N", help_heading = "Learning"))]
    pub seed: Option<u64>,
    /// Sparse coding algorithm [default: auto]
    #[cfg_attr(feature = "cli", arg(long, value_parser = choices::solver()))]
    #[cfg_attr(feature = "cli", arg(help_heading = "Learning"))]
    pub solver: Option<Solver>,
    /// What lies beyond a region's edge: its other side, or missing data; for signals it is open
    /// unless given [default: circular]
    #[cfg_attr(feature = "cli", arg(long, value_parser = choices::boundary()))]
    #[cfg_attr(feature = "cli", arg(help_heading = "Learning"))]
    pub boundary: Option<Boundary>,
}

impl TrainOptions {
    /// Those of them that pose the coding problem.
    pub(crate) fn coding(&self) -> CodingOptions {
        CodingOptions {
            lambda: self.lambda,
            lambda_ratio: self.lambda_ratio,
            nonnegative_codes: self.nonnegative_codes.then_some(true),
            solver: self.solver.unwrap_or_default(),
            boundary: self.boundary,
            ..CodingOptions::default()
        }
    }

    /// The length of a run on so many `images`.
    pub fn total_samples(&self, images: u64) -> Result<u64> {
        let least = if self.until_settled { MIN_SAMPLES_TO_SETTLE } else { MIN_SAMPLES };
        let usual = match self.patterns {
            true => {
                images.min(2 * PatternTrainer::ENOUGH_IMAGES) * (1 + PatternTrainer::LAST_STEPS)
            }
            false => images.max(least),
        };
        let asked = self.samples.or(self.epochs.map(|epochs| epochs.saturating_mul(images)));
        let total = asked.unwrap_or(usual);
        check::require(total <= MAX_SAMPLES, EPOCHS, "gives over 2^50 samples").map(|()| total)
    }

    /// The data that they are for, if they rule out that an array of two axes is a signal.
    pub fn expected(&self) -> Option<Expected> {
        let is_for_pictures =
            self.plain || matches!(self.filter_size, Some(FilterSize::Both(2.., _)));
        is_for_pictures.then_some(Expected { is_signal: false, channels: 1, axes: None })
    }

    /// Whether the run is to end once it has settled.
    pub fn ends_once_settled(&self) -> bool {
        self.until_settled || self.is_open_ended()
    }

    /// Whether the run is to end once settled, at no length that anyone asked for.
    pub fn is_open_ended(&self) -> bool {
        (self.until_settled || self.patterns) && self.samples.or(self.epochs).is_none()
    }

    /// Checks those that become no setting.
    pub(crate) fn check(&self) -> Result<()> {
        check::not_both(&self.rivals())?;
        self.check_for_patterns()?;
        let counts =
            [(SAMPLES, self.samples), (EPOCHS, self.epochs), (KEEP_EVERY, self.keep_every)];
        counts.into_iter().try_for_each(|(flag, count)| check::within(flag, count, 1..=MAX_SAMPLES))
    }

    /// Refuses those that only the other kind of run has a use for.
    fn check_for_patterns(&self) -> Result<()> {
        let others = [
            (BOUNDARY, self.boundary.is_some()),
            (INIT, self.init.is_some()),
            (LAG, self.lag.is_some()),
            (LAMBDA, self.lambda.is_some()),
            (LAMBDA_RATIO, self.lambda_ratio.is_some()),
            (NONNEGATIVE, self.nonnegative),
            (OUTLIERS, self.outliers.is_some()),
            (SCALES, self.scales.is_some()),
            (SOLVER, self.solver.is_some()),
            (STATISTICS, self.statistics.is_some()),
            (TEST, self.test.is_some()),
            (ZERO_MEAN, self.zero_mean),
        ];
        others.into_iter().try_for_each(|(flag, is_given)| {
            check::require(
                !(self.patterns && is_given),
                flag,
                format_args!("does not apply to {PATTERNS}; leave it out"),
            )
        })
    }

    /// The pairs that rule each other out.
    pub fn rivals(&self) -> [Rivals; 6] {
        [
            [(SAMPLES, self.samples.is_some()), (EPOCHS, self.epochs.is_some())],
            [(STRICT, self.strict), (ALLOW_MISSING, self.allow_missing)],
            [(SCALES, self.scales.is_some()), (FILTERS, self.filters.is_some())],
            [(SCALES, self.scales.is_some()), (FILTER_SIZE, self.filter_size.is_some())],
            [(COLOR, self.color), (CHANNELS, self.channels.is_some())],
            [(ZERO_MEAN, self.zero_mean), (NONNEGATIVE, self.nonnegative)],
        ]
    }
}
