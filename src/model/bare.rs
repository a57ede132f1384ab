//! Warnings for a dictionary that came without settings, where those of photographs do not suit it.

use std::sync::Once;

use ndarray::ArrayView3;
use ocdl_math::{Coder, Coding};
use ocdl_settings::ModelSettings;
use ocdl_settings::flag::{LAMBDA, LAMBDA_RATIO};

use crate::{CodingOptions, Model};

/// Below this share of the largest useful λ, codes are hardly sparse.
const LEAST_RATIO: f32 = 2e-3;
const NO_SETTINGS: &str =
    "the dictionary brings no settings, as a run folder or a saved model would";

/// Each warning is given once, however many images there are.
#[derive(Debug)]
pub(super) struct Bare {
    highpass: Once,
    lambda: Once,
}

impl Default for Bare {
    fn default() -> Self {
        Self { highpass: Once::new(), lambda: Once::new() }
    }
}

impl Model {
    /// Whether it has a λ and a highpass of its own, and not merely those of photographs.
    pub(crate) fn has_settings(&self) -> bool {
        let key = |settings: &ModelSettings| (settings.coding.lambda, settings.highpass);
        self.bare.is_none() || key(&self.settings) != key(&ModelSettings::default())
    }

    pub(super) fn check_default_highpass(&self) {
        let bare = self
            .bare
            .as_ref()
            .filter(|_| self.settings.highpass == ModelSettings::default().highpass);
        let advice = self.settings.highpass_advice(self.dictionary.shape());
        if let Some((bare, advice)) = bare.zip(advice) {
            bare.highpass.call_once(|| {
                tracing::warn!("{NO_SETTINGS}, and {advice}, or the one that it was learned with")
            });
        }
    }

    /// A λ that is too large gives zero codes, which have their own warning.
    pub(super) fn check_default_lambda(&self, options: &CodingOptions, high: ArrayView3<'_, f32>) {
        let is_default = options.lambda.or(options.lambda_ratio).is_none()
            && self.settings.coding.lambda == Coding::default().lambda;
        let applies = is_default && self.dictionary.shape().is_one_dimensional();
        if let Some(bare) = self.bare.as_ref().filter(|bare| applies && !bare.lambda.is_completed())
            && let Ok(largest) =
                Coder::new(&self.dictionary, self.settings.coding).largest_useful_lambda(high)
            && self.settings.coding.lambda < LEAST_RATIO * largest
        {
            bare.lambda.call_once(|| tracing::warn!(
                "{NO_SETTINGS}, and {LAMBDA} {} is too small for sparse codes of this data; pass \
                 the one that it was learned with, or {LAMBDA_RATIO} 0.05",
                self.settings.coding.lambda
            ));
        }
    }
}
