//! The duality gap, which certifies both solvers.
//!
//! Any θ that is zero at missing values and has `|Dᵀθ|ᵢ ≤ λwᵢ` bounds the optimum from below by
//! `⟨θ, s⟩ − ½‖θ‖²`. A residual, scaled down until it is feasible, is such a θ.

use ndarray::Array3;

use super::stall::Stall;
use crate::coding::cost::Cost;
use crate::coding::problem::Problem;
use crate::dictionary::dot;
use crate::values::flat;

/// The best bound from a multiple of a residual `r`, given `‖r‖²`, `⟨r, s⟩`, and the largest
/// weighted correlation of `r` as a multiple of λ.
pub(crate) fn lower_bound(energy: f64, overlap: f64, peak: f64) -> f64 {
    let scale = best_scale(energy, overlap, peak);
    scale * overlap - 0.5 * scale * scale * energy
}

fn best_scale(energy: f64, overlap: f64, peak: f64) -> f64 {
    if energy == 0.0 { 0.0 } else { (overlap / energy).min(peak.recip()).max(0.0) }
}

/// The best θ so far, where it is wanted.
#[derive(Default)]
pub(crate) struct Dual {
    bound: f64,
    pub values: Option<Array3<f32>>,
}

impl Dual {
    pub fn for_problem(problem: &Problem) -> Self {
        Self { bound: 0.0, values: problem.wants_dual.then(|| Array3::zeros(problem.signal.dim())) }
    }

    /// Gives the [`lower_bound`] of a `residual` with this `peak`.
    pub fn offer(&mut self, problem: &Problem, residual: &Array3<f32>, peak: f64) -> f64 {
        let (own, signal) = (flat(residual), flat(&problem.signal));
        let (energy, overlap) = rayon::join(|| dot(own, own), || dot(own, signal));
        let (bound, scale) =
            (lower_bound(energy, overlap, peak), best_scale(energy, overlap, peak));
        if let Some(values) = self.values.as_mut().filter(|_| bound > self.bound) {
            values.zip_mut_with(residual, |value, r| *value = scale as f32 * r);
            self.bound = bound;
        }
        bound
    }
}

/// Follows the gap of one solve, and says when to stop.
pub(crate) struct Certificate {
    tolerance: f64,
    bound: f64,
    gap: f64,
    stall: Stall,
}

impl Certificate {
    pub fn new(tolerance: f64) -> Self {
        Self { tolerance, bound: 0.0, gap: 1.0, stall: Stall::new(1.0) }
    }

    /// Records a check, and returns whether the solver should stop.
    pub fn settles(&mut self, cost: Cost, bound: f64) -> bool {
        let functional = cost.total();
        self.bound = self.bound.max(bound);
        self.gap = if functional > 0.0 { (1.0 - self.bound / functional).max(0.0) } else { 0.0 };
        self.stall.has_lasted(self.gap) || functional - self.bound <= cost.allowed(self.tolerance)
    }

    pub fn gap(&self) -> f64 {
        self.gap
    }
}
