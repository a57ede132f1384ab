//! What every scan takes and gives.

use std::slice::ChunksExact;

use crate::Simd;
use crate::coding::tiles::window::WindowLayout;
use crate::dictionary::dot;

/// The low bits of a score in floating point carry its filter's index, so one maximum finds both.
/// This perturbs scores by less than 4 parts in a million.
pub(super) const INDEX_BITS: u32 = 31;
/// Costs count multiply-adds in floating point, for whole vectors of this many filters.
pub(super) const FILTERS_AT_ONCE: usize = 16;

/// The best filter for one patch.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Match {
    /// The magnitude of the correlation, divided by the weight of its penalty.
    pub score: f32,
    pub filter: u32,
}

impl Match {
    /// Takes a `score` with [`INDEX_BITS`], of one of the filters from `first` on, if it is better.
    #[inline(always)]
    pub(super) fn improve(&mut self, score: f32, first: u32) {
        let found = Self { score, filter: first & !INDEX_BITS | score.to_bits() & INDEX_BITS };
        *self = std::hint::select_unpredictable(score > self.score, found, *self);
    }
}

/// The best of a patch's `correlations`, as a score with its filter's `indices` in the low bits.
#[inline(always)]
pub(super) fn top_score<S: pulp::Simd>(
    simd: S,
    correlations: &[S::f32s],
    indices: &[S::u32s],
    magnitude: S::u32s,
) -> f32 {
    let mut top = simd.splat_f32s(0.0);
    for (&correlation, &index) in correlations.iter().zip(indices) {
        let bits = simd.and_u32s(simd.transmute_u32s_f32s(correlation), magnitude);
        top = simd.max_f32s(top, simd.transmute_f32s_u32s(simd.or_u32s(bits, index)));
    }
    simd.reduce_max_f32s(top)
}

/// What the correlations of a window are multiplied by.
#[derive(Clone, Copy)]
pub(crate) enum Gains<'a> {
    None,
    /// The square of their values on another window.
    Guide(&'a [f32]),
    /// A factor for each, at [`Scanner::slot`](super::Scanner::slot).
    Each(&'a [f32]),
}

/// The filters as they are scanned: each divided by the weight of its penalty.
#[derive(PartialEq)]
pub(crate) struct Bank {
    pub values: Vec<f32>,
    pub layout: WindowLayout,
    pub simd: Simd,
    /// Whether only positive correlations count.
    pub nonnegative: bool,
    /// Whether a scan that is not exact may stand in for the exact one.
    pub may_round: bool,
}

impl Bank {
    pub(super) fn filters(&self) -> ChunksExact<'_, f32> {
        self.values.chunks_exact(self.layout.shape.taps())
    }

    #[inline(always)]
    pub fn filter(&self, index: usize) -> &[f32] {
        &self.values[index * self.layout.shape.taps()..][..self.layout.shape.taps()]
    }

    pub(super) fn largest_norm(&self) -> f32 {
        self.filters().map(|filter| dot(filter, filter)).fold(0.0, f64::max).sqrt() as f32
    }

    /// The bits of a correlation that make its score. With the sign, negative ones never win.
    pub(super) fn magnitude_bits(&self) -> u32 {
        (u32::MAX >> u32::from(!self.nonnegative)) & !INDEX_BITS
    }
}

/// The patches of one scan.
#[derive(Clone, Copy)]
pub(crate) struct Patches<'a> {
    pub window: &'a [f32],
    /// Where each starts, in ascending order.
    pub offsets: &'a [u32],
}
