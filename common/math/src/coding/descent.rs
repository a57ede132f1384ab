//! Working-set coordinate descent for CBPDN.
//!
//! Codes are so sparse that it pays to touch only their non-zeros. Each round scans the residual
//! for coefficients that violate optimality, admits them to the working set, and sweeps that set.
//! Tiles are visited in a fixed order of groups, so the result does not depend on the thread count.

use ndarray::Array3;
use rayon::prelude::*;

use super::duality::{Certificate, lower_bound};
use super::tile::{Kernels, Scratch, Screen, Tile};
use super::window::partition;
use super::{Effort, Problem, Solution, flat};
use crate::dictionary::dot;
use crate::{SparseCode, knob};

pub(super) fn solve(problem: &Problem, guide: Option<&Array3<f32>>) -> Solution {
    let mut descent = Descent::new(problem, guide);
    let (tolerance, rounds) = match problem.coding.effort {
        Effort::Gap(t) => (t, knob("ROUNDS", 1e6) as usize),
        Effort::Learning => (0.0, knob("LROUNDS", 3.0) as usize),
    };
    let mut certificate = Certificate::new(tolerance);
    let (caution, thin, passes, sweeps, calm, grow, drop, shuffle) = (
        knob("CAUTION", 0.5),
        knob("THIN", 2.0),
        knob("PASSES", 2.0),
        knob("SWEEPS", 2.0),
        knob("CALM", 0.1),
        knob("GROW", 0.5),
        knob("DROP", 1.0),
        knob("SHUFFLE", 1.0),
    );
    let trace = knob("TRACE", 0.0) > 0.0;
    let t0 = std::time::Instant::now();
    for round in 0..rounds {
        let slack = 1.0 + tolerance as f32 / 2.0;
        let mut peak = descent.scan(Screen { caution, slack, thin: (round as f32) < thin });
        if tolerance > 0.0 {
            let (f, b) = descent.bounds(peak);
            if trace {
                let (sc, sw) =
                    descent.tiles().fold((0, 0), |a, t| (a.0 + t.scanned, a.1 + t.swept));
                eprintln!(
                    "{round} {:?} f {f:.5} gap {:.1e} peak {peak} scanned {:.2} swept {sw}",
                    t0.elapsed(),
                    1.0 - b / f,
                    sc as f32 / problem.pixels() as f32
                );
            }
            let mut bound = 0.0;
            if 1.0 - b / f <= tolerance || f == 0.0 || round > 30 {
                peak = descent.scan(Screen { caution: 1.0, slack, thin: false });
                bound = descent.bounds(peak).1;
            }
            if certificate.settles(f, bound) {
                break;
            }
        }
        let calm = (calm * (peak - 1.0).min(1.0)).max(tolerance as f32 / 4.0);
        let n = (passes + grow * round as f32) as usize;
        for pass in 0..n {
            descent.sweep(
                sweeps as usize,
                calm,
                drop == 1.0 || (drop == 2.0 && pass + 1 == n),
                shuffle > 0.0,
            );
        }
    }
    descent.finish(certificate.gap())
}

struct Descent<'a> {
    problem: &'a Problem<'a>,
    kernels: Kernels<'a>,
    /// The windows of the tiles in one group are disjoint.
    groups: Vec<Vec<Tile>>,
    residual: Array3<f32>,
}

impl<'a> Descent<'a> {
    fn new(problem: &'a Problem<'a>, guide: Option<&Array3<f32>>) -> Self {
        let (layout, regions) = partition(problem.grid(), problem.shape);
        let kernels = Kernels::new(problem, layout);
        let tile = |region| Tile::new(region, &kernels, problem.mask.as_ref(), guide);
        let groups =
            regions.into_iter().map(|group| group.into_par_iter().map(tile).collect()).collect();
        Self { problem, kernels, groups, residual: problem.signal.clone() }
    }

    fn tiles(&self) -> impl Iterator<Item = &Tile> {
        self.groups.iter().flatten()
    }

    /// Grows the working set, and returns the largest score as a multiple of λ.
    fn scan(&mut self, screen: Screen) -> f32 {
        let tiles: Vec<&mut Tile> = self.groups.iter_mut().flatten().collect();
        tiles.into_par_iter().for_each_init(Scratch::default, |scratch, tile| {
            tile.scan(&self.kernels, &self.residual, screen, scratch);
        });
        self.tiles().map(|tile| tile.peak).fold(0.0, f32::max)
    }

    /// Visits every tile whose last corrections were larger than `calm`.
    fn sweep(&mut self, sweeps: usize, calm: f32, drop: bool, shuffle: bool) {
        for group in &mut self.groups {
            let mut restless: Vec<&mut Tile> =
                group.iter_mut().filter(|tile| tile.unrest > calm && !tile.is_empty()).collect();
            restless.par_iter_mut().for_each(|tile| {
                tile.sweep(&self.kernels, &self.residual, sweeps, calm, drop, shuffle)
            });
            for tile in restless {
                tile.publish(self.kernels.layout, &mut self.residual);
            }
        }
    }

    /// The functional, and the bound on its optimum that holds if no score exceeds `peak`.
    fn bounds(&self, peak: f32) -> (f64, f64) {
        let residual = flat(&self.residual);
        let (energy, overlap) =
            (dot(residual, residual), dot(residual, flat(&self.problem.signal)));
        let penalty: f64 = self.tiles().map(Tile::penalty).sum();
        (0.5 * energy + penalty, lower_bound(energy, overlap, peak.into()))
    }

    fn finish(self, gap: f64) -> Solution {
        let (functional, _) = self.bounds(1.0);
        let coefficients = self.tiles().flat_map(|tile| tile.coefficients(self.kernels.layout));
        let code = SparseCode::sorted(self.problem.grid(), coefficients.collect());
        Solution { code, residual: self.residual, functional, gap }
    }
}
