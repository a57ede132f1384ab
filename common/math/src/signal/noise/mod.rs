//! Estimating the noise of an image or a signal. No estimate depends on the data's unit or offset.
//!
//! Flat areas, such as a masked background or a clipped sky, do not count.

mod counts;
mod differences;
mod spectrum;
#[cfg(test)]
mod tests;

use ndarray::{ArrayView3, Axis};

use self::spectrum::Floor;
use super::flat;
use crate::quantile::quantile;

/// Channels whose estimates are within this factor share one, which is steadier.
const ALIKE: f32 = 1.25;
/// In a picture, differences are overruled by a level floor below this share of their estimate.
const OVERRULED: f32 = 0.5;
/// An upper bound will do if it is below this share of the range that most values lie in.
const NEGLIGIBLE: f32 = 0.02;

/// The noise of an image.
#[derive(Clone, Debug, PartialEq)]
pub enum Noise {
    /// White and Gaussian, with this standard deviation in each channel.
    White(Vec<f32>),
    /// That of counts so sparse that most are zero, with this standard deviation on average.
    Counts(f32),
}

/// Why no estimate of the noise can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum NoiseError {
    /// There are no five known values in a line.
    #[error("too few pixels to estimate the noise")]
    TooFewValues,
    /// The spectrum has no level floor. White noise is no larger than this.
    #[error(
        "the noise cannot be told from the signal, whose spectrum shows no level floor; it is at most {0:.2e}"
    )]
    NoFloor(f32),
}

impl Noise {
    /// Estimates it for each channel.
    pub fn of(image: ArrayView3<'_, f32>) -> Result<Self, NoiseError> {
        if let Some(sigma) = counts::sigma(image) {
            return Ok(Self::Counts(sigma));
        }
        let planes = image.axis_chunks_iter(Axis(2), 1);
        // A channel that is missing everywhere has nothing to remove.
        let own = |plane: ArrayView3<'_, f32>| match plane.iter().all(|value| value.is_nan()) {
            true if image.iter().any(|value| !value.is_nan()) => Ok(0.0),
            _ => of_plane(plane),
        };
        let mut sigmas = planes.map(own).collect::<Result<Vec<_>, _>>()?;
        let (low, high) = sigmas.iter().fold((f32::MAX, 0.0), |(l, h), s| (s.min(l), s.max(h)));
        if high > low && high <= ALIKE * low {
            let shared = root_mean_square(&sigmas);
            sigmas.fill(shared);
        }
        Ok(Self::White(sigmas))
    }

    /// Its standard deviation over all channels.
    pub fn sigma(&self) -> f32 {
        match self {
            Self::White(sigmas) => root_mean_square(sigmas),
            Self::Counts(sigma) => *sigma,
        }
    }
}

/// Pictures have little energy at the highest frequencies, but a signal may have it anywhere.
fn of_plane(plane: ArrayView3<'_, f32>) -> Result<f32, NoiseError> {
    let uneven = flat::uneven(plane);
    let floor = spectrum::floor(uneven.index_axis(Axis(2), 0));
    let by_differences = differences::sigma(plane, uneven).ok_or(NoiseError::TooFewValues)?;
    if plane.dim().0 > 1 || by_differences == 0.0 {
        let floor =
            floor.filter(|floor| floor.is_level && floor.sigma < OVERRULED * by_differences);
        return Ok(floor.map_or(by_differences, |floor| floor.sigma));
    }
    let Floor { sigma, is_level } =
        floor.unwrap_or(Floor { sigma: by_differences, is_level: false });
    (is_level || sigma <= NEGLIGIBLE * range(plane))
        .then_some(sigma)
        .ok_or(NoiseError::NoFloor(sigma))
}

/// That of all but the lowest and the highest hundredth of the known values.
fn range(plane: ArrayView3<'_, f32>) -> f32 {
    let mut known: Vec<f32> = plane.iter().copied().filter(|value| !value.is_nan()).collect();
    let [low, high] = [0.01, 0.99].map(|share| quantile(&mut known, share).unwrap_or(0.0));
    high - low
}

fn root_mean_square(values: &[f32]) -> f32 {
    let sum: f64 = values.iter().map(|&value| f64::from(value).powi(2)).sum();
    (sum / values.len().max(1) as f64).sqrt() as f32
}
