//! The duality gap, which certifies both solvers.
//!
//! Any θ that is zero at missing values and has `|Dᵀθ|ᵢ ≤ λwᵢ` bounds the optimum from below by
//! `⟨θ, s⟩ − ½‖θ‖²`. A residual, scaled down until it is feasible, is such a θ.

use super::stall::Stall;
use crate::coding::cost::Cost;

/// The best bound from a multiple of a residual `r`, given `‖r‖²`, `⟨r, s⟩`, and the largest
/// weighted correlation of `r` as a multiple of λ.
pub(crate) fn lower_bound(energy: f64, overlap: f64, peak: f64) -> f64 {
    if energy == 0.0 {
        return 0.0;
    }
    let scale = (overlap / energy).min(peak.recip()).max(0.0);
    scale * overlap - 0.5 * scale * scale * energy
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
