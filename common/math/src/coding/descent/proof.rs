//! The bounds that prove descent to be near the optimum.
//!
//! Scaling the residual until it is feasible makes the whole image pay for its worst violation. So
//! it is first repaired: moved to the nearest point that is almost feasible. That point is what
//! remains of the residual when it is itself coded, and the same kernels find it. How well they do
//! affects only the size of the gap, since a safe scan has the last word on the scale.

use super::Descent;
use super::tile::Tile;
use crate::coding::cost::Cost;
use crate::coding::rounds::{Descend, SLACK};
use crate::coding::stopping::duality::Dual;

/// From this round on every scan is safe, so that progress is always certified.
const SAFE_FROM: usize = 40;
/// A repair has up to so many scans, each after so many passes.
const REPAIR_SCANS: usize = 3;
const REPAIR_PASSES: usize = 3;
const REPAIR_RELAXATION: f32 = 1.3;
/// The share of the tolerance that a repair leaves to scaling.
const REPAIR_SLACK: f32 = 0.25;

impl Descent<'_> {
    /// A bound on the optimum, if the last scan promises that it will be within `tolerance`.
    pub(super) fn promising_bound(
        &mut self,
        round: usize,
        cost: Cost,
        tolerance: f64,
    ) -> Option<f64> {
        let (functional, allowed) = (cost.total(), cost.allowed(tolerance));
        let gap =
            functional - Dual::default().offer(self.problem, &self.residuals.seen[0], self.peak());
        if allowed < gap && gap <= self.tightening * allowed {
            let bound = self.repaired_bound(functional - allowed, tolerance as f32);
            self.tightening = (0.8 * gap / (functional - bound)).clamp(1.0, self.tightening);
            Some(bound)
        } else {
            (gap <= allowed || round >= SAFE_FROM)
                .then(|| self.safe_bound(SLACK * tolerance as f32))
        }
    }

    /// The largest correlation of the residual as a multiple of λ, if the last scan missed nothing.
    fn peak(&self) -> f64 {
        f64::from(self.residuals.stiffness()) * (1.0 + f64::from(self.violation))
    }

    /// That of the residual, after a safe scan.
    fn bound(&mut self) -> f64 {
        let peak = self.peak();
        self.dual.offer(self.problem, &self.residuals.seen[0], peak)
    }

    /// One that holds in any case. The last scan must have been of this residual.
    fn safe_bound(&mut self, slack: f32) -> f64 {
        let seen = self.violation;
        self.violation = self.scan_safely(slack).max(seen);
        self.bound()
    }

    /// One from a repaired copy of the residual, which need be no higher than `enough`.
    fn repaired_bound(&mut self, enough: f64, tolerance: f32) -> f64 {
        let saved = (self.residuals.seen.clone(), self.violation);
        let (slack, mut bound) = (REPAIR_SLACK * tolerance, 0.0f64);
        self.each_tile(Tile::suspend);
        for _ in 0..REPAIR_SCANS {
            (0..REPAIR_PASSES).for_each(|_| self.pass(REPAIR_RELAXATION, slack / 2.0));
            self.scan_safely(slack);
            bound = bound.max(self.bound());
            if bound >= enough || self.violation <= 2.0 * slack {
                break;
            }
        }
        self.each_tile(Tile::resume);
        (self.residuals.seen, self.violation) = saved;
        bound
    }
}
