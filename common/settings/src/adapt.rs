//! The settings that a new run takes from its data: λ, and the scales of the channels.

use ocdl_math::{Coder, Dictionary, Outliers, Survey};

use crate::RunSettings;
use crate::check::{Result, SettingError};
use crate::flag::{BALANCE_CHANNELS, DATA, LAMBDA, LAMBDA_RATIO};

/// For signals λ is this share of the largest useful one. It is raised to so many times the noise,
/// which would otherwise be coded and learned, but not beyond the last share.
const SIGNAL_RATIO: f32 = 0.05;
const ABOVE_NOISE: f32 = 3.0;
const LARGEST_RATIO: f32 = 0.5;

impl RunSettings {
    /// Whether a new run has anything to take from its data.
    pub fn depend_on_data(&self) -> bool {
        self.lambda_ratio.is_some()
            || self.lambda_from_data
            || self.balance_channels && self.model.channel_scales.is_none()
    }

    /// Takes that from a `stored` run instead, where it asked for the same.
    pub(crate) fn adapt_as(&mut self, stored: &Self) {
        if stored.filters.signals && std::mem::take(&mut self.lambda_from_data) {
            (self.model.coding.lambda, self.lambda_ratio) =
                (stored.model.coding.lambda, stored.lambda_ratio);
        } else if self.lambda_ratio.is_some() {
            self.model.coding.lambda = stored.model.coding.lambda;
        }
        if stored.balance_channels {
            let is_alike = self.balance_channels && self.filters == stored.filters;
            self.model.channel_scales = stored.model.channel_scales.clone().filter(|_| is_alike);
        }
    }

    /// Takes that from a `survey`, for a run that starts from `initial`.
    pub fn adapt_to(&mut self, mut survey: Survey, initial: &Dictionary) -> Result<()> {
        if self.balance_channels && self.model.channel_scales.is_none() {
            match initial.shape().channels() {
                1 => tracing::warn!(
                    "{BALANCE_CHANNELS} does nothing, as the filters have one channel"
                ),
                _ => self.model.channel_scales = Some(survey.channel_scales()),
            }
        }
        if self.lambda_ratio.is_none() && !std::mem::take(&mut self.lambda_from_data) {
            return Ok(());
        }
        self.model.channel_scales.iter().for_each(|scales| survey.balance(scales));
        let initial = initial.clone().normalised();
        let coder = Coder::new(&initial, self.model.coding);
        let largest = match self.method.outliers {
            Outliers::Keep => survey.largest_lambda(&coder),
            _ => survey.largest_lambda_but_for_outliers(&coder),
        };
        let lambda = &mut self.model.coding.lambda;
        match (self.lambda_ratio, largest) {
            (Some(ratio), Some(largest)) => {
                *lambda = ratio * largest;
                tracing::info!("{LAMBDA_RATIO} {ratio} gives {LAMBDA} {lambda}");
            }
            (Some(_), None) => {
                let advice = format!("check {DATA} with `ocdl inspect`");
                let unknown = format!("{LAMBDA_RATIO}: the images are flat or unusable; {advice}");
                return Err(SettingError::new(LAMBDA_RATIO, unknown));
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
