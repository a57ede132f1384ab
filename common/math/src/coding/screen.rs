//! Screening: which positions of a tile are worth scanning again.
//!
//! A correlation moves by at most `‖d‖ · ‖Δr‖` over its patch. Each position keeps its best score
//! when last scanned and that drift since, and is scanned again only when their sum could pass λ.
//! Before the first scan both are taken from a residual of zero.

use super::scan::Match;
use super::simd::{BLOCK, larger};
use super::window::Layout;
use crate::Region;

/// Sums over longer rows of a filter are faster as running sums.
const LONG_ROW: usize = 48;

/// What a scan looks for, and what it may overlook.
#[derive(Clone, Copy)]
pub(super) struct Thresholds {
    /// The share of the worst-case drift to reckon with. Only 1 is safe.
    pub drift_share: f32,
    /// Scores above this violate optimality.
    pub lambda: f32,
    /// Scores up to this may go unnoticed.
    pub limit: f32,
}

/// Buffers that a thread reuses from tile to tile.
#[derive(Default)]
pub(super) struct Sums {
    columns: Vec<f32>,
    patches: Vec<f32>,
}

/// All arrays are indexed like the window, by the offset of a patch.
pub(super) struct Screen {
    /// The window that the drifts are up to date with.
    seen: Vec<f32>,
    /// Minus infinity at offsets that are no position of the tile.
    scores: Vec<f32>,
    drifts: Vec<f32>,
    /// The largest inverse weight at each position, where the penalty has weights.
    gains: Option<Vec<f32>>,
}

impl Screen {
    pub fn new(region: Region, layout: Layout) -> Self {
        let len = (region.height * layout.stride).next_multiple_of(BLOCK);
        let mut scores = vec![f32::NEG_INFINITY; len];
        layout.offsets(region).for_each(|offset| scores[offset as usize] = 0.0);
        Self { seen: vec![0.0; layout.len(region)], scores, drifts: vec![0.0; len], gains: None }
    }

    /// Takes the largest inverse weight at each offset.
    pub fn weigh(&mut self, largest: impl Iterator<Item = (u32, f32)>) {
        let gains = self.gains.insert(vec![0.0; self.scores.len()]);
        largest.for_each(|(offset, gain)| gains[offset as usize] = gain);
    }

    /// Adds the drift up to `window`, and returns the largest addition.
    #[inline(always)]
    fn observe(&mut self, window: &[f32], layout: Layout, norm: f32, sums: &mut Sums) -> f32 {
        if self.seen == window {
            return 0.0;
        }
        let Sums { columns, patches } = sums;
        self.seen.iter_mut().zip(window).for_each(|(old, new)| *old = (new - *old) * (new - *old));
        columns.clear();
        columns.resize(self.drifts.len() + BLOCK, 0.0);
        patches.resize(self.drifts.len(), 0.0);
        add_shifted(
            &self.seen,
            layout.shape.height,
            layout.stride,
            &mut columns[..self.drifts.len()],
        );
        if layout.shape.row() <= LONG_ROW {
            add_shifted(columns, layout.shape.row(), 1, patches);
        } else {
            add_running(columns, layout.shape.row(), patches);
        }
        self.seen.copy_from_slice(window);

        patches.iter_mut().for_each(|energy| *energy = energy.sqrt() * norm);
        if let Some(gains) = &self.gains {
            patches.iter_mut().zip(gains).for_each(|(drift, gain)| *drift *= gain);
        }
        self.drifts.iter_mut().zip(&*patches).for_each(|(total, drift)| *total += drift);
        // Non-negative floats sort like their bits, whose maximum vectorises.
        f32::from_bits(patches.iter().fold(0, |most, drift| drift.to_bits().max(most)))
    }

    /// Lists the offsets whose scores may exceed the limit.
    #[inline(always)]
    fn select(&self, thresholds: Thresholds, selected: &mut Vec<u32>) {
        selected.resize(self.scores.len(), 0);
        let (slots, mut count) = (&mut selected[..], 0);
        let blocks =
            self.scores.as_chunks::<BLOCK>().0.iter().zip(self.drifts.as_chunks::<BLOCK>().0);
        for (index, (scores, drifts)) in blocks.enumerate() {
            let mut bits = 0u32;
            for lane in 0..BLOCK {
                bits |= u32::from(
                    scores[lane] + thresholds.drift_share * drifts[lane] > thresholds.limit,
                ) << lane;
            }
            while bits != 0 {
                slots[count] = (index * BLOCK) as u32 + bits.trailing_zeros();
                (count, bits) = (count + 1, bits & (bits - 1));
            }
        }
        selected.truncate(count);
    }

    /// Takes the results of a scan, and returns the best score among them.
    pub fn record(&mut self, offsets: &[u32], matches: &[Match]) -> f32 {
        let (scores, drifts, mut peak) = (&mut self.scores[..], &mut self.drifts[..], 0);
        for (&offset, best) in offsets.iter().zip(matches) {
            (scores[offset as usize], drifts[offset as usize]) = (best.score, 0.0);
            peak = best.score.to_bits().max(peak);
        }
        f32::from_bits(peak)
    }

    /// The best score among the four positions next to `offset`.
    pub fn best_around(&self, offset: u32, layout: Layout) -> f32 {
        let score = |at: usize| self.scores.get(at).copied().unwrap_or(0.0);
        let pair = |step: usize| {
            larger(score((offset as usize).wrapping_sub(step)), score(offset as usize + step))
        };
        larger(pair(layout.stride), pair(layout.shape.channels))
    }
}

/// Brings a screen up to date with a window, for filters of at most `norm`, and lists the offsets to
/// scan. It yields the largest drift since the last time.
pub(super) struct Screening<'a> {
    pub screen: &'a mut Screen,
    pub window: &'a [f32],
    pub layout: Layout,
    pub norm: f32,
    pub thresholds: Thresholds,
    pub sums: &'a mut Sums,
    pub selected: &'a mut Vec<u32>,
}

impl pulp::WithSimd for Screening<'_> {
    type Output = f32;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> f32 {
        let moved = self.screen.observe(self.window, self.layout, self.norm, self.sums);
        self.screen.select(self.thresholds, self.selected);
        moved
    }
}

/// `sums[i] = Σₖ values[i + k · shift]` for `k < count`. `values` must extend a block past the last
/// term of any sum that matters.
#[inline(always)]
fn add_shifted(values: &[f32], count: usize, shift: usize, sums: &mut [f32]) {
    for (index, sums) in sums.as_chunks_mut::<BLOCK>().0.iter_mut().enumerate() {
        let mut block = [0.0; BLOCK];
        for k in 0..count {
            let start = index * BLOCK + k * shift;
            let Some(terms) = values.get(start..start + BLOCK) else { break };
            for lane in 0..BLOCK {
                block[lane] += terms[lane];
            }
        }
        *sums = block;
    }
}

/// `sums[i] = Σₖ values[i + k]` for `k < count`, with zeros behind `values`. Each sum is the end of
/// one stretch of `count` values and the start of the next, so nothing is ever subtracted.
fn add_running(values: &[f32], count: usize, sums: &mut [f32]) {
    for (index, sums) in sums.chunks_mut(count).enumerate() {
        let value = |k: usize| values.get(index * count + k).copied().unwrap_or(0.0);
        let mut total: f32 = (sums.len()..count).map(value).sum();
        for (k, sum) in sums.iter_mut().enumerate().rev() {
            total += value(k);
            *sum = total;
        }
        total = 0.0;
        for (k, sum) in sums.iter_mut().enumerate() {
            *sum += total;
            total += value(count + k);
        }
    }
}
