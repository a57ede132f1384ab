//! A further stopping rule, for a signal that is mostly what no code can fit, such as an offset.
//!
//! Single precision then hides the code's part of the functional, so neither the gap nor the
//! estimate can tell a good code from a poor one. The conditions for optimality still can, since
//! they see only the correlations of the residual: none may be much above its penalty.

use super::stall::Stall;
use crate::coding::cost::Cost;
use crate::coding::problem::Problem;

/// A violation of v costs up to about (v / this)² of what the code can change.
const VIOLATION: f64 = 0.3;

/// Follows the largest violation of one solve, and says when to stop.
pub(crate) struct Optimality {
    limit: f32,
    violation: f32,
    stall: Stall,
}

impl Optimality {
    /// If the functional of these `planes`, at this `cost`, is too coarse for the `tolerance`.
    pub fn if_needed(planes: &[Problem], cost: Cost, tolerance: f64) -> Option<Self> {
        let of_empty_codes = || planes.iter().map(|plane| Cost::misfit_of(&plane.signal)).sum();
        cost.hides_code(tolerance, of_empty_codes).then(|| Self {
            limit: (VIOLATION * tolerance.sqrt()) as f32,
            violation: 0.0,
            stall: Stall::new(f64::INFINITY),
        })
    }

    /// The violation that scans and sweeps may leave alone.
    pub fn slack(&self) -> f32 {
        self.limit / 2.0
    }

    /// Records the largest violation, as a share of the penalty, and returns whether to stop.
    pub fn settles(&mut self, violation: f32) -> bool {
        self.violation = violation;
        violation <= self.limit || self.stall.has_lasted(violation.into())
    }

    /// The last violation, if that was too large.
    pub fn shortfall(&self) -> Option<f32> {
        (self.violation > self.limit).then_some(self.violation)
    }
}
