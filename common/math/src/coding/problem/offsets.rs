//! A signal's constant part, where its effect on the code is known beforehand.
//!
//! Filters with a mean of zero cannot fit it, and on a whole circular grid it changes none of their
//! correlations. A map with no penalty but that on its gradient fits it for nothing. In both cases
//! it is set aside, and costs the solvers neither precision nor a say in when they stop.

use ndarray::{Axis, azip};

use super::Problem;
use crate::coding::solution::Offset;
use crate::values::mean_of;

/// A filter's sum counts as zero below this share of the sum of its magnitudes, as rounding leaves it.
const ROUNDING: f64 = 1e-5;
/// That is, unless the mean is so large that the sum still makes a correlation of this share of λ.
const UNSEEN: f64 = 0.5;
/// Above this share of those magnitudes, its map can carry an offset without growing far larger than that.
const LOWPASS: f64 = 0.1;

/// Takes the mean of `channel` out of a `problem`, if that leaves an equal one.
pub(crate) fn take(problem: &mut Problem, channel: usize) -> Option<Offset> {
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
    let is_unseen = || mask.is_none() && (0..shape.filters).all(|m| !sees(m, channel, ROUNDING));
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
    Some(Offset { channel, mean, carrier })
}
