//! Descent until its duality gap is small.
//!
//! Scaling the residual until it is feasible makes the whole image pay for its worst violation. So
//! it is first repaired: moved to the nearest point that is almost feasible. That point is what
//! remains of the residual when it is itself coded, and the same kernels find it. How well they do
//! affects only the size of the gap, since a safe scan has the last word on the scale.

use super::{Descent, SLACK};
use crate::coding::duality::{Certificate, lower_bound};
use crate::coding::sweep::StepScale;
use crate::coding::tile::Tile;
use crate::coding::{Solution, flat};
use crate::dictionary::dot;

/// From this round on every scan is safe, so that progress is always certified.
const SAFE_FROM: usize = 40;
/// How many times smaller a repair is expected to make the gap, until one has been tried.
const TIGHTENING: f64 = 6.0;
/// A repair has up to so many scans, each after so many passes.
const REPAIR_SCANS: usize = 3;
const REPAIR_PASSES: usize = 3;
const REPAIR_RELAXATION: f32 = 1.3;
/// The share of the tolerance that a repair leaves to scaling.
const REPAIR_SLACK: f32 = 0.25;

impl Descent<'_> {
    /// Runs until a safe scan confirms a gap within `tolerance`.
    pub(super) fn certified(mut self, tolerance: f64) -> Solution {
        let (mut certificate, slack) = (Certificate::new(tolerance), SLACK * tolerance as f32);
        let (mut cost, mut tightening) = (self.cost(), TIGHTENING);
        for round in self.problem.rounds() {
            self.scan(round, slack);
            let (functional, allowed) = (cost.total(), cost.allowed(tolerance));
            let gap = functional - self.bound();
            let bound = if allowed < gap && gap <= tightening * allowed {
                let bound = self.repaired_bound(functional - allowed, tolerance as f32);
                tightening = (0.8 * gap / (functional - bound)).clamp(1.0, tightening);
                Some(bound)
            } else {
                (gap <= allowed || round >= SAFE_FROM).then(|| self.safe_bound(slack))
            };
            if bound.is_some_and(|bound| certificate.settles(cost, bound)) {
                break;
            }
            self.sweep(round, slack / 2.0);
            cost = self.end_round();
        }
        self.finish(Some(certificate.gap()))
    }

    /// A bound on the optimum that holds if the last scan missed nothing.
    fn bound(&self) -> f64 {
        let residual = flat(&self.residual);
        let (energy, overlap) =
            rayon::join(|| dot(residual, residual), || dot(residual, flat(&self.problem.signal)));
        let peak = f64::from(self.stiffness()) * (1.0 + f64::from(self.violation));
        lower_bound(energy, overlap, peak)
    }

    /// One that holds in any case. The last scan must have been of this residual.
    fn safe_bound(&mut self, slack: f32) -> f64 {
        let seen = self.violation;
        self.scan_safely(slack);
        self.violation = self.violation.max(seen);
        self.bound()
    }

    /// One from a repaired copy of the residual, which need be no higher than `enough`.
    fn repaired_bound(&mut self, enough: f64, tolerance: f32) -> f64 {
        let saved = (self.residual.clone(), self.violation);
        let step_scale = StepScale { relaxation: REPAIR_RELAXATION, stiffness: self.stiffness() };
        let (slack, mut bound) = (REPAIR_SLACK * tolerance, 0.0f64);
        self.each_tile(Tile::suspend);
        for _ in 0..REPAIR_SCANS {
            (0..REPAIR_PASSES).for_each(|_| self.pass(step_scale, slack / 2.0));
            self.scan_safely(slack);
            bound = bound.max(self.bound());
            if bound >= enough || self.violation <= 2.0 * slack {
                break;
            }
        }
        self.each_tile(Tile::resume);
        (self.residual, self.violation) = saved;
        bound
    }
}
