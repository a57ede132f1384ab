//! Bringing channels of different units to one scale.

use std::sync::Arc;

use ndarray::{Array3, aview1};
use serde::{Deserialize, Serialize};

use crate::Shape;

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
