//! One tile's share of the working set: admission, sweeps and pruning.

use ndarray::Array3;

use super::scan::{Match, Scanner};
use super::screen::{Rigour, Screen, Sift, Sums};
use super::sweep::{Entry, Sweeper};
use super::window::Layout;
use super::{Problem, Simd};
use crate::dictionary::dot;
use crate::{Coefficient, Dictionary, Region};

/// How much of a change in the residual is expected to upset a tile's coefficients.
const DISTURBANCE: f32 = 0.25;

/// What all tiles of a problem share.
pub(super) struct Kernels<'a> {
    pub layout: Layout,
    dictionary: &'a Dictionary,
    lambda: f32,
    simd: Simd,
    scanner: Scanner,
    sweeper: Sweeper,
    /// `‖d‖²` of each filter.
    energies: Vec<f32>,
    largest_norm: f32,
}

impl<'a> Kernels<'a> {
    pub fn new(problem: &Problem<'a>, layout: Layout) -> Self {
        let (dictionary, simd) = (problem.dictionary, problem.coding.simd);
        let energies: Vec<f32> = dictionary.filters().map(|d| dot(d, d) as f32).collect();
        Self {
            layout,
            dictionary,
            lambda: problem.coding.lambda,
            simd,
            scanner: Scanner::new(dictionary, layout, simd),
            sweeper: Sweeper::new(dictionary, layout, simd),
            largest_norm: energies.iter().copied().fold(0.0, f32::max).sqrt(),
            energies,
        }
    }

    /// The sum of `term(tap, value)` over a filter and the patch at `offset`.
    fn over_patch(
        &self,
        filter: u32,
        window: &[f32],
        offset: u32,
        term: impl Fn(f32, f32) -> f32,
    ) -> f32 {
        let rows = self.dictionary.filter(filter as usize).chunks_exact(self.layout.shape.row());
        let patch = window[offset as usize..].chunks(self.layout.stride);
        let row_sum =
            |(d, v): (&[f32], &[f32])| d.iter().zip(v).map(|(&d, &v)| term(d, v)).sum::<f32>();
        rows.zip(patch).map(row_sum).sum()
    }
}

/// Buffers that a thread reuses from tile to tile.
#[derive(Default)]
pub(super) struct Scratch {
    sums: Sums,
    offsets: Vec<u32>,
    matches: Vec<Match>,
    members: Vec<u64>,
    candidates: Vec<(u32, Match)>,
    newcomers: Vec<(u32, Match)>,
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
    rng: fastrand::Rng,
    /// About how far its coefficients are from optimal, as a share of their penalty.
    unrest: f32,
}

impl Tile {
    pub fn new(
        region: Region,
        kernels: &Kernels,
        mask: Option<&Array3<f32>>,
        guide: Option<&Array3<f32>>,
    ) -> Self {
        let layout = kernels.layout;
        let mut screen = Screen::new(region, layout);
        let guide = guide.map(|guide| layout.window(region, guide, 0.0));
        if let Some(guide) = &guide {
            let (offsets, mut matches) = (layout.offsets(region).collect::<Vec<_>>(), Vec::new());
            kernels.scanner.scan(guide, None, &offsets, &mut matches);
            screen.weigh(&offsets, &matches);
        }
        Self {
            region,
            entries: Vec::new(),
            window: vec![0.0; layout.len(region)],
            screen,
            mask: mask
                .map(|mask| layout.window(region, mask, 1.0))
                .filter(|mask| mask.contains(&0.0)),
            guide,
            rng: fastrand::Rng::with_seed(((region.top as u64) << 32) + region.left as u64),
            unrest: 0.0,
        }
    }

    /// Scores the positions that might violate optimality, admits the best filter at each that
    /// does, and returns the best score. With `peaks_only`, a position must beat its neighbours.
    pub fn scan(
        &mut self,
        kernels: &Kernels,
        residual: &Array3<f32>,
        rigour: Rigour,
        peaks_only: bool,
        scratch: &mut Scratch,
    ) -> f32 {
        kernels.layout.gather(self.region, residual, &mut self.window);
        let moved = kernels.simd.wide(Sift {
            screen: &mut self.screen,
            window: &self.window,
            layout: kernels.layout,
            norm: kernels.largest_norm,
            rigour,
            sums: &mut scratch.sums,
            selected: &mut scratch.offsets,
        });
        kernels.scanner.scan(
            &self.window,
            self.guide.as_deref(),
            &scratch.offsets,
            &mut scratch.matches,
        );
        let peak = self.screen.record(&scratch.offsets, &scratch.matches);
        self.unrest =
            (self.unrest + DISTURBANCE * moved / kernels.lambda).max(peak / kernels.lambda - 1.0);
        if peak > kernels.lambda {
            self.admit(kernels, peaks_only, scratch);
        }
        peak
    }

    fn admit(&mut self, kernels: &Kernels, peaks_only: bool, scratch: &mut Scratch) {
        let Scratch { offsets, matches, members, candidates, newcomers, .. } = scratch;
        let filters = kernels.layout.shape.filters;
        let bit = |offset: u32, filter: u32| {
            let index = offset as usize * filters + filter as usize;
            (index / 64, 1 << (index % 64))
        };
        members.clear();
        members.resize((self.region.height * kernels.layout.stride * filters).div_ceil(64), 0);
        for (word, mask) in self.entries.iter().map(|entry| bit(entry.offset, entry.filter)) {
            members[word] |= mask;
        }
        let pairs = offsets.iter().copied().zip(matches.iter().copied());
        let violators = compact(candidates, pairs, |(_, best)| best.score > kernels.lambda);
        let newcomers = compact(newcomers, violators.iter().copied(), |(offset, best)| {
            let (word, mask) = bit(offset, best.filter);
            let stands_out =
                !peaks_only || best.score >= self.screen.best_around(offset, kernels.layout);
            stands_out & (members[word] & mask == 0)
        });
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
        let curvature = match &self.mask {
            Some(mask) => kernels.over_patch(filter, mask, offset, |d, known| d * d * known),
            None => kernels.energies[filter as usize],
        };
        let penalty = match &self.guide {
            Some(guide) => {
                kernels.lambda / kernels.over_patch(filter, guide, offset, |d, g| d * g).powi(2)
            }
            None => kernels.lambda,
        };
        let step = curvature.recip();
        (step * penalty).is_finite().then_some(Entry { offset, filter, value: 0.0, step, penalty })
    }

    pub fn is_restless(&self, calm: f32) -> bool {
        self.unrest > calm && !self.entries.is_empty()
    }

    /// Sweeps a copy of the residual until it is calm, then drops the zeros. [`Tile::publish`] must
    /// follow before a neighbour sweeps.
    pub fn sweep(
        &mut self,
        kernels: &Kernels,
        residual: &Array3<f32>,
        sweeps: usize,
        relaxation: f32,
        calm: f32,
    ) {
        kernels.layout.gather(self.region, residual, &mut self.window);
        for _ in 0..sweeps {
            self.unrest = kernels.sweeper.sweep(
                &mut self.entries,
                &mut self.window,
                self.mask.as_deref(),
                relaxation,
            );
            if self.unrest <= calm {
                break;
            }
        }
        let (entries, mut kept) = (&mut self.entries[..], 0);
        for index in 0..entries.len() {
            let entry = entries[index];
            entries[kept] = entry;
            kept += usize::from(entry.value != 0.0);
        }
        self.entries.truncate(kept);
    }

    pub fn publish(&self, layout: Layout, residual: &mut Array3<f32>) {
        layout.scatter(self.region, &self.window, residual);
    }

    /// This tile's share of `λ Σ w|x|`.
    pub fn penalty(&self) -> f64 {
        self.entries.iter().map(|e| f64::from(e.penalty * e.value.abs())).sum()
    }

    pub fn into_coefficients(self, layout: Layout) -> impl Iterator<Item = Coefficient> {
        let region = self.region;
        self.entries.into_iter().filter(|entry| entry.value != 0.0).map(move |entry| {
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

/// The `items` that pass `keep`, gathered in `buffer` without a branch, which could not be predicted.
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
