//! Estimating how far a solver is from the optimum, from how its functional has fallen.
//!
//! If it fell by F₁ and then by F₂ over two equal stretches of iterations, and goes on by the ratio
//! q = F₂/F₁, then F₂·q/(1 − q) remains. Real series slow down, so that is multiplied by a margin,
//! and q is not believed if it is small.

use crate::coding::cost::Cost;
use crate::coding::problem::Problem;
use crate::dictionary::dot;
use crate::simd::largest_magnitude;
use crate::values::flat;

const MARGIN: f64 = 3.0;
/// A stretch is one part in this many of the iterations so far.
const STRETCHES: usize = 6;
/// One small fall may be luck, so F₂ counts as at least this share of F₁.
const LEAST_FALL: f64 = 0.15;
/// The least q that is believed: at best, and for the smoothest filters. With less, about one
/// photograph in a hundred would end beyond its bound.
const LEAST_RATIO: f64 = 0.55;
const SMOOTH_RATIO: f64 = 0.7;
const LARGEST_RATIO: f64 = 0.8;
/// A value counts as hot at this many times the mean magnitude.
const HOT: f32 = 100.0;
/// A fall below this share of the error that is allowed counts as none.
const STALLED: f64 = 0.01;
/// Single precision hides smaller errors, and could keep the functional moving for ever.
const BEST_ACCURACY: f64 = 3e-6;
const MAX_ITERATIONS: usize = 400;

/// Follows the functional of one solve, and says when to stop.
pub(crate) struct Estimate {
    accuracy: f64,
    least_ratio: f64,
    functionals: Vec<f64>,
    /// The error that the last of them may have.
    allowed: f64,
}

impl Estimate {
    /// Descent has a longer tail where a filter is much like itself one pixel along. It is longest
    /// on a hot pixel, which takes many filters to fit.
    pub fn for_descent(accuracy: f64, problem: &Problem) -> Self {
        let signal = flat(&problem.signal);
        let mean = signal.iter().map(|v| f64::from(v.abs())).sum::<f64>() / signal.len() as f64;
        if largest_magnitude(signal) > HOT * mean as f32 {
            return Self::new(accuracy, LARGEST_RATIO);
        }
        let (values, step) = (problem.dictionary.values(), problem.shape.channels);
        let likeness = dot(&values[step..], &values[..values.len() - step]) / dot(values, values);
        Self::new(accuracy, SMOOTH_RATIO.min(likeness.powi(2).max(LEAST_RATIO)))
    }

    /// One that believes no small ratio, for a functional that falls by fits and starts.
    pub fn cautious(accuracy: f64) -> Self {
        Self::new(accuracy, LARGEST_RATIO)
    }

    /// The same, where some part of the error takes about so many `iterations` to shrink.
    pub fn no_faster_than(self, iterations: f64) -> Self {
        Self {
            least_ratio: self.least_ratio.max(iterations / (iterations + 1.0)).min(1.0 - 1e-12),
            ..self
        }
    }

    fn new(accuracy: f64, least_ratio: f64) -> Self {
        Self {
            accuracy: accuracy.max(BEST_ACCURACY),
            least_ratio,
            functionals: Vec::new(),
            allowed: 0.0,
        }
    }

    /// Records the functional after another iteration, and returns whether the solver should stop.
    pub fn settles(&mut self, cost: Cost) -> bool {
        self.functionals.push(cost.total());
        self.allowed = cost.allowed(self.accuracy);
        self.functionals.len() >= MAX_ITERATIONS
            || self.error().is_some_and(|error| error <= self.allowed)
    }

    /// The error that remains, as a share of the last functional.
    pub fn relative_error(&self) -> Option<f64> {
        Some(self.error()? / self.functionals.last()?.max(f64::MIN_POSITIVE))
    }

    /// Whether the functional has all but stopped falling, which no smooth series does so soon.
    pub fn has_stalled(&self) -> bool {
        matches!(self.functionals[..], [.., before, last]
            if (before - last).abs() < STALLED * self.allowed)
    }

    fn error(&self) -> Option<f64> {
        let stretch = (self.functionals.len() / STRETCHES).max(1);
        let mut back = self.functionals.iter().rev().step_by(stretch);
        let (last, middle, first) = (back.next()?, back.next()?, back.next()?);
        let (earlier, later) = ((first - middle).abs(), (middle - last).abs());
        // Unlike `clamp`, these two pass over the NaN of 0/0.
        let ratio = LARGEST_RATIO.min(later / earlier);
        let ratio = ratio.max(self.least_ratio);
        Some(MARGIN * later.max(LEAST_FALL * earlier) * ratio / (1.0 - ratio))
    }
}
