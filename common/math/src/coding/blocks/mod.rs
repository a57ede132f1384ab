//! Working-set descent for any [`Term`], a block at a time.
//!
//! It has the rounds, the tiles, the multiplier and the stopping rules of the ℓ1 descent. But a
//! term may depend on a coefficient's neighbours or on other planes, so the maps are kept whole,
//! and each scan is exact and looks at every coefficient.

mod maps;
mod penalty;
mod scan;
mod smooth;
mod sweep;

use std::marker::PhantomData;

use ndarray::Array3;
use rayon::prelude::*;

use self::maps::{Maps, Site};
use self::penalty::{Block, ElasticNet, Gradient, Joint, Term};
use self::sweep::SWEEPS_PER_VISIT;
use super::cost::Cost;
use super::problem::Problem;
use super::rounds::multiplier::{Residuals, StepScale};
use super::rounds::{self, Descend, Distance};
use super::stopping::duality::lower_bound;
use super::stopping::estimate::Estimate;
use super::tiles::window::{WindowLayout, partition};
use super::{Penalty, Solution};
use crate::dictionary::dot;
use crate::values::flat;
use crate::{Coefficient, Region, SparseCode};

/// A scan costs as much as many passes, so rounds soon have this many.
const MOST_PASSES: usize = 8;
/// That of steps without a multiplier.
const RELAXATION: f32 = 1.5;
/// A second term does part of a multiplier's job, so one is as stiff as for a sparser problem.
const DENSITY_SHARE: f32 = 0.25;

/// Codes planes that have one dictionary, one grid and one coding. Only a joint penalty has
/// several.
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
    layout: WindowLayout,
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
    residuals: Residuals,
    /// What the last scan found that the dual point must be divided by to be feasible.
    peak: f32,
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
    fn new(region: Region, layout: WindowLayout, planes: &[Problem]) -> Self {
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

    fn gather(&mut self, layout: WindowLayout, residuals: &[Array3<f32>]) {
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
        let mut own = Self {
            shared: Shared {
                planes,
                layout,
                maps: Maps::zeros(first.grid(), shape.filters, planes.len()),
                rows: sweep::in_pieces(dictionary),
                energies: dictionary.filters().map(|d| dot(d, d) as f32).collect(),
                is_whole: (0..shape.filters).map(|m| first.is_only_smoothed(m)).collect(),
                term: PhantomData,
            },
            groups: regions.into_iter().map(tiles).collect(),
            residuals: Residuals::new(planes),
            peak: f32::INFINITY,
        };
        own.groups.par_iter_mut().flatten().for_each(|tile| own.shared.admit_whole_maps(tile));
        own.smooth();
        if coding.effort.runs_to_an_accuracy() {
            let rests = planes.iter().zip(&own.residuals.seen);
            let density = rests.map(|(plane, rest)| plane.density_of(rest)).fold(0.0, f32::max);
            own.residuals.stiffen(DENSITY_SHARE * density, *shape, false);
        }
        own
    }

    fn run(mut self) -> Vec<Solution> {
        let planes = self.shared.planes;
        let distance = rounds::run(&mut self, planes);
        self.finish(distance)
    }

    fn smooth(&mut self) {
        let Shared { planes, maps, is_whole, .. } = &self.shared;
        let stiffness = self.residuals.stiffness();
        for filter in (0..is_whole.len()).filter(|&m| is_whole[m] && !planes[0].is_stopped()) {
            smooth::solve(&planes[0], filter, stiffness, maps, &mut self.residuals.seen[0]);
        }
    }

    /// The ℓ1 term of each plane, followed by the second term.
    fn penalties(&self) -> Vec<f64> {
        let tiles = self.groups.par_iter().flatten();
        let of_tiles: Vec<_> = tiles.map(|tile| self.shared.penalties(tile)).collect();
        (0..=self.shared.block_len()).map(|k| of_tiles.iter().map(|sums| sums[k]).sum()).collect()
    }

    fn finish(self, Distance { gap, estimate, violation }: Distance) -> Vec<Solution> {
        let (len, penalties) = (self.shared.block_len(), self.penalties());
        let codes = self.codes();
        let solution = |((code, residual), l1): ((_, Array3<f32>), &f64)| Solution {
            code,
            functional: Cost::misfit_of(&residual) + l1 + penalties[len] / len as f64,
            residual,
            gap,
            estimate,
            violation,
            dual: None,
        };
        codes.into_iter().zip(self.residuals.into_planes()).zip(&penalties).map(solution).collect()
    }
}

/// Every scan is safe, and every sweep visits all tiles, so neither has a use for slack.
impl<T: Term> Descend for Descent<'_, T> {
    fn residuals(&mut self) -> &mut Residuals {
        &mut self.residuals
    }

    fn cost(&self) -> Cost {
        Cost { misfit: self.residuals.misfit(), penalty: self.penalties().iter().sum() }
    }

    fn codes(&self) -> Vec<SparseCode> {
        let (len, grid) = (self.shared.block_len(), self.shared.planes[0].grid());
        let (mut codes, [mut values]) = (vec![Vec::new(); len], buffers(len));
        for entry in self.groups.iter().flatten().flat_map(|tile| &tile.entries) {
            let Site { row, column, filter } = entry.site;
            self.shared.maps.read(entry.site, &mut values);
            let nonzeros = codes.iter_mut().zip(&values).filter(|(_, value)| **value != 0.0);
            nonzeros
                .for_each(|(code, &value)| code.push(Coefficient { row, column, filter, value }));
        }
        codes.into_iter().map(|code| SparseCode::sorted_in_parallel(grid, code)).collect()
    }

    fn scan(&mut self, _: usize, slack: f32) {
        self.scan_safely(slack);
    }

    fn scan_safely(&mut self, _: f32) -> f32 {
        let Self { shared, groups, residuals, peak } = self;
        let entries = groups.iter().flatten().map(|tile| tile.entries.len()).sum();
        if !shared.planes[0].has_room_to_grow(entries, shared.block_len()) {
            // Gathering a code that nobody gets would take yet more.
            groups.clear();
        }
        let scan = |tile: &mut Tile| {
            if shared.planes[0].is_stopped() {
                return f32::INFINITY;
            }
            tile.gather(shared.layout, &residuals.seen);
            shared.scan(tile, residuals.stiffness())
        };
        *peak = groups.par_iter_mut().flatten().map(scan).reduce(|| 1.0, f32::max);
        *peak - 1.0
    }

    fn finds_overlooked(&mut self, _: f64) -> bool {
        false
    }

    fn sweep(&mut self, round: usize, _: f32) {
        let Self { shared, groups, residuals, .. } = self;
        let relaxation = if residuals.has_multiplier() { 1.0 } else { RELAXATION };
        let step_scale = StepScale { relaxation, stiffness: residuals.stiffness() };
        for _ in shared.planes[0].rounds().take(MOST_PASSES.min(2 + round)) {
            for group in groups.iter_mut() {
                group.par_iter_mut().for_each(|tile| {
                    tile.gather(shared.layout, &residuals.seen);
                    shared.sweep(tile, step_scale);
                });
                for tile in group {
                    for (window, residual) in tile.windows.iter().zip(&mut residuals.seen) {
                        shared.layout.scatter(tile.region, window, residual);
                    }
                }
            }
            residuals.update_multiplier();
        }
        self.smooth();
    }

    fn estimate(&self, accuracy: f64) -> Estimate {
        let sweeps = smooth::slowest_sweeps(&self.shared.planes[0]);
        Estimate::cautious(accuracy)
            .no_faster_than(sweeps / (MOST_PASSES * SWEEPS_PER_VISIT) as f64)
    }

    fn lower_bound(&mut self, _: usize, _: Cost, _: f64) -> Option<f64> {
        let (mut energy, mut overlap) = (0.0, 0.0);
        let stiffness = f64::from(self.residuals.stiffness());
        for (residual, plane) in self.residuals.seen.iter().zip(self.shared.planes) {
            energy += dot(flat(residual), flat(residual)) / stiffness.powi(2);
            overlap += dot(flat(residual), flat(&plane.signal)) / stiffness;
        }
        if T::IS_QUADRATIC {
            energy += 2.0 * self.penalties()[self.shared.block_len()];
        }
        Some(lower_bound(energy, overlap, self.peak.into()))
    }
}
