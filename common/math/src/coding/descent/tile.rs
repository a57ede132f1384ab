//! One tile's share of the working set: admission, sweeps and pruning.

use std::cell::RefCell;

use ndarray::Array3;

use super::kernels::Kernels;
use super::screen::{Screen, Screening, Thresholds};
use super::sweep::Entry;
use crate::coding::problem::weights::gain;
use crate::coding::rounds::multiplier::StepScale;
use crate::coding::scan::{Gains, Match, Patches};
use crate::coding::tiles::energy::PatchEnergies;
use crate::coding::tiles::window::WindowLayout;
use crate::coding::{Weights, scan};
use crate::{Coefficient, Region};

/// How much of a change in the residual is expected to upset a tile's coefficients.
const DISTURBANCE: f32 = 0.25;

/// Buffers that a thread reuses from tile to tile.
#[derive(Default)]
pub(super) struct Scratch {
    sums: PatchEnergies,
    buffers: scan::Buffers,
    offsets: Vec<u32>,
    matches: Vec<Match>,
    /// A bit for each coefficient of a tile. All are zero between two admissions.
    members: Vec<u64>,
    candidates: Vec<(u32, Match)>,
    newcomers: Vec<(u32, Match)>,
}

impl Scratch {
    /// `work` must not use the pool, which might run another tile's on this thread meanwhile.
    pub fn of_this_thread<T>(work: impl FnOnce(&mut Self) -> T) -> T {
        thread_local!(static SCRATCH: RefCell<Scratch> = RefCell::default());
        SCRATCH.with_borrow_mut(work)
    }
}

pub(super) struct Tile {
    region: Region,
    entries: Vec<Entry>,
    window: Vec<f32>,
    screen: Screen,
    /// Absent where nothing in the window is missing.
    mask: Option<Vec<f32>>,
    /// The signal whose correlations weight the penalty.
    guide: Option<Vec<f32>>,
    /// The inverse weight of each coefficient, if each has its own.
    gains: Option<Vec<f32>>,
    /// The working set, while that of a repair takes its place.
    suspended: Vec<Entry>,
    rng: fastrand::Rng,
    /// About how far its coefficients are from optimal, as a share of their penalty.
    violation: f32,
}

impl Tile {
    pub fn new(region: Region, kernels: &Kernels, guide: Option<&Array3<f32>>) -> Self {
        let (layout, mask) = (kernels.layout, kernels.problem.mask.as_ref());
        let mut tile = Self {
            region,
            entries: Vec::new(),
            window: vec![0.0; layout.len(region)],
            screen: Screen::new(region, layout),
            mask: mask
                .map(|mask| layout.window(region, mask, 1.0))
                .filter(|mask| mask.contains(&0.0)),
            guide: guide.map(|guide| layout.window(region, guide, 0.0)),
            gains: None,
            suspended: Vec::new(),
            rng: fastrand::Rng::with_seed(((region.top as u64) << 32) + region.left as u64),
            violation: 0.0,
        };
        tile.weigh(kernels);
        tile
    }

    /// Prepares for weights on the penalty, and admits the coefficients that have none.
    fn weigh(&mut self, kernels: &Kernels) {
        let (offsets, filters) =
            (|| kernels.layout.offsets(self.region), kernels.layout.shape.filters);
        if let Some(guide) = &self.guide {
            let mut matches = Vec::new();
            let patches = Patches { window: guide, offsets: &offsets().collect::<Vec<_>>() };
            kernels.scanner.scan_exactly(
                patches,
                Gains::None,
                &mut matches,
                &mut scan::Buffers::default(),
            );
            self.screen.weigh(offsets().zip(matches.iter().map(|best| best.score * best.score)));
        } else if let Weights::Coefficients(_) = kernels.problem.weights {
            let slots =
                |offset| kernels.scanner.slot(offset)..kernels.scanner.slot(offset) + filters;
            let end =
                (self.region.height * kernels.layout.stride + kernels.layout.shape.channels) as u32;
            let mut gains = vec![0.0; kernels.scanner.slot(end)];
            for offset in offsets() {
                for (filter, slot) in gains[slots(offset)].iter_mut().enumerate() {
                    *slot = gain(self.weight(kernels, offset, filter as u32));
                }
            }
            let largest = |offset| gains[slots(offset)].iter().copied().fold(0.0, f32::max);
            self.screen.weigh(offsets().map(|offset| (offset, largest(offset))));
            self.gains = Some(gains);
        }
        if kernels.has_free {
            let all = offsets().flat_map(|offset| (0..filters as u32).map(move |m| (offset, m)));
            let free = all.filter(|&(offset, filter)| self.weight(kernels, offset, filter) == 0.0);
            self.entries = free.filter_map(|(offset, m)| self.entry(kernels, offset, m)).collect();
            self.rng.shuffle(&mut self.entries);
            self.mark_stale();
        }
    }

    fn weight(&self, kernels: &Kernels, offset: u32, filter: u32) -> f32 {
        let (row, column) = kernels.layout.position(offset);
        let Region { top, left, .. } = self.region;
        kernels.problem.weights.at(top + row, left + column, filter as usize)
    }

    /// Scores the positions that might violate optimality, admits the best filter at each that
    /// does, and returns the best score. With `peaks_only`, a position must beat its neighbours.
    pub fn scan(
        &mut self,
        kernels: &Kernels,
        residual: &Array3<f32>,
        thresholds: Thresholds,
        peaks_only: bool,
        scratch: &mut Scratch,
    ) -> f32 {
        kernels.layout.gather(self.region, residual, &mut self.window);
        let moved = kernels.problem.coding.simd.wide(Screening {
            screen: &mut self.screen,
            window: &self.window,
            layout: kernels.layout,
            norm: kernels.scanner.largest_norm(),
            thresholds,
            sums: &mut scratch.sums,
            selected: &mut scratch.offsets,
        });
        let gains =
            self.guide.as_deref().map(Gains::Guide).or(self.gains.as_deref().map(Gains::Each));
        let Scratch { offsets, matches, buffers, .. } = scratch;
        let (scanner, patches) = (&kernels.scanner, Patches { window: &self.window, offsets });
        let rounding = if gains.is_none() && thresholds.rounding > 0.0 {
            scanner.scan(patches, thresholds.rounding, matches, buffers)
        } else {
            scanner.scan_exactly(patches, gains.unwrap_or(Gains::None), matches, buffers);
            0.0
        };
        let (peak, lambda) = (self.screen.record(offsets, matches, rounding), thresholds.lambda);
        self.violation = (self.violation + DISTURBANCE * moved / lambda).max(peak / lambda - 1.0);
        if peak > lambda {
            self.admit(kernels, lambda, peaks_only, scratch);
        }
        peak
    }

    fn admit(&mut self, kernels: &Kernels, lambda: f32, peaks_only: bool, scratch: &mut Scratch) {
        let Scratch { offsets, matches, members, candidates, newcomers, .. } = scratch;
        let filters = kernels.layout.shape.filters;
        let bit = |offset: u32, filter: u32| {
            let index = offset as usize * filters + filter as usize;
            (index / 64, 1 << (index % 64))
        };
        let words = (self.region.height * kernels.layout.stride * filters).div_ceil(64);
        members.resize(words.max(members.len()), 0);
        for (word, mask) in self.entries.iter().map(|entry| bit(entry.offset, entry.filter)) {
            members[word] |= mask;
        }
        let pairs = offsets.iter().copied().zip(matches.iter().copied());
        let violators = compact(candidates, pairs, |(_, best)| best.score > lambda);
        let newcomers = compact(newcomers, violators.iter().copied(), |(offset, best)| {
            let (word, mask) = bit(offset, best.filter);
            let stands_out =
                !peaks_only || best.score >= self.screen.best_around(offset, kernels.layout);
            stands_out & (members[word] & mask == 0)
        });
        self.entries.iter().for_each(|entry| members[bit(entry.offset, entry.filter).0] = 0);
        self.entries.reserve_exact(newcomers.len());
        for &(offset, best) in newcomers {
            if let Some(entry) = self.entry(kernels, offset, best.filter) {
                self.entries.push(entry);
            }
        }
        // Neighbours in a row converge slowly, and stall the processor on each other's stores.
        self.rng.shuffle(&mut self.entries);
    }

    #[inline]
    fn entry(&self, kernels: &Kernels, offset: u32, filter: u32) -> Option<Entry> {
        let (layout, taps) =
            (kernels.layout, || kernels.problem.dictionary.filter(filter as usize));
        let curvature = match &self.mask {
            Some(mask) => layout.over_patch(taps(), mask, offset, |d, known| d * d * known),
            None => kernels.energies[filter as usize],
        };
        let lambda = kernels.problem.coding.lambda;
        let penalty = match (&self.guide, kernels.problem.weights) {
            (Some(guide), _) => {
                lambda / layout.over_patch(taps(), guide, offset, |d, g| d * g).powi(2)
            }
            (None, Weights::Uniform) => lambda,
            (None, _) => lambda * self.weight(kernels, offset, filter),
        };
        let step = curvature.recip();
        (step * penalty).is_finite().then_some(Entry { offset, filter, value: 0.0, step, penalty })
    }

    /// The size of its working set.
    pub fn entries(&self) -> usize {
        self.entries.len()
    }

    /// Has it swept again, whatever its last sweep found.
    pub fn mark_stale(&mut self) {
        self.violation = f32::MAX;
    }

    /// Sets the code aside, and keeps its places with values of zero.
    pub fn suspend(&mut self) {
        self.suspended.clone_from(&self.entries);
        self.entries.iter_mut().for_each(|entry| entry.value = 0.0);
        self.mark_stale();
    }

    pub fn resume(&mut self) {
        self.entries = std::mem::take(&mut self.suspended);
        self.mark_stale();
    }

    pub fn needs_sweep(&self, tolerance: f32) -> bool {
        self.violation > tolerance && !self.entries.is_empty()
    }

    /// Sweeps a copy of the residual until it is within `tolerance`, then drops the zeros, unless
    /// it is suspended. [`Tile::publish`] must follow before a neighbour sweeps.
    pub fn sweep(
        &mut self,
        kernels: &Kernels,
        residual: &Array3<f32>,
        sweeps: usize,
        step_scale: StepScale,
        tolerance: f32,
    ) {
        kernels.layout.gather(self.region, residual, &mut self.window);
        for _ in 0..sweeps {
            let Self { entries, window, mask, .. } = self;
            self.violation = kernels.sweeper.sweep(entries, window, mask.as_deref(), step_scale);
            if self.violation <= tolerance {
                break;
            }
        }
        if !self.suspended.is_empty() {
            return;
        }
        let (entries, mut kept) = (&mut self.entries[..], 0);
        for index in 0..entries.len() {
            let entry = entries[index];
            entries[kept] = entry;
            kept += usize::from((entry.value != 0.0) | (entry.penalty == 0.0));
        }
        self.entries.truncate(kept);
    }

    pub fn publish(&self, layout: WindowLayout, residual: &mut Array3<f32>) {
        layout.scatter(self.region, &self.window, residual);
    }

    /// This tile's share of `λ Σ w|x|`.
    pub fn penalty(&self) -> f64 {
        self.entries.iter().map(|e| f64::from(e.penalty * e.value.abs())).sum()
    }

    pub fn coefficients(&self, layout: WindowLayout) -> impl Iterator<Item = Coefficient> {
        let region = self.region;
        self.entries.iter().filter(|entry| entry.value != 0.0).map(move |entry| {
            let (row, column) = layout.position(entry.offset);
            Coefficient {
                row: (region.top + row) as u32,
                column: (region.left + column) as u32,
                filter: entry.filter,
                value: entry.value,
            }
        })
    }
}

/// The `items` that pass `keep`, gathered in `buffer` without a branch, which could not be
/// predicted.
#[inline(always)]
fn compact<T: Copy + Default>(
    buffer: &mut Vec<T>,
    items: impl ExactSizeIterator<Item = T>,
    keep: impl Fn(T) -> bool,
) -> &[T] {
    buffer.resize(buffer.len().max(items.len()), T::default());
    let (slots, mut count) = (&mut buffer[..], 0);
    for item in items {
        slots[count] = item;
        count += usize::from(keep(item));
    }
    &slots[..count]
}
