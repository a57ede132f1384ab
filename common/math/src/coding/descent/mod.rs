//! Working-set coordinate descent for CBPDN.
//!
//! Codes are so sparse that it pays to touch only their non-zeros. Each round scans the residual
//! for coefficients that violate optimality, admits them to the working set, and sweeps that set.
//! Tiles are visited in a fixed order of groups, so the result does not depend on the thread count.

mod kernels;
mod proof;
mod screen;
mod sweep;
mod tile;

use ndarray::Array3;
use rayon::prelude::*;

use self::kernels::Kernels;
use self::screen::Thresholds;
use self::tile::{Scratch, Tile};
use super::Solution;
use super::cost::Cost;
use super::problem::Problem;
use super::rounds::multiplier::{Residuals, StepScale};
use super::rounds::{self, Descend, Distance};
use super::stopping::duality::Dual;
use super::stopping::estimate::Estimate;
use super::tiles::window::partition;
use crate::{Region, SparseCode};

const SWEEPS_PER_VISIT: usize = 2;
/// Scans may overlook violations below this share of the last round's largest, and more of them
/// with a multiplier, whose rounds are shorter.
const OVERLOOKED: [f32; 2] = [0.1, 0.25];
/// The share of the worst-case drift that the second scan reckons with, without and with one.
const FIRST_DRIFT_SHARE: [f32; 2] = [0.25, 0.15];
/// The usual error of the first scan may be this share of λ, and that of later ones this share of
/// what they may overlook.
const FIRST_ROUNDING: f32 = 0.25;
const ROUNDING: f32 = 0.5;
/// A violation so many times the last one shows that scans have overlooked something.
const SURPRISE: f32 = 2.0;
/// Tiles are swept until their corrections fall below this share of the largest violation.
const SWEEP_TOLERANCE: f32 = 0.25;
/// How many times smaller a repair is expected to make the gap, until one has been tried.
const FIRST_TIGHTENING: f64 = 6.0;
/// A multiplier that is on trial stays if the first scan finds so many peaks in a filter's area.
const CROWDED: f32 = 0.75;

pub(super) fn solve(problem: &Problem, guide: Option<&Array3<f32>>) -> Solution {
    let mut descent = Descent::new(problem, guide, guide.is_none());
    // A multiplier's first rounds are poor, so it is no use for a fixed few.
    if problem.coding.effort.runs_to_an_accuracy() && guide.is_none() {
        descent.residuals.stiffen(problem.density(), problem.shape, problem.shape.height > 1);
    }
    let distance = rounds::run(&mut descent, std::slice::from_ref(problem));
    descent.finish(distance)
}

/// The largest weighted correlation with the signal.
pub(super) fn largest_score(problem: &Problem) -> f32 {
    let thresholds = Thresholds { drift_share: 1.0, lambda: f32::MAX, limit: 0.0, rounding: 0.0 };
    // The low bits of a score are its filter's index, and a sweep rounds otherwise than a scan.
    Descent::new(problem, None, false).scan_tiles(thresholds, false) * (1.0 + 1e-5)
}

struct Descent<'a> {
    problem: &'a Problem<'a>,
    kernels: Kernels<'a>,
    /// The windows of the tiles in one group are disjoint.
    groups: Vec<Vec<Tile>>,
    /// Of one plane.
    residuals: Residuals,
    dual: Dual,
    /// By what share of λ the best score of the last scan may exceed it.
    violation: f32,
    /// How many times smaller a repair is expected to make the gap.
    tightening: f64,
}

impl Descend for Descent<'_> {
    fn residuals(&mut self) -> &mut Residuals {
        &mut self.residuals
    }

    fn cost(&self) -> Cost {
        let penalty = self.groups.iter().flatten().map(Tile::penalty).sum();
        Cost { misfit: self.residuals.misfit(), penalty }
    }

    fn codes(&self) -> Vec<SparseCode> {
        let tiles = self.groups.par_iter().flatten();
        let coefficients = tiles.flat_map_iter(|tile| tile.coefficients(self.kernels.layout));
        vec![SparseCode::sorted_in_parallel(self.problem.grid(), coefficients.collect())]
    }

    /// Real drifts stay far below their bound, so early scans discount them.
    fn scan(&mut self, round: usize, slack: f32) {
        let way = usize::from(self.residuals.has_multiplier());
        let drift_share =
            if round == 0 { 1.0 } else { (FIRST_DRIFT_SHARE[way] + 0.02 * round as f32).min(1.0) };
        let slack = slack.max(OVERLOOKED[way] * self.violation.min(2.0));
        let rounding = if round == 0 { FIRST_ROUNDING } else { ROUNDING * slack };
        self.scan_with(drift_share, slack, rounding, round == 0);
        if round == 0 && self.residuals.is_on_trial() && self.crowding() < CROWDED {
            self.residuals.drop_multiplier();
            self.scan_with(drift_share, slack, rounding, true);
        }
    }

    fn scan_safely(&mut self, slack: f32) -> f32 {
        self.scan_with(1.0, slack, 0.0, false);
        self.violation
    }

    /// A scan that discounts no drift may find far more than the last one did, as when a faint
    /// wave matches a filter. Smaller violations cost about their square, and so do not matter.
    fn finds_overlooked(&mut self, accuracy: f64) -> bool {
        let slack = (SURPRISE * self.violation).max(accuracy.sqrt() as f32);
        self.scan_with(1.0, slack, ROUNDING * slack / SURPRISE, false);
        self.violation > 1.01 * slack
    }

    /// Visits the tiles that are furthest from optimal. As the working set settles, it is swept
    /// more often and with more over-relaxation, unless a multiplier does that job.
    fn sweep(&mut self, round: usize, slack: f32) {
        let tolerance = slack.max(SWEEP_TOLERANCE * self.violation.min(1.0));
        let (passes, relaxation) = match self.residuals.has_multiplier() {
            true => ((19 + round.min(100)) / 7, 1.0),
            false => (2 + round.min(50), (1.3 + 0.04 * round as f32).min(1.7)),
        };
        for _ in 0..passes {
            self.pass(relaxation, tolerance);
            if self.residuals.has_multiplier() {
                self.residuals.update_multiplier();
                self.each_tile(Tile::mark_stale);
            }
        }
    }

    fn estimate(&self, accuracy: f64) -> Estimate {
        Estimate::for_descent(accuracy, self.problem)
    }

    fn lower_bound(&mut self, round: usize, cost: Cost, tolerance: f64) -> Option<f64> {
        self.promising_bound(round, cost, tolerance)
    }
}

impl<'a> Descent<'a> {
    fn new(problem: &'a Problem<'a>, guide: Option<&Array3<f32>>, may_round: bool) -> Self {
        let (layout, regions) = partition(problem.grid(), problem.shape);
        let kernels = Kernels::new(problem, layout, may_round);
        let tile = |region: Region| {
            let width = region.width.min(problem.columns.saturating_sub(region.left));
            (width > 0).then(|| Tile::new(Region { width, ..region }, &kernels, guide))
        };
        let groups = regions
            .into_par_iter()
            .map(|group| group.into_par_iter().filter_map(tile).collect())
            .collect();
        let (residuals, tightening) =
            (Residuals::new(std::slice::from_ref(problem)), FIRST_TIGHTENING);
        Self {
            problem,
            kernels,
            groups,
            residuals,
            dual: Dual::for_problem(problem),
            violation: 0.0,
            tightening,
        }
    }

    /// The members of the working set in the area of a filter, on average.
    fn crowding(&self) -> f32 {
        let entries: usize = self.groups.iter().flatten().map(Tile::entries).sum();
        let Problem { shape, .. } = self.problem;
        (entries * shape.height * shape.width) as f32 / self.problem.pixels() as f32
    }

    fn scan_with(&mut self, drift_share: f32, slack: f32, rounding: f32, peaks_only: bool) {
        let lambda = self.problem.coding.lambda * self.residuals.stiffness();
        let (limit, rounding) = (lambda * (1.0 + slack), lambda * rounding);
        let thresholds = Thresholds { drift_share, lambda, limit, rounding };
        self.violation = self.scan_tiles(thresholds, peaks_only) / lambda - 1.0;
    }

    /// Returns the best score, or the limit if that is more.
    fn scan_tiles(&mut self, thresholds: Thresholds, peaks_only: bool) -> f32 {
        let entries = self.groups.iter().flatten().map(Tile::entries).sum();
        if !self.problem.has_room_to_grow(entries, 1) {
            // Gathering a code that nobody gets would take yet more.
            self.groups.clear();
        }
        let scan = |tile: &mut Tile| {
            // One scan of a large image may take many seconds.
            if self.problem.is_stopped() {
                return thresholds.limit;
            }
            Scratch::of_this_thread(|scratch| {
                tile.scan(&self.kernels, &self.residuals.seen[0], thresholds, peaks_only, scratch)
            })
        };
        let tiles: Vec<&mut Tile> = self.groups.iter_mut().flatten().collect();
        tiles.into_par_iter().map(scan).reduce(|| thresholds.limit, f32::max)
    }

    /// Sweeps each tile whose corrections may exceed the share `tolerance` of their penalty.
    fn pass(&mut self, relaxation: f32, tolerance: f32) {
        let step_scale = StepScale { relaxation, stiffness: self.residuals.stiffness() };
        let residual = &mut self.residuals.seen[0];
        for group in self.groups.iter_mut().take_while(|_| !self.problem.is_stopped()) {
            let mut due: Vec<&mut Tile> =
                group.iter_mut().filter(|tile| tile.needs_sweep(tolerance)).collect();
            due.par_iter_mut().for_each(|tile| {
                tile.sweep(&self.kernels, residual, SWEEPS_PER_VISIT, step_scale, tolerance)
            });
            for tile in due {
                tile.publish(self.kernels.layout, residual);
            }
        }
    }

    fn each_tile(&mut self, action: fn(&mut Tile)) {
        self.groups.iter_mut().flatten().for_each(action);
    }

    fn finish(self, Distance { gap, estimate, violation }: Distance) -> Solution {
        let (functional, code) = (self.cost().total(), self.codes().remove(0));
        let residual = self.residuals.into_planes().remove(0);
        Solution { code, residual, functional, gap, estimate, violation, dual: self.dual.values }
    }
}
