//! A signal's constant part, where its effect on the code is known beforehand.
//!
//! Filters with a mean of zero cannot fit it, and on a whole circular grid it changes none of their
//! correlations. A map with no penalty but that on its gradient fits it for nothing. In both cases
//! it is set aside, and costs the solvers neither precision nor a say in when they stop.

use ndarray::{Array2, ArrayView3, Axis, azip};

use super::cost::Cost;
use super::{Problem, Solution};
use crate::{Coefficient, SparseCode};

/// A filter's sum counts as zero below this share of the sum of its magnitudes, as rounding leaves it.
const ROUNDING: f64 = 1e-5;
/// That is, unless the mean is so large that the sum still makes a correlation of this share of λ.
const UNSEEN: f64 = 0.5;
/// Above this share of those magnitudes, its map can carry an offset without growing far larger than that.
const LOWPASS: f64 = 0.1;

/// The mean of one channel, which has been taken out of the signal.
pub(super) struct Offset {
    channel: usize,
    mean: f32,
    /// The filter whose map fits it, and what that map is raised by.
    carrier: Option<(u32, f32)>,
}

impl Offset {
    /// Takes the mean of `channel` out of a `problem`, if that leaves an equal one.
    pub fn take(problem: &mut Problem, channel: usize) -> Option<Self> {
        let Problem { shape, coding, weights, mask, .. } = &*problem;
        let sum = |m, channel| problem.taps(m, channel).sum::<f64>();
        let sees = |m, channel, share: f64| {
            sum(m, channel).abs() > share * problem.taps(m, channel).map(f64::abs).sum::<f64>()
        };
        let carrier = (0..shape.filters).find(|&m| {
            problem.is_only_smoothed(m)
                && sees(m, channel, LOWPASS)
                && (0..shape.channels).all(|other| other == channel || !sees(m, other, 0.0))
        });
        let is_unseen =
            || mask.is_none() && (0..shape.filters).all(|m| !sees(m, channel, ROUNDING));
        if carrier.is_none() && !is_unseen() {
            return None;
        }
        let known = mask.as_ref().map_or(1.0, |mask| mean_of(mask.view(), channel));
        let mean = Some((mean_of(problem.signal.view(), channel) / known) as f32)
            .filter(|mean| mean.is_normal())?;
        let least = UNSEEN * f64::from(coding.lambda * weights.typical() / mean.abs());
        if carrier.is_none() && (0..shape.filters).any(|m| sum(m, channel).abs() > least) {
            return None;
        }
        let carrier = carrier.map(|m| (m as u32, (f64::from(mean) / sum(m, channel)) as f32));
        let values = problem.signal.index_axis_mut(Axis(2), channel);
        match &problem.mask {
            Some(mask) => {
                azip!((s in values, k in mask.index_axis(Axis(2), channel)) *s -= k * mean)
            }
            None => azip!((s in values) *s -= mean),
        }
        Some(Self { channel, mean, carrier })
    }

    /// Makes a `solution` that of the signal as it was.
    pub fn restore(&self, Solution { code, residual, functional, .. }: &mut Solution) {
        if let Some((filter, level)) = self.carrier {
            *code = raised(code, filter, level);
        } else {
            *functional -= Cost::misfit_of(residual);
            residual.index_axis_mut(Axis(2), self.channel).mapv_inplace(|r| r + self.mean);
            *functional += Cost::misfit_of(residual);
        }
    }
}

/// That of one `channel`.
pub(crate) fn mean_of(signal: ArrayView3<'_, f32>, channel: usize) -> f64 {
    let values = signal.index_axis(Axis(2), channel);
    values.fold(0.0, |sum, &value| sum + f64::from(value)) / values.len() as f64
}

/// A `code` with `level` added to the whole map of `filter`.
fn raised(code: &SparseCode, filter: u32, level: f32) -> SparseCode {
    let (own, mut all): (Vec<Coefficient>, _) =
        code.coefficients().iter().partition(|c| c.filter == filter);
    let mut map = Array2::from_elem(code.grid(), level);
    own.iter().for_each(|c| map[[c.row as usize, c.column as usize]] += c.value);
    for ((row, column), &value) in map.indexed_iter().filter(|(_, value)| **value != 0.0) {
        all.push(Coefficient { row: row as u32, column: column as u32, filter, value });
    }
    SparseCode::sorted_in_parallel(code.grid(), all)
}
