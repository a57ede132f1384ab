//! The settings that stay with a dictionary, in a run's folder and in a saved model.

use std::sync::Arc;

use ndarray::{Array3, ArrayD, arr0, arr1};
use ocdl_math::{Boundary, ChannelScales, Coding, Dictionary, Shape};
use serde::{Deserialize, Serialize};

use crate::check::{Result, require, within};
use crate::flag::{BALANCE_CHANNELS, HIGHPASS, LAMBDA};
use crate::{Filters, Reading, TrainOptions};

const MAX_HIGHPASS: f32 = 1e6;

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
    /// The coding problem.
    #[serde(flatten)]
    pub coding: Coding,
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
    /// Whether its λ and its highpass are its own, and not merely those of photographs.
    pub has_settings: bool,
}

impl Default for ModelSettings {
    fn default() -> Self {
        let (reading, channel_scales, coding) = Default::default();
        Self { reading, highpass: 5.0, channel_scales, coding }
    }
}

impl ModelSettings {
    /// The array that marks a `.npz` file as a saved model, and has its version.
    pub const MARK: &str = "ocdl_model";

    /// `stored` are those of a run on signals that is resumed.
    pub(crate) fn resolve(
        options: &TrainOptions,
        reading: Reading,
        filters: &Filters,
        stored: Option<&Self>,
    ) -> Result<Self> {
        let mut own = options.init.as_ref().map(|init| init.settings.clone()).unwrap_or_default();
        if filters.follow_signals(options) {
            let suited = highpass_for_signals(filters.size[1]);
            own.highpass = stored.map_or(suited, |stored| stored.highpass);
        }
        Ok(Self {
            reading,
            highpass: options.highpass.unwrap_or(own.highpass),
            coding: options.coding().resolve(own.coding)?,
            ..own
        })
    }

    /// Refuses them unless they work with a dictionary of `shape`.
    pub fn check(&self, shape: Shape) -> Result<()> {
        self.reading.check()?;
        within(HIGHPASS, Some(self.highpass), 0.0..=MAX_HIGHPASS)?;
        // One that was taken from the data may be smaller than any that can be given.
        let lambda = self.coding.lambda;
        require(lambda > 0.0 && lambda.is_finite(), LAMBDA, "must be a positive number")?;
        let do_fit = self.channel_scales.iter().all(|all| all.fit(shape) && shape.channels() > 1);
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
        let suited = highpass_for_signals(shape.width());
        (shape.is_one_dimensional() && mu > 0.0 && 2.0 * period < shape.width() as f32).then(|| format!(
            "{HIGHPASS} {mu} removes waves longer than about {period:.0} values; to keep those that \
             fill a filter, pass {HIGHPASS} {suited}"
        ))
    }

    /// The arrays that a saved model has beside its dictionary. Its version is the lowest that has
    /// all of them, so that as many releases as possible open it.
    pub fn to_arrays(&self) -> Vec<(&'static str, ArrayD<f32>)> {
        let Self { reading, highpass, channel_scales, coding } = self;
        let numbers = [
            (Self::MARK, if channel_scales.is_some() { 2.0 } else { 1.0 }),
            ("lambda", coding.lambda),
            ("highpass", *highpass),
            ("open_boundary", f32::from(coding.boundary == Boundary::Open)),
            ("nonnegative_codes", f32::from(coding.nonnegative)),
            ("white_level", reading.white_level.unwrap_or(0.0)),
        ];
        let numbers = numbers.into_iter().map(|(name, value)| (name, arr0(value).into_dyn()));
        let scales =
            channel_scales.iter().map(|all| ("channel_scales", arr1(all.values()).into_dyn()));
        numbers.chain(scales).collect()
    }

    /// Reads those by the values of each `array`, unless they are damaged or of a later version.
    pub fn from_arrays(array: impl Fn(&str) -> Option<Vec<f32>>) -> Option<Self> {
        let number = |name| array(name).filter(|all| all.len() == 1).map(|all| all[0]);
        let mut own = Self { highpass: number("highpass")?, ..Self::default() };
        own.channel_scales = match number(Self::MARK)? {
            1.0 => None,
            2.0 => Some(array("channel_scales")?.try_into().ok()?),
            _ => return None,
        };
        own.coding.lambda = number("lambda")?;
        own.coding.nonnegative = number("nonnegative_codes")? != 0.0;
        if number("open_boundary")? != 0.0 {
            own.coding.boundary = Boundary::Open;
        }
        own.reading.white_level = Some(number("white_level")?).filter(|&white| white > 0.0);
        Some(own)
    }
}

/// The highpass that keeps the waves which fill a filter of this `length`.
fn highpass_for_signals(length: usize) -> f32 {
    (length as f32).powi(2).min(MAX_HIGHPASS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_setting_that_decides_a_result_is_saved() {
        let channel_scales = vec![1.0, 2.0].try_into().ok();
        let settings = ModelSettings { channel_scales, ..ModelSettings::default() };
        let (all, saved) = (serde_json::to_value(&settings).unwrap(), settings.to_arrays());
        for name in all.as_object().unwrap().keys() {
            let is_needless = ["solver", "max_bytes", "max_pixels"].contains(&name.as_str());
            let is_saved = saved.iter().any(|(saved, _)| saved.ends_with(name));
            assert!(is_saved || is_needless, "{name} would be lost");
        }
    }
}
