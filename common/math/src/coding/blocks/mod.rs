//! Working-set descent for any [`Term`], a block at a time.
//!
//! It has the rounds, the tiles, the multiplier and the stopping rules of the ℓ1 descent. But a term
//! may depend on a coefficient's neighbours or on other planes, so the maps are kept whole, and each
//! scan is exact and looks at every coefficient.

mod scan;
mod smooth;
mod sweep;

use std::marker::PhantomData;

use ndarray::Array3;
use rayon::prelude::*;

use self::sweep::SWEEPS_PER_VISIT;
use super::cost::Cost;
use super::descent::LEARNING_ROUNDS;
use super::duality::{Certificate, lower_bound};
use super::estimate::Estimate;
use super::maps::{Maps, Site};
use super::multiplier::Multiplier;
use super::penalty::{Block, ElasticNet, Gradient, Joint, Term};
use super::sweep::StepScale;
use super::window::{Layout, partition};
use super::{Effort, Penalty, Problem, Solution, flat};
use crate::dictionary::dot;
use crate::{Coefficient, Region, SparseCode};

/// A scan costs as much as many passes, so rounds soon have this many.
const MOST_PASSES: usize = 8;
/// That of steps without a multiplier.
const RELAXATION: f32 = 1.5;
/// A second term does part of a multiplier's job, so one is as stiff as for a sparser problem.
const DENSITY_SHARE: f32 = 0.25;

/// Codes planes that have one dictionary, one grid and one coding. Only a joint penalty has several.
pub(super) fn solve(planes: &[Problem]) -> Vec<Solution> {
    match planes[0].coding.penalty {
        Penalty::L1 => unreachable!("it has no second term"),
        Penalty::ElasticNet => Descent::<ElasticNet>::new(planes).run(),
        Penalty::Joint => Descent::<Joint>::new(planes).run(),
        Penalty::Gradient => Descent::<Gradient>::new(planes).run(),
    }
}

/// What all tiles share.
struct Shared<'a, T> {
    planes: &'a [Problem<'a>],
    layout: Layout,
    maps: Maps,
    /// Filter by filter, with each row padded to whole pieces.
    rows: Vec<sweep::Piece>,
    /// `‖d‖²` of each filter.
    energies: Vec<f32>,
    /// Whether each map has a [closed form](smooth), and so stays in the working set as a whole.
    is_whole: Vec<bool>,
    term: PhantomData<fn() -> T>,
}

struct Tile {
    region: Region,
    entries: Vec<Entry>,
    /// By plane, as are the masks.
    windows: Vec<Vec<f32>>,
    masks: Vec<Option<Vec<f32>>>,
    rng: fastrand::Rng,
}

/// A block of the working set.
#[derive(Clone, Copy)]
struct Entry {
    site: Site,
    /// Where its patch starts in a window.
    offset: u32,
    /// The inverse of its largest curvature.
    step: f32,
}

struct Descent<'a, T> {
    shared: Shared<'a, T>,
    groups: Vec<Vec<Tile>>,
    /// By plane. With multipliers, these are the residuals of the shifted signals.
    residuals: Vec<Array3<f32>>,
    /// None, or one for each plane, all equally stiff.
    multipliers: Vec<Multiplier>,
}

impl<T: Term> Shared<'_, T> {
    /// The values in a block. Where that is one, the compiler knows it.
    #[inline(always)]
    fn block_len(&self) -> usize {
        if T::JOINS_PLANES { self.planes.len() } else { 1 }
    }

    #[inline(always)]
    fn block<'b>(&'b self, site: Site, thresholds: &'b mut [f32]) -> Block<'b> {
        let Problem { coding, mu_weights, .. } = &self.planes[0];
        let (row, column, filter) = (site.row as usize, site.column as usize, site.filter as usize);
        for (threshold, plane) in thresholds.iter_mut().zip(self.planes) {
            *threshold = coding.lambda * plane.weights.at(row, column, filter);
        }
        let (mu, nonnegative) =
            (coding.mu * mu_weights.at(row, column, filter), coding.nonnegative);
        Block { maps: &self.maps, site, thresholds, mu, nonnegative }
    }

    /// The ℓ1 term of each plane on `tile`, followed by the second term.
    fn penalties(&self, tile: &Tile) -> Vec<f64> {
        let len = self.block_len();
        let (mut sums, [mut values, mut thresholds]) = (vec![0.0; len + 1], buffers(len));
        for entry in &tile.entries {
            self.maps.read(entry.site, &mut values);
            let block = self.block(entry.site, &mut thresholds);
            let l1 = values.iter().zip(block.thresholds).map(|(x, threshold)| threshold * x.abs());
            let terms = l1.chain([T::value(&block, &values)]);
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += f64::from(term));
        }
        sums
    }
}

fn buffers<const N: usize>(len: usize) -> [Vec<f32>; N] {
    std::array::from_fn(|_| vec![0.0; len])
}

impl Tile {
    fn new(region: Region, layout: Layout, planes: &[Problem]) -> Self {
        let mask = |plane: &Problem| {
            Some(layout.window(region, plane.mask.as_ref()?, 1.0))
                .filter(|mask| mask.contains(&0.0))
        };
        Self {
            region,
            entries: Vec::new(),
            windows: vec![vec![0.0; layout.len(region)]; planes.len()],
            masks: planes.iter().map(mask).collect(),
            rng: fastrand::Rng::with_seed(((region.top as u64) << 32) + region.left as u64),
        }
    }

    fn gather(&mut self, layout: Layout, residuals: &[Array3<f32>]) {
        for (window, residual) in self.windows.iter_mut().zip(residuals) {
            layout.gather(self.region, residual, window);
        }
    }
}

impl<'a, T: Term> Descent<'a, T> {
    fn new(planes: &'a [Problem<'a>]) -> Self {
        let first @ Problem { dictionary, shape, coding, .. } = &planes[0];
        let (layout, regions) = partition(first.grid(), *shape);
        let tiles =
            |group: Vec<_>| group.into_iter().map(|r| Tile::new(r, layout, planes)).collect();
        let density = planes.iter().map(Problem::density).fold(0.0, f32::max);
        let multiplier =
            |plane: &Problem| Multiplier::new(DENSITY_SHARE * density, plane.signal.dim());
        let with_multipliers = planes.iter().filter(|_| coding.effort.runs_to_an_accuracy());
        let mut own = Self {
            shared: Shared {
                planes,
                layout,
                maps: Maps::zeros(first.grid(), shape.filters, planes.len()),
                rows: sweep::in_pieces(dictionary),
                energies: dictionary.filters().map(|d| dot(d, d) as f32).collect(),
                is_whole: (0..shape.filters).map(|m| smooth::is_solvable(first, m)).collect(),
                term: PhantomData,
            },
            groups: regions.into_iter().map(tiles).collect(),
            residuals: planes.iter().map(|plane| plane.signal.clone()).collect(),
            multipliers: with_multipliers.filter_map(multiplier).collect(),
        };
        own.groups.par_iter_mut().flatten().for_each(|tile| own.shared.admit_whole_maps(tile));
        own.smooth();
        own
    }

    fn run(mut self) -> Vec<Solution> {
        let problem = &self.shared.planes[0];
        // Free coefficients in any plane leave no gap, and that plane has an accuracy instead.
        let mut efforts = self.shared.planes.iter().map(|plane| plane.coding.effort);
        let effort = efforts.find(|effort| matches!(effort, Effort::Accuracy(_)));
        let rounds = match effort.unwrap_or(problem.coding.effort) {
            Effort::Gap(tolerance) => return self.certified(tolerance),
            Effort::Accuracy(accuracy) => return self.estimated(accuracy),
            Effort::Iterations(rounds) => rounds,
            Effort::Learning => LEARNING_ROUNDS,
        };
        for round in problem.rounds().take(rounds) {
            self.scan();
            self.sweep(round);
        }
        self.finish(None, None)
    }

    fn certified(mut self, tolerance: f64) -> Vec<Solution> {
        let (mut certificate, mut cost) = (Certificate::new(tolerance), self.cost());
        for round in self.shared.planes[0].rounds() {
            let peak = self.scan();
            if certificate.settles(cost, self.bound(peak)) {
                break;
            }
            self.sweep(round);
            cost = self.end_round();
        }
        self.finish(Some(certificate.gap()), None)
    }

    fn estimated(mut self, accuracy: f64) -> Vec<Solution> {
        let rounds = smooth::slowest_sweeps(&self.shared.planes[0])
            / (MOST_PASSES * SWEEPS_PER_VISIT) as f64;
        let mut estimate = Estimate::cautious(accuracy).no_faster_than(rounds);
        for round in self.shared.planes[0].rounds() {
            self.scan();
            self.sweep(round);
            if estimate.settles(self.end_round()) {
                // A stiff penalty can hold the code still for a few rounds, far from its optimum.
                if self.multipliers.is_empty() || !estimate.has_stalled() {
                    break;
                }
                self.drop_multipliers();
            }
        }
        self.finish(None, estimate.relative_error())
    }

    fn stiffness(&self) -> f32 {
        self.multipliers.first().map_or(1.0, |multiplier| multiplier.stiffness)
    }

    /// Grows the working set, and returns what the dual point must be divided by to be feasible.
    fn scan(&mut self) -> f32 {
        let (stiffness, Self { shared, groups, residuals, .. }) = (self.stiffness(), self);
        let scan = |tile: &mut Tile| {
            if shared.planes[0].is_stopped() {
                return f32::INFINITY;
            }
            tile.gather(shared.layout, residuals);
            shared.scan(tile, stiffness)
        };
        groups.par_iter_mut().flatten().map(scan).reduce(|| 1.0, f32::max)
    }

    fn sweep(&mut self, round: usize) {
        let relaxation = if self.multipliers.is_empty() { RELAXATION } else { 1.0 };
        let step_scale = StepScale { relaxation, stiffness: self.stiffness() };
        let Self { shared, groups, residuals, multipliers } = self;
        for _ in shared.planes[0].rounds().take(MOST_PASSES.min(2 + round)) {
            for group in groups.iter_mut() {
                group.par_iter_mut().for_each(|tile| {
                    tile.gather(shared.layout, residuals);
                    shared.sweep(tile, step_scale);
                });
                for tile in group {
                    for (window, residual) in tile.windows.iter().zip(&mut *residuals) {
                        shared.layout.scatter(tile.region, window, residual);
                    }
                }
            }
            multipliers.iter_mut().zip(&mut *residuals).for_each(|(own, r)| own.update(r));
        }
        self.smooth();
    }

    fn smooth(&mut self) {
        let (stiffness, Shared { planes, maps, is_whole, .. }) = (self.stiffness(), &self.shared);
        for filter in (0..is_whole.len()).filter(|&m| is_whole[m] && !planes[0].is_stopped()) {
            smooth::solve(&planes[0], filter, stiffness, maps, &mut self.residuals[0]);
        }
    }

    fn end_round(&mut self) -> Cost {
        let cost = self.cost();
        let planes = self.multipliers.iter_mut().zip(&mut self.residuals);
        planes.for_each(|(multiplier, residual)| multiplier.review(cost.total(), residual));
        if self.stiffness() == 1.0 {
            self.drop_multipliers();
        }
        cost
    }

    fn drop_multipliers(&mut self) {
        self.residuals = self.true_residuals();
        self.multipliers.clear();
    }

    /// One on the optimum, given the `peak` of a scan of these residuals.
    fn bound(&self, peak: f32) -> f64 {
        let (mut energy, mut overlap, stiffness) = (0.0, 0.0, f64::from(self.stiffness()));
        for (residual, plane) in self.residuals.iter().zip(self.shared.planes) {
            energy += dot(flat(residual), flat(residual)) / stiffness.powi(2);
            overlap += dot(flat(residual), flat(&plane.signal)) / stiffness;
        }
        if T::IS_QUADRATIC {
            energy += 2.0 * self.penalties()[self.residuals.len()];
        }
        lower_bound(energy, overlap, peak.into())
    }

    /// The ℓ1 term of each plane, followed by the second term.
    fn penalties(&self) -> Vec<f64> {
        let tiles = self.groups.par_iter().flatten();
        let of_tiles: Vec<_> = tiles.map(|tile| self.shared.penalties(tile)).collect();
        (0..=self.residuals.len()).map(|k| of_tiles.iter().map(|sums| sums[k]).sum()).collect()
    }

    fn cost(&self) -> Cost {
        let misfit = self.true_residuals().iter().map(Cost::misfit_of).sum();
        Cost { misfit, penalty: self.penalties().iter().sum() }
    }

    fn true_residuals(&self) -> Vec<Array3<f32>> {
        let shifted = self.multipliers.iter().zip(&self.residuals);
        match self.multipliers.is_empty() {
            true => self.residuals.clone(),
            false => shifted.map(|(own, residual)| own.true_residual(residual)).collect(),
        }
    }

    fn finish(self, gap: Option<f64>, estimate: Option<f64>) -> Vec<Solution> {
        let (len, penalties) = (self.residuals.len(), self.penalties());
        let (mut codes, [mut values]) = (vec![Vec::new(); len], buffers(len));
        for entry in self.groups.iter().flatten().flat_map(|tile| &tile.entries) {
            let Site { row, column, filter } = entry.site;
            self.shared.maps.read(entry.site, &mut values);
            for (code, &value) in codes.iter_mut().zip(&values).filter(|(_, value)| **value != 0.0)
            {
                code.push(Coefficient { row, column, filter, value });
            }
        }
        let solution = |((code, residual), l1): ((Vec<_>, Array3<f32>), &f64)| Solution {
            code: SparseCode::sorted_in_parallel(self.shared.planes[0].grid(), code),
            functional: Cost::misfit_of(&residual) + l1 + penalties[len] / len as f64,
            residual,
            gap,
            estimate,
        };
        codes.into_iter().zip(self.true_residuals()).zip(&penalties).map(solution).collect()
    }
}
