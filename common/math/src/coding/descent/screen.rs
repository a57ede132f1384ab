//! Screening: which positions of a tile are worth scanning again.
//!
//! A correlation moves by at most `‖d‖ · ‖Δr‖` over its patch. Each position keeps its best score
//! when last scanned and that drift since, and is scanned again only when their sum could pass λ.
//! Before the first scan both are taken from a residual of zero.

use crate::Region;
use crate::coding::scan::Match;
use crate::coding::tiles::energy::PatchEnergies;
use crate::coding::tiles::window::WindowLayout;
use crate::simd::{BLOCK, larger, largest_magnitude};

/// Errors of rounding are mostly far below their bound, but a faint wave beside a hot pixel is rounded
/// away altogether. So a bound counts as drift once it is this many times what scans may usually err by.
const BOUND_OVER_USUAL: f32 = 16.0;

/// What a scan looks for, and what it may overlook.
#[derive(Clone, Copy)]
pub(super) struct Thresholds {
    /// The share of the worst-case drift to reckon with. Only 1 is safe.
    pub drift_share: f32,
    /// Scores above this violate optimality.
    pub lambda: f32,
    /// Scores up to this may go unnoticed.
    pub limit: f32,
    /// The usual error that scores may have. Only 0 is safe.
    pub rounding: f32,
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
    /// A bound on the errors of the scores, which the drifts do not include yet.
    rounding: f32,
}

impl Screen {
    pub fn new(region: Region, layout: WindowLayout) -> Self {
        let len = layout.offsets_within(layout.len(region));
        let mut scores = vec![f32::NEG_INFINITY; len];
        layout.offsets(region).for_each(|offset| scores[offset as usize] = 0.0);
        let (seen, drifts) = (vec![0.0; layout.len(region)], vec![0.0; len]);
        Self { seen, scores, drifts, gains: None, rounding: 0.0 }
    }

    /// Takes the largest inverse weight at each offset.
    pub fn weigh(&mut self, largest: impl Iterator<Item = (u32, f32)>) {
        let gains = self.gains.insert(vec![0.0; self.scores.len()]);
        largest.for_each(|(offset, gain)| gains[offset as usize] = gain);
    }

    /// Adds the drift up to `window`, and returns the largest addition.
    #[inline(always)]
    fn observe(
        &mut self,
        window: &[f32],
        layout: WindowLayout,
        norm: f32,
        sums: &mut PatchEnergies,
    ) -> f32 {
        if self.seen == window {
            return 0.0;
        }
        let patches = sums.of(window.iter().zip(&self.seen).map(|(new, old)| new - old), layout);
        self.seen.copy_from_slice(window);

        patches.iter_mut().for_each(|energy| *energy = energy.sqrt() * norm);
        if let Some(gains) = &self.gains {
            patches.iter_mut().zip(gains).for_each(|(drift, gain)| *drift *= gain);
        }
        self.drifts.iter_mut().zip(&*patches).for_each(|(total, drift)| *total += drift);
        largest_magnitude(patches)
    }

    /// Lists the offsets whose scores may exceed the limit.
    #[inline(always)]
    fn select(&mut self, thresholds: Thresholds, selected: &mut Vec<u32>) {
        if self.rounding > BOUND_OVER_USUAL * thresholds.rounding {
            let rounding = std::mem::take(&mut self.rounding);
            self.drifts.iter_mut().for_each(|drift| *drift += rounding);
        }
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

    /// Takes the results of a scan, which are right to within `rounding`, and returns the best score.
    pub fn record(&mut self, offsets: &[u32], matches: &[Match], rounding: f32) -> f32 {
        self.rounding = self.rounding.max(rounding);
        let (scores, drifts, mut peak) = (&mut self.scores[..], &mut self.drifts[..], 0);
        for (&offset, best) in offsets.iter().zip(matches) {
            (scores[offset as usize], drifts[offset as usize]) = (best.score, 0.0);
            peak = best.score.to_bits().max(peak);
        }
        f32::from_bits(peak)
    }

    /// The best score among the four positions next to `offset`.
    pub fn best_around(&self, offset: u32, layout: WindowLayout) -> f32 {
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
    pub layout: WindowLayout,
    pub norm: f32,
    pub thresholds: Thresholds,
    pub sums: &'a mut PatchEnergies,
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
