//! What can be asked of a run, and the plan that follows from it.

use std::num::NonZeroU64;
use std::str::FromStr;
use std::time::Duration;

use ocdl_coordinator::{BatchSize, Length, Plan, Settings, Skipping, Stepping};
use ocdl_data::Location;
use ocdl_math::{Boundary, Constraints, Forgetting, Scales, Shape, Solver, StatisticsKind};
use serde::Deserialize;

use crate::{Data, Model, Result, check, units};

/// The size of a filter. It parses from `8` or `8x12`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FilterSize {
    /// The side of a square, or for signals a length.
    Side(usize),
    /// The height and the width.
    Both(usize, usize),
}

impl FromStr for FilterSize {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let number = |text: &str| text.trim().parse().ok();
        let size = match text.split_once(['x', 'X', '×']) {
            Some((height, width)) => {
                number(height).zip(number(width)).map(|(h, w)| Self::Both(h, w))
            }
            None => number(text).map(Self::Side),
        };
        size.ok_or("expected a side such as 8, or HxW such as 1x64")
    }
}

/// How to train. What is left out has the default that `ocdl train --help` states.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TrainOptions {
    /// The run folder, from which the same call resumes. Left out, nothing is kept but the result.
    pub out: Option<Location>,
    /// The samples to learn from; each is one visit to one image.
    #[serde(deserialize_with = "units::as_count")]
    pub samples: Option<u64>,
    /// In place of that, the visits to every image.
    #[serde(deserialize_with = "units::as_count")]
    pub epochs: Option<u64>,
    /// Whether to end early, once more samples would not help.
    pub until_settled: bool,
    /// Images on which to follow the functional. They are read as the training data is.
    pub test: Option<Location>,
    /// The time between checkpoints.
    #[serde(deserialize_with = "units::as_duration")]
    pub checkpoint_every: Option<Duration>,
    /// The samples between dictionaries that are kept in the run folder.
    #[serde(deserialize_with = "units::as_count")]
    pub keep_every: Option<u64>,
    /// How long a store may keep failing before the run stops.
    #[serde(deserialize_with = "units::as_duration")]
    pub store_timeout: Option<Duration>,
    /// Whether never to skip a sample.
    pub strict: bool,
    /// Whether to skip missing files at once.
    pub allow_missing: bool,
    /// The number of filters.
    pub filters: Option<usize>,
    /// Their size.
    #[serde(deserialize_with = "units::as_text")]
    pub filter_size: Option<FilterSize>,
    /// In place of those two, several sizes with the number of filters of each.
    pub scales: Option<Scales>,
    /// Whether they are RGB.
    pub color: bool,
    /// In place of that, their channels.
    pub channels: Option<usize>,
    /// Whether each channel of each filter has a mean of zero.
    pub zero_mean: bool,
    /// Whether filters have no negative values.
    pub nonnegative: bool,
    /// The model to start from. Its shape and its settings become the defaults.
    #[serde(skip)]
    pub init: Option<Model>,
    /// The weight of the ℓ1 penalty.
    pub lambda: Option<f32>,
    /// In place of that, its share of the smallest that gives zero codes.
    pub lambda_ratio: Option<f32>,
    /// Whether no coefficient may be negative.
    pub nonnegative_codes: bool,
    /// The strength of the smoothing whose result is subtracted first; 0 is off.
    pub highpass: Option<f32>,
    /// The forgetting exponent.
    #[serde(deserialize_with = "units::as_text")]
    pub forget: Option<Forgetting>,
    /// The samples in one step.
    #[serde(deserialize_with = "units::as_text")]
    pub batch: Option<BatchSize>,
    /// Asks for the paper's narrow steps, with coding so many updates ahead.
    pub lag: Option<usize>,
    /// The paper's statistics, or their diagonal.
    pub statistics: Option<StatisticsKind>,
    /// The side of the regions that are coded; 0 is the whole image.
    pub region: Option<usize>,
    /// The most regions to take from one sample.
    pub regions_per_image: Option<usize>,
    /// Decides the first dictionary, the order of images and their regions.
    pub seed: Option<u64>,
    /// The coding algorithm.
    pub solver: Option<Solver>,
    /// What lies beyond the edge of a region.
    pub boundary: Option<Boundary>,
}

impl TrainOptions {
    pub(super) fn plan(&self, data: &Data, out: Location) -> Result<Plan> {
        self.check()?;
        let mut plan = Plan::new(self.settings(data)?, out);
        plan.given.filter_size = self.filter_size.is_some() || self.scales.is_some();
        plan.given.filter_height = matches!(self.filter_size, Some(FilterSize::Both(..)))
            || self.scales.as_ref().is_some_and(|scales| !scales.are_square());
        plan.given.region = self.region.is_some();
        set(
            &mut plan.length,
            self.samples.map(Length::Samples).or(self.epochs.map(Length::Epochs)),
        );
        plan.initial = self.init.as_ref().map(|model| model.dictionary().clone());
        (plan.test, plan.until_settled) = (self.test.clone(), self.until_settled);
        plan.keep_every = self.keep_every.and_then(NonZeroU64::new);
        set(&mut plan.checkpoint_every, self.checkpoint_every);
        set(&mut plan.store_timeout, self.store_timeout);
        set(&mut plan.skipping, self.strict.then_some(Skipping::Never));
        set(&mut plan.skipping, self.allow_missing.then_some(Skipping::Freely));
        Ok(plan)
    }

    /// The run checks what depends on its data and its folder.
    pub(super) fn check(&self) -> Result<()> {
        let rivals = [
            [("--samples", self.samples.is_some()), ("--epochs", self.epochs.is_some())],
            [("--strict", self.strict), ("--allow-missing", self.allow_missing)],
            [("--scales", self.scales.is_some()), ("--filters", self.filters.is_some())],
            [("--scales", self.scales.is_some()), ("--filter-size", self.filter_size.is_some())],
            [("--color", self.color), ("--channels", self.channels.is_some())],
            [("--zero-mean", self.zero_mean), ("--nonnegative", self.nonnegative)],
            [("--lambda", self.lambda.is_some()), ("--lambda-ratio", self.lambda_ratio.is_some())],
        ];
        rivals.iter().try_for_each(|pair| check::at_most_one(pair))?;
        check::within("--samples", self.samples, 1..=1 << 50)?;
        check::within("--epochs", self.epochs, 1..=1 << 50)?;
        check::within("--keep-every", self.keep_every, 1..=1 << 50)?;
        check::within("--channels", self.channels, 1..=Shape::MAX_CHANNELS)?;
        check::within("--lambda", self.lambda, check::POSITIVE)?;
        check::within("--lambda-ratio", self.lambda_ratio, check::RATIO)
    }

    pub(super) fn settings(&self, data: &Data) -> Result<Settings> {
        let mut settings = Settings::new(data.location.clone());
        if let Some(model) = &self.init {
            (settings.lambda, settings.highpass) = (model.lambda, model.highpass);
            (settings.boundary, settings.reading) = (model.boundary, model.reading());
            settings.nonnegative_codes = model.nonnegative_codes;
        }
        (settings.selection, settings.layout) = (data.options.selection(), data.options.layout());
        settings.reading = data.options.reading(settings.reading)?;
        self.set_shape(&mut settings);
        set(&mut settings.constraint, self.zero_mean.then_some(Constraints::ZeroMean));
        set(&mut settings.constraint, self.nonnegative.then_some(Constraints::Nonnegative));
        set(&mut settings.lambda, self.lambda);
        settings.lambda_ratio = self.lambda_ratio;
        settings.nonnegative_codes |= self.nonnegative_codes;
        set(&mut settings.highpass, self.highpass);
        set(&mut settings.forget, self.forget);
        set(&mut settings.batch, self.batch);
        if let Some(lag) = self.lag {
            (settings.lag, settings.schedule) = (lag, Some(Stepping::Narrow));
        }
        settings.statistics = self.statistics;
        set(&mut settings.region, self.region);
        set(&mut settings.regions_per_image, self.regions_per_image);
        set(&mut settings.seed, self.seed);
        set(&mut settings.solver, self.solver);
        set(&mut settings.boundary, self.boundary);
        Ok(settings)
    }

    fn set_shape(&self, settings: &mut Settings) {
        let shape = self.init.as_ref().map(|model| model.dictionary().shape());
        let given = self.filter_size.map(|size| match size {
            FilterSize::Side(side) => [side; 2],
            FilterSize::Both(height, width) => [height, width],
        });
        set(&mut settings.filters, self.filters.or(shape.map(Shape::filters)));
        set(
            &mut settings.filter_size,
            given.or(shape.map(|shape| [shape.height(), shape.width()])),
        );
        settings.scales.clone_from(&self.scales);
        if let (Some(scales), None) = (&self.scales, shape) {
            (settings.filters, settings.filter_size) = (scales.filters(), scales.largest());
        }
        let inherited = shape.map(Shape::channels).filter(|_| !self.color);
        settings.color = self.color || self.channels.is_none() && inherited == Some(3);
        settings.channels = self.channels.or(inherited.filter(|c| !matches!(c, 1 | 3)));
    }
}

fn set<T>(setting: &mut T, given: Option<T>) {
    if let Some(value) = given {
        *setting = value;
    }
}
