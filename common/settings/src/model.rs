//! The settings that stay with a dictionary, in a run's folder and in a saved model.

use std::sync::Arc;

use ndarray::Array3;
use ocdl_math::{Boundary, ChannelScales, Coding, Dictionary, Shape, Splitter};
use serde::{Deserialize, Serialize};

use crate::axes::Y;
use crate::check::{Result, require, within};
use crate::flag::{BALANCE_CHANNELS, HIGHPASS, LAMBDA};
use crate::{Axes, Expected, Filters, Layout, Reading, TrainOptions};

const MAX_HIGHPASS: f32 = 1e6;
const MAX_TONES: usize = 64;

/// How a dictionary is used. The default suits photographs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ModelSettings {
    /// How files become values.
    #[serde(flatten)]
    pub reading: Reading,
    /// The strength μ of the smoothing whose result is subtracted before coding; 0 is off.
    pub highpass: f32,
    /// What the channels are then divided by. Results are given back in the data's own units.
    #[serde(default)]
    pub channel_scales: Option<ChannelScales>,
    /// The frequencies of the steady tones that go to the lowpass part, in cycles for each value.
    #[serde(default)]
    pub hum: Vec<f32>,
    /// Those of the arrays that it was learned from, by which others are read.
    #[serde(default, rename = "model_axes")]
    pub axes: Option<Axes>,
    /// Those that its files gave their channels, if any.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub channel_names: Vec<String>,
    /// The coding problem.
    #[serde(flatten)]
    pub coding: Coding,
    /// Which of these are still to follow from the data.
    #[serde(skip)]
    pub open: Open,
}

/// The settings that a survey of the data is to decide.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Open {
    /// λ.
    pub lambda: bool,
    /// The highpass.
    pub highpass: bool,
    /// The hum, the channels' units and the boundary, and in a run its start and its rule for outliers.
    pub rest: bool,
}

impl Open {
    const ALL: Self = Self { lambda: true, highpass: true, rest: true };
}

/// A model that a run starts from.
#[derive(Clone, Debug)]
pub struct Initial {
    /// Its filters.
    pub dictionary: Arc<Dictionary>,
    /// That of their file, by which a stored run knows them.
    pub checksum: u32,
    /// Its settings, which become the run's defaults.
    pub settings: ModelSettings,
}

impl Default for ModelSettings {
    fn default() -> Self {
        let (reading, channel_scales, hum, axes, channel_names, coding, open) = Default::default();
        Self { reading, highpass: 5.0, channel_scales, hum, axes, channel_names, coding, open }
    }
}

impl ModelSettings {
    /// Those of a dictionary that came without any.
    pub fn bare() -> Self {
        Self { open: Open::ALL, ..Self::default() }
    }

    /// `axes` are those of the data, if any are named or certain.
    pub(crate) fn resolve(
        options: &TrainOptions,
        reading: Reading,
        filters: &Filters,
        axes: Option<Axes>,
    ) -> Result<Self> {
        let mut own = match &options.init {
            Some(init) => Self { open: init.settings.still_open(), ..init.settings.clone() },
            None => Self::bare(),
        };
        if reading.plain {
            own.open = Open::default();
        }
        if own.open.rest && filters.signals {
            own.coding.boundary = Boundary::Open;
        }
        own.open.lambda &= options.lambda.or(options.lambda_ratio).is_none();
        own.open.highpass &= options.highpass.is_none();
        Ok(Self {
            reading,
            highpass: options.highpass.unwrap_or(own.highpass),
            coding: options.coding().resolve(own.coding)?,
            axes: axes.or(own.axes),
            ..own
        })
    }

    /// What is [open](ModelSettings::open), and has not been set since.
    pub fn still_open(&self) -> Open {
        let usual = Self::default();
        let is_usual = self.highpass == usual.highpass;
        Open {
            lambda: self.open.lambda && self.coding.lambda == usual.coding.lambda,
            highpass: self.open.highpass && is_usual,
            rest: self.open.rest && (is_usual || !self.open.highpass),
        }
    }

    /// What divides data for filters of `shape` into its two parts.
    pub fn splitter(&self, shape: Shape) -> Splitter {
        let (mu, hum, is_plain) = (self.highpass, self.hum.clone(), self.reading.plain);
        Splitter { mu, hum, filter_width: shape.width(), is_plain, keeps_baseline: false }
    }

    /// The data that filters of `shape` are for. Plain ones of one row may be for grey or RGB pictures.
    pub fn expected(&self, shape: Shape) -> Expected {
        let may_be_pictures = self.reading.plain && matches!(shape.channels(), 1 | 3);
        let is_signal = shape.height() == 1
            && shape.width() > 1
            && self.axes.map_or(!may_be_pictures, |axes| !axes.has(Y));
        Expected { is_signal, channels: shape.channels(), axes: self.axes }
    }

    /// How filters of `shape` have data read for which this `layout` was given.
    pub fn layout(&self, layout: Layout, shape: Shape) -> Layout {
        let channel_names = self.channel_names.clone();
        Layout { expected: Some(self.expected(shape)), channel_names, ..layout }
    }

    /// Whether λ is that for pictures whose white is 1, and may so not suit others.
    pub fn assumes_white(&self) -> bool {
        self.coding.lambda == Coding::default().lambda
    }

    /// Refuses them unless they work with a dictionary of `shape`.
    pub fn check(&self, shape: Shape) -> Result<()> {
        self.reading.check()?;
        within(HIGHPASS, Some(self.highpass), 0.0..=MAX_HIGHPASS)?;
        // One that was taken from the data may be smaller than any that can be given.
        let lambda = self.coding.lambda;
        require(lambda > 0.0 && lambda.is_finite(), LAMBDA, "must be a positive number")?;
        let are_tones =
            self.hum.len() <= MAX_TONES && self.hum.iter().all(|tone| (1e-7..=0.5).contains(tone));
        require(are_tones, HIGHPASS, "has frequencies of hum that cannot be")?;
        let do_fit = self.channel_scales.iter().all(|all| all.fit(shape));
        require(do_fit, BALANCE_CHANNELS, "has scales for another number of channels")
    }

    /// Divides the `high` part of an image by any scales.
    pub fn balance(&self, high: &mut Array3<f32>) {
        self.channel_scales.iter().for_each(|scales| scales.balance(high));
    }

    /// What to say if the highpass removes most of what one-dimensional filters of `shape` could hold.
    pub fn highpass_advice(&self, shape: Shape) -> Option<String> {
        // The highpass halves a wave whose period is about this long.
        let (mu, period) = (self.highpass, std::f32::consts::TAU * self.highpass.sqrt());
        let suited = suited_highpass(shape);
        (shape.is_one_dimensional() && mu > 0.0 && 2.0 * period < shape.width() as f32).then(|| format!(
            "{HIGHPASS} {mu} removes waves longer than about {period:.0} values; to keep those that \
             fill a filter, pass {HIGHPASS} {suited}"
        ))
    }
}

/// The highpass that keeps the waves which fill a filter of this `shape`.
pub(crate) fn suited_highpass(shape: Shape) -> f32 {
    (shape.height().max(shape.width()) as f32).powi(2).min(MAX_HIGHPASS)
}
