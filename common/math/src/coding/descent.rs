//! Working-set coordinate descent for CBPDN.
//!
//! Codes are so sparse that it pays to touch only their non-zeros. Each round scans the residual
//! for coefficients that violate optimality, admits them to the working set, and sweeps that set.
//! Tiles are visited in a fixed order of groups, so the result does not depend on the thread count.

use ndarray::Array3;
use rayon::prelude::*;

use super::duality::{Certificate, lower_bound};
use super::screen::Rigour;
use super::tile::{Kernels, Scratch, Tile};
use super::window::partition;
use super::{Effort, Problem, Solution, flat};
use crate::SparseCode;
use crate::dictionary::dot;

/// Fewer rounds cost learning a visible amount, and more gain little.
const LEARNING_ROUNDS: usize = 4;
const SWEEPS_PER_VISIT: usize = 2;
/// Scans may overlook violations below this share of the last round's largest.
const OVERLOOKED: f32 = 0.1;
/// Tiles are swept until their corrections fall below this share of the largest violation.
const CALM: f32 = 0.25;
/// From this round on every scan is safe, so that progress is always certified.
const SAFE_FROM: usize = 40;

pub(super) fn solve(problem: &Problem, guide: Option<&Array3<f32>>) -> Solution {
    let mut descent = Descent::new(problem, guide);
    let rounds = match problem.coding.effort {
        Effort::Gap(tolerance) => return descent.certified(tolerance),
        Effort::Iterations(rounds) => rounds,
        Effort::Learning => LEARNING_ROUNDS,
    };
    for round in 0..rounds {
        descent.scan(round, 0.0);
        descent.sweep(round, 0.0);
    }
    descent.finish(None)
}

struct Descent<'a> {
    problem: &'a Problem<'a>,
    kernels: Kernels<'a>,
    /// The windows of the tiles in one group are disjoint.
    groups: Vec<Vec<Tile>>,
    residual: Array3<f32>,
    /// By what share of λ the best score of the last scan may exceed it.
    violation: f32,
}

impl<'a> Descent<'a> {
    fn new(problem: &'a Problem<'a>, guide: Option<&Array3<f32>>) -> Self {
        let (layout, regions) = partition(problem.grid(), problem.shape);
        let kernels = Kernels::new(problem, layout);
        let tile = |region| Tile::new(region, &kernels, problem.mask.as_ref(), guide);
        let groups =
            regions.into_iter().map(|group| group.into_par_iter().map(tile).collect()).collect();
        Self { problem, kernels, groups, residual: problem.signal.clone(), violation: 0.0 }
    }

    /// Runs until a safe scan confirms a gap within `tolerance`.
    fn certified(mut self, tolerance: f64) -> Solution {
        let mut certificate = Certificate::new(tolerance);
        // A violation of v leaves a gap of less than v.
        let slack = 0.8 * tolerance as f32;
        for round in 0.. {
            self.scan(round, slack);
            let (functional, mut bound) = self.bounds();
            let is_promising = functional - bound <= tolerance * functional;
            if is_promising || round >= SAFE_FROM {
                let seen = self.violation;
                self.scan_with(1.0, slack, false);
                self.violation = self.violation.max(seen);
                (_, bound) = self.bounds();
                if certificate.settles(functional, bound) {
                    break;
                }
            }
            self.sweep(round, slack / 2.0);
        }
        self.finish(Some(certificate.gap()))
    }

    /// Grows the working set. Real drifts stay far below their bound, so early scans discount them.
    fn scan(&mut self, round: usize, slack: f32) {
        let caution = if round == 0 { 1.0 } else { (0.25 + 0.02 * round as f32).min(1.0) };
        let slack = slack.max(OVERLOOKED * self.violation.min(2.0));
        self.scan_with(caution, slack, round == 0);
    }

    fn scan_with(&mut self, caution: f32, slack: f32, peaks_only: bool) {
        let lambda = self.problem.coding.lambda;
        let rigour = Rigour { caution, limit: lambda * (1.0 + slack) };
        let scan = |scratch: &mut Scratch, tile: &mut Tile| {
            tile.scan(&self.kernels, &self.residual, rigour, peaks_only, scratch)
        };
        let tiles: Vec<&mut Tile> = self.groups.iter_mut().flatten().collect();
        let peak = tiles
            .into_par_iter()
            .map_init(Scratch::default, scan)
            .reduce(|| rigour.limit, f32::max);
        self.violation = peak / lambda - 1.0;
    }

    /// Visits the tiles that are furthest from optimal. As the working set settles, it is swept
    /// more often and with more over-relaxation.
    fn sweep(&mut self, round: usize, slack: f32) {
        let calm = slack.max(CALM * self.violation.min(1.0));
        let relaxation = (1.3 + 0.04 * round as f32).min(1.7);
        for _ in 0..2 + round.min(50) {
            for group in &mut self.groups {
                let mut restless: Vec<&mut Tile> =
                    group.iter_mut().filter(|tile| tile.is_restless(calm)).collect();
                restless.par_iter_mut().for_each(|tile| {
                    tile.sweep(&self.kernels, &self.residual, SWEEPS_PER_VISIT, relaxation, calm)
                });
                for tile in restless {
                    tile.publish(self.kernels.layout, &mut self.residual);
                }
            }
        }
    }

    fn tiles(&self) -> impl Iterator<Item = &Tile> {
        self.groups.iter().flatten()
    }

    /// The functional, and a bound on its optimum that holds if the last scan missed nothing.
    fn bounds(&self) -> (f64, f64) {
        let residual = flat(&self.residual);
        let (energy, overlap) =
            rayon::join(|| dot(residual, residual), || dot(residual, flat(&self.problem.signal)));
        let penalty: f64 = self.tiles().map(Tile::penalty).sum();
        (0.5 * energy + penalty, lower_bound(energy, overlap, 1.0 + f64::from(self.violation)))
    }

    fn finish(self, gap: Option<f64>) -> Solution {
        let (functional, _) = self.bounds();
        let layout = self.kernels.layout;
        let coefficients =
            self.groups.into_iter().flatten().flat_map(|tile| tile.into_coefficients(layout));
        let code = SparseCode::sorted(self.problem.grid(), coefficients.collect());
        Solution { code, residual: self.residual, functional, gap }
    }
}
