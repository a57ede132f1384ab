//! Bringing channels of different units to one scale.

use std::sync::Arc;

use ndarray::{Array3, aview1};
use serde::{Deserialize, Serialize};

use crate::{Dictionary, Shape};

/// A positive number for each channel, by which its values are divided before they are coded.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<f32>", into = "Vec<f32>")]
pub struct ChannelScales(Arc<[f32]>);

impl ChannelScales {
    /// The scales, by channel.
    pub fn values(&self) -> &[f32] {
        &self.0
    }

    /// Whether there is one for each channel of filters of `shape`.
    pub fn fit(&self, shape: Shape) -> bool {
        self.0.len() == shape.channels
    }

    /// Takes an `image` in the data's own units to those in which it is coded.
    ///
    /// # Panics
    ///
    /// Unless it has a channel for each scale.
    pub fn balance(&self, image: &mut Array3<f32>) {
        *image /= &aview1(&self.0);
    }

    /// Undoes [`ChannelScales::balance`], and panics as that does.
    pub fn restore(&self, image: &mut Array3<f32>) {
        *image *= &aview1(&self.0);
    }
}

impl TryFrom<Vec<f32>> for ChannelScales {
    type Error = &'static str;

    fn try_from(scales: Vec<f32>) -> Result<Self, Self::Error> {
        let is_valid = (1..=Shape::MAX_CHANNELS).contains(&scales.len())
            && scales.iter().all(|scale| (1e-30..=1e30).contains(scale));
        is_valid.then(|| Self(scales.into())).ok_or("expected a positive scale for each channel")
    }
}

impl From<ChannelScales> for Vec<f32> {
    fn from(scales: ChannelScales) -> Self {
        scales.0.to_vec()
    }
}

impl Dictionary {
    /// The unit-norm filters for data whose channels have been multiplied by `gains`, and from
    /// which those with a gain of zero have been taken out. One channel at least must stay.
    pub(crate) fn with_gains(&self, gains: &[f64]) -> Self {
        let mut values = Vec::with_capacity(self.values().len());
        for filter in self.filters() {
            let kept = filter.iter().zip(gains.iter().cycle()).filter(|(_, gain)| **gain > 0.0);
            let scaled = kept.map(|(&value, gain)| f64::from(value) * gain);
            let norm = scaled.clone().map(|value| value * value).sum::<f64>().sqrt();
            values.extend(scaled.map(|value| (value / norm.max(f64::MIN_POSITIVE)) as f32));
        }
        let channels = gains.iter().filter(|&&gain| gain > 0.0).count();
        let shape = Shape { channels, ..self.shape() };
        Self::new(shape, values).expect("a part of a valid dictionary").normalised()
    }
}
