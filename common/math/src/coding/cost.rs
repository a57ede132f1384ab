//! The functional in its two parts, and how far from the optimum it may end.

use ndarray::Array3;

use crate::dictionary::dot;
use crate::values::flat;

/// A tolerance is a share of the functional, but of no more than so many times the penalty. Beyond
/// that the functional is mostly what no code can fit, such as a drift, and would excuse a poor
/// code.
const PENALTIES: f64 = 4.0;
/// Single precision hides a smaller share of the functional.
const FINEST: f64 = 1e-6;
/// The functional is no guide to a code that accounts for a smaller share of it than this.
const FAINTEST: f64 = 1e-3;

#[derive(Clone, Copy)]
pub(crate) struct Cost {
    pub misfit: f64,
    pub penalty: f64,
}

impl Cost {
    #[inline(always)]
    pub fn misfit_of(residual: &Array3<f32>) -> f64 {
        0.5 * dot(flat(residual), flat(residual))
    }

    pub fn total(self) -> f64 {
        self.misfit + self.penalty
    }

    /// The error that `tolerance` allows. An empty code whose correlations are within that
    /// tolerance of λ has a gap of its square.
    pub fn allowed(self, tolerance: f64) -> f64 {
        let least = FINEST.max(tolerance * tolerance) * self.total();
        (tolerance * PENALTIES * self.penalty).max(least).min(tolerance * self.total())
    }

    /// Whether the code's penalty, and what it has gained on the functional of an `empty` code, are
    /// both so small that the error that is allowed would excuse a poor code.
    pub fn hides_code(self, tolerance: f64, empty: impl FnOnce() -> f64) -> bool {
        let least = FAINTEST.max(tolerance) * self.total();
        PENALTIES * self.penalty < least && empty() - self.total() < least
    }
}
