//! The dictionary for codes that are given, which is the update alone:
//!
//! ```text
//! minimise Σₖ ½‖Wₖ(Σₘ dₘ ∗ xₖₘ − sₖ)‖²   over filters of unit norm on their support
//! ```
//!
//! This is the convolutional constrained MOD of Wohlberg (2016). FISTA takes its gradients from the
//! residuals, so missing values are left out exactly, and the cost follows the non-zeros.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use ndarray::{Array3, ArrayView3, Axis, azip};
use rayon::prelude::*;

use super::fista::{self, Budget};
use crate::dictionary::dot;
use crate::feasible::Feasible;
use crate::learning::statistics::cross;
use crate::simd::largest_magnitude;
use crate::values::{flat, mean_of};
use crate::{Constraints, Dictionary, Simd, SparseCode};

/// FISTA restarts after so many iterations, and the misfit is looked at.
const STRETCH: usize = 50;
/// It ends once a stretch gains less than this share of the misfit.
const LEAST_GAIN: f64 = 1e-6;
const LEAST_MOVEMENT: f64 = 1e-7;

/// A signal, in which NaN marks missing values, with its code.
pub type Coded<'a> = (ArrayView3<'a, f32>, &'a SparseCode);

/// A dictionary that was fitted to codes.
#[derive(Clone, Debug)]
pub struct Fit {
    /// The filters.
    pub dictionary: Dictionary,
    /// Half the energy of the residuals.
    pub misfit: f64,
    /// Whether more iterations would gain next to nothing.
    pub has_converged: bool,
}

/// Why no dictionary was fitted.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FitError {
    /// The sample with this index does not suit the dictionary, or its code does not suit it.
    #[error(
        "signal {0} and its code must have one size, and the dictionary's channels and filters"
    )]
    Mismatch(usize),
    /// The sample with this index has a value that could overflow.
    #[error("signal {0} or its code holds values that are infinite or beyond ±1e10")]
    NotFinite(usize),
    /// The flag was set.
    #[error("stopped before it was done")]
    Stopped,
}

pub(crate) fn fit(
    samples: &[Coded],
    start: &Dictionary,
    feasible: &Feasible,
    iterations: usize,
    stop: &AtomicBool,
) -> Result<Fit, FitError> {
    samples.iter().enumerate().try_for_each(|(index, sample)| check(index, sample, start))?;
    if feasible.constraints != Constraints::ZeroMean {
        return descend(samples, start, feasible, iterations, stop);
    }
    let signals: Vec<_> = samples.iter().map(|(signal, _)| centred(signal)).collect();
    let centred: Vec<_> =
        signals.iter().zip(samples).map(|(own, (_, code))| (own.view(), *code)).collect();
    let fit = descend(&centred, start, feasible, iterations, stop)?;
    Ok(Fit { misfit: misfit(samples, &fit.dictionary), ..fit })
}

/// Filters of zero mean cannot fit the mean of a whole channel, which would only drown their
/// progress.
fn centred(signal: &ArrayView3<'_, f32>) -> Array3<f32> {
    let mut centred = signal.to_owned();
    for (index, mut channel) in centred.axis_iter_mut(Axis(2)).enumerate() {
        let mean = mean_of(signal.view(), index);
        channel -= if mean.is_nan() { 0.0 } else { mean as f32 };
    }
    centred
}

fn descend(
    samples: &[Coded],
    start: &Dictionary,
    feasible: &Feasible,
    iterations: usize,
    stop: &AtomicBool,
) -> Result<Fit, FitError> {
    let mut energies = vec![0.0; start.shape().filters];
    for c in samples.iter().flat_map(|(_, code)| code.coefficients()) {
        energies[c.filter as usize] += f64::from(c.value).powi(2);
    }
    let largest = energies.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    energies.iter_mut().for_each(|energy| *energy /= largest);
    let gradient_at = |dictionary: &Dictionary| match stop.load(Relaxed) {
        true => vec![0.0; dictionary.values().len()],
        false => gradient(samples, dictionary, largest),
    };
    let judged = |dictionary: Dictionary| {
        let misfit = misfit(samples, &dictionary);
        Fit { dictionary, misfit, has_converged: false }
    };

    // The constraint is not convex, so a start that is far off is replaced by a step from zero.
    let mut best = judged(start.clone());
    let from_zero = judged(step_from_zero(start, feasible, gradient_at));
    if from_zero.misfit < best.misfit {
        best = from_zero;
    }
    for done in (0..iterations).step_by(STRETCH) {
        let budget =
            Budget { iterations: STRETCH.min(iterations - done), movement: LEAST_MOVEMENT };
        let next =
            judged(fista::descend(gradient_at, &energies, &best.dictionary, feasible, budget));
        let has_converged = best.misfit - next.misfit <= LEAST_GAIN * best.misfit;
        best = Fit { has_converged, ..if next.misfit < best.misfit { next } else { best } };
        if has_converged || stop.load(Relaxed) {
            break;
        }
    }
    if stop.load(Relaxed) { Err(FitError::Stopped) } else { Ok(best) }
}

fn check(index: usize, (signal, code): &Coded, dictionary: &Dictionary) -> Result<(), FitError> {
    let (shape, (rows, columns), all) = (dictionary.shape(), code.grid(), code.coefficients());
    if signal.dim() != (rows, columns, shape.channels)
        || rows < shape.height
        || columns < shape.width
        || all.iter().any(|c| c.filter as usize >= shape.filters)
    {
        return Err(FitError::Mismatch(index));
    }
    let is_finite =
        all.iter().all(|c| c.value.abs() <= 1e10) && !signal.iter().any(|v| v.abs() > 1e10);
    if is_finite { Ok(()) } else { Err(FitError::NotFinite(index)) }
}

/// Each filter points against its gradient at zero. One that has none stays as it is in `start`.
fn step_from_zero(
    start: &Dictionary,
    feasible: &Feasible,
    gradient_at: impl Fn(&Dictionary) -> Vec<f32>,
) -> Dictionary {
    let (mut zero, mut next) = (start.clone(), start.clone());
    zero.values_mut().fill(0.0);
    for (m, gradient) in gradient_at(&zero).chunks_exact(start.shape().taps()).enumerate() {
        let peak = largest_magnitude(gradient);
        if peak.is_normal() {
            next.filter_mut(m).iter_mut().zip(gradient).for_each(|(d, g)| *d = -g / peak);
        }
    }
    feasible.project(&mut next);
    next
}

fn residual((signal, code): &Coded, dictionary: &Dictionary) -> Array3<f32> {
    let mut residual = code.synthesise(dictionary);
    azip!((r in &mut residual, &s in signal) *r = if s.is_nan() { 0.0 } else { s - *r });
    residual
}

fn misfit(samples: &[Coded], dictionary: &Dictionary) -> f64 {
    let of = |sample| {
        let residual = residual(sample, dictionary);
        0.5 * dot(flat(&residual), flat(&residual))
    };
    samples.par_iter().map(of).collect::<Vec<_>>().into_iter().sum()
}

/// That of the misfit, divided by `scale`. Samples are added in their order, a few at a time.
fn gradient(samples: &[Coded], dictionary: &Dictionary, scale: f64) -> Vec<f32> {
    let (shape, simd) = (dictionary.shape(), Simd::best());
    let of =
        |sample: &Coded| cross::correlate(sample.1, &residual(sample, dictionary), shape, simd);
    let mut sums = vec![0.0; shape.values()];
    for few in samples.chunks(4 * rayon::current_num_threads()) {
        for cross in few.par_iter().map(of).collect::<Vec<_>>() {
            sums.iter_mut().zip(cross).for_each(|(sum, b)| *sum -= f64::from(b));
        }
    }
    sums.into_iter().map(|sum| (sum / scale) as f32).collect()
}
