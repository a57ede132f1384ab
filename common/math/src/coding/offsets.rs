//! A signal's constant part, where filters have a mean of zero.
//!
//! No code can fit it, and on a whole circular grid it changes no correlation. So it is set aside,
//! and costs the solvers neither precision nor a say in when they stop.

use ndarray::{Array1, Array3, Axis};

use super::Solution;
use super::cost::Cost;
use crate::Dictionary;

/// A filter's sum counts as zero below this share of the sum of its magnitudes, as rounding leaves it.
const ROUNDING: f64 = 1e-5;

/// The mean of each channel in which all filters sum to zero, and zero for the others.
pub(super) struct Offsets(Array1<f32>);

impl Offsets {
    /// Takes them out of a `signal` in which nothing is missing.
    pub fn take(dictionary: &Dictionary, signal: &mut Array3<f32>) -> Option<Self> {
        let channels = dictionary.shape().channels;
        let mean = |channel: usize| {
            let sums_to_zero = |filter: &[f32]| {
                let taps = || filter[channel..].iter().step_by(channels).map(|&tap| f64::from(tap));
                taps().sum::<f64>().abs() <= ROUNDING * taps().map(f64::abs).sum::<f64>()
            };
            let values = signal.index_axis(Axis(2), channel);
            let mean = || values.fold(0.0, |sum, &v| sum + f64::from(v)) / values.len() as f64;
            if dictionary.filters().all(sums_to_zero) { mean() as f32 } else { 0.0 }
        };
        let means: Array1<f32> = (0..channels).map(mean).collect();
        let own = means.iter().any(|&mean| mean != 0.0).then_some(Self(means))?;
        own.add_to(signal, -1.0);
        Some(own)
    }

    /// Makes a `solution` that of the signal as it was.
    pub fn restore(&self, solution: &mut Solution) {
        solution.functional -= Cost::misfit_of(&solution.residual);
        self.add_to(&mut solution.residual, 1.0);
        solution.functional += Cost::misfit_of(&solution.residual);
    }

    fn add_to(&self, signal: &mut Array3<f32>, sign: f32) {
        for (mut channel, &mean) in signal.axis_iter_mut(Axis(2)).zip(&self.0) {
            channel += sign * mean;
        }
    }
}
