//! The settings that a new run takes from its data: λ, and the scales of the channels.

use ocdl_data::Surveying;
use ocdl_data::flag::{BALANCE_CHANNELS, DATA, HIGHPASS, LAMBDA, LAMBDA_RATIO};
use ocdl_math::{Coder, Dictionary, Outliers, Shape, Survey};

use super::RunSettings;
use crate::RunError;

/// For signals λ is this share of the largest useful one. It is raised to so many times the noise,
/// which would otherwise be coded and learned, but not beyond the last share.
const SIGNAL_RATIO: f32 = 0.05;
const ABOVE_NOISE: f32 = 3.0;
const LARGEST_RATIO: f32 = 0.5;

impl RunSettings {
    /// What to say if a highpass of `mu` removes most of what one-dimensional filters of `shape` could
    /// hold.
    pub fn highpass_advice(mu: f32, shape: Shape) -> Option<String> {
        // The highpass halves a wave whose period is about this long.
        let period = std::f32::consts::TAU * mu.sqrt();
        let suited = Self::highpass_for_signals(shape.width());
        (shape.is_one_dimensional() && mu > 0.0 && 2.0 * period < shape.width() as f32).then(|| format!(
            "{HIGHPASS} {mu} removes waves longer than about {period:.0} values; to keep those that \
             fill a filter, pass {HIGHPASS} {suited}"
        ))
    }

    /// How to survey the data for filters of `shape`.
    pub fn surveying(&self, shape: Shape) -> Surveying {
        Surveying::new(shape, self.highpass, self.sampling.region)
    }

    /// Whether a new run has anything to take from its data.
    pub fn depend_on_data(&self) -> bool {
        self.lambda_ratio.is_some()
            || self.lambda_from_data
            || self.balance_channels && self.channel_scales.is_none()
    }

    /// Takes that from a `survey`, for a run that starts from `initial`.
    pub fn adapt_to(&mut self, mut survey: Survey, initial: &Dictionary) -> Result<(), RunError> {
        if self.balance_channels && self.channel_scales.is_none() {
            match initial.shape().channels() {
                1 => tracing::warn!(
                    "{BALANCE_CHANNELS} does nothing, as the filters have one channel"
                ),
                _ => self.channel_scales = Some(survey.channel_scales()),
            }
        }
        if self.lambda_ratio.is_none() && !std::mem::take(&mut self.lambda_from_data) {
            return Ok(());
        }
        self.channel_scales.iter().for_each(|scales| survey.balance(scales));
        let initial = initial.clone().normalised();
        let coder = Coder::new(&initial, self.coding);
        let largest = match self.method.outliers {
            Outliers::Keep => survey.largest_lambda(&coder),
            _ => survey.largest_lambda_but_for_outliers(&coder),
        };
        let lambda = &mut self.coding.lambda;
        match (self.lambda_ratio, largest) {
            (Some(ratio), Some(largest)) => {
                *lambda = ratio * largest;
                tracing::info!("{LAMBDA_RATIO} {ratio} gives {LAMBDA} {lambda}");
            }
            (Some(_), None) => {
                let advice = format!("check {DATA} with `ocdl inspect`");
                let unknown = format!("{LAMBDA_RATIO}: the images are flat or unusable; {advice}");
                return Err(RunError::Invalid(LAMBDA_RATIO, unknown));
            }
            (None, Some(largest)) => {
                let noise = ABOVE_NOISE * survey.noise();
                *lambda = noise.clamp(SIGNAL_RATIO * largest, LARGEST_RATIO * largest);
                tracing::info!(
                    "the data gives {LAMBDA} {lambda}, which is a {LAMBDA_RATIO} of {:.2}",
                    *lambda / largest
                );
            }
            // If all the others are like these, the run will fail and say why.
            (None, None) => tracing::warn!(
                "{LAMBDA} stays at {lambda}, since the signals that it is taken from are flat or unusable"
            ),
        }
        Ok(())
    }
}
