//! Scans: the filter that correlates best with each of a list of patches.
//!
//! A scan only finds candidates, whose values the sweeps then compute exactly. So where a little
//! rounding does no harm, a [scan in 8 bits](bytes) or [by FFT](spectral) stands in for the
//! [exact one](direct). The choice follows from the shapes and the values, and never from the
//! processor, so that all processors of a class give the same bytes.

mod bytes;
mod direct;
mod spectral;
#[cfg(test)]
mod tests;

use std::slice::ChunksExact;

pub(super) use self::bytes::ByteSet;
use self::bytes::Bytes;
use self::direct::Direct;
use self::spectral::Spectral;
use super::simd::Simd;
use super::window::Layout;
use crate::dictionary::dot;

/// The low bits of a score in floating point carry its filter's index, so one maximum finds both.
/// This perturbs scores by less than 4 parts in a million.
const INDEX_BITS: u32 = 31;
/// Costs count multiply-adds in floating point, for whole vectors of this many filters.
const FILTERS_AT_ONCE: usize = 16;

/// The best filter for one patch.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Match {
    /// The magnitude of the correlation, divided by the weight of its penalty.
    pub score: f32,
    pub filter: u32,
}

impl Match {
    /// Takes a `score` with [`INDEX_BITS`], of one of the filters from `first` on, if it is better.
    #[inline(always)]
    fn improve(&mut self, score: f32, first: u32) {
        let found = Self { score, filter: first & !INDEX_BITS | score.to_bits() & INDEX_BITS };
        *self = std::hint::select_unpredictable(score > self.score, found, *self);
    }
}

/// The best of a patch's `correlations`, as a score with its filter's `indices` in the low bits.
#[inline(always)]
fn top_score<S: pulp::Simd>(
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
pub(super) enum Gains<'a> {
    None,
    /// The square of their values on another window.
    Guide(&'a [f32]),
    /// A factor for each, at [`Scanner::slot`].
    Each(&'a [f32]),
}

/// The filters as they are scanned: each divided by the weight of its penalty.
#[derive(PartialEq)]
pub(super) struct Bank {
    pub values: Vec<f32>,
    pub layout: Layout,
    pub simd: Simd,
    /// Whether only positive correlations count.
    pub nonnegative: bool,
    /// Whether a scan that is not exact may stand in for the exact one.
    pub may_round: bool,
}

impl Bank {
    fn filters(&self) -> ChunksExact<'_, f32> {
        self.values.chunks_exact(self.layout.shape.taps())
    }

    fn largest_norm(&self) -> f32 {
        self.filters().map(|filter| dot(filter, filter)).fold(0.0, f64::max).sqrt() as f32
    }

    /// The bits of a correlation that make its score. With the sign, negative ones never win.
    fn magnitude_bits(&self) -> u32 {
        (u32::MAX >> u32::from(!self.nonnegative)) & !INDEX_BITS
    }
}

/// The patches of one scan.
#[derive(Clone, Copy)]
pub(super) struct Patches<'a> {
    pub window: &'a [f32],
    /// Where each starts, in ascending order.
    pub offsets: &'a [u32],
}

/// Buffers that a thread reuses from tile to tile.
#[derive(Default)]
pub(super) struct Buffers {
    bytes: bytes::Buffers,
    spectral: spectral::Buffers,
}

/// A dictionary packed for each scan that may pay.
pub(super) struct Scanner {
    bank: Bank,
    largest_norm: f32,
    direct: Direct,
    bytes: Option<Bytes>,
    spectral: Option<Spectral>,
    /// What a patch costs the exact scan.
    patch_cost: usize,
}

impl Scanner {
    /// Packs what is quick to pack, without the pool.
    pub fn new(bank: Bank) -> Self {
        let Layout { shape, largest_tile: (rows, columns), .. } = bank.layout;
        let patch_cost = shape.filters.next_multiple_of(FILTERS_AT_ONCE) * shape.taps();
        let (largest_norm, whole_tile) = (bank.largest_norm(), rows * columns * patch_cost);
        let bytes = bank.may_round.then(|| Bytes::new(&bank, largest_norm)).flatten();
        let to_beat = bytes.as_ref().map_or(whole_tile, |bytes| bytes.cost(whole_tile));
        let spectral = Some(Spectral::new(&bank, largest_norm))
            .filter(|spectral| bank.may_round && spectral.fits() && spectral.cost() < to_beat);
        Self { direct: Direct::new(&bank), bank, largest_norm, bytes, spectral, patch_cost }
    }

    /// Packs the rest on the pool. Without this, the first scan would do it alone.
    pub fn prepare(&self) {
        self.spectral.iter().for_each(|spectral| spectral.prepare(&self.bank));
    }

    pub fn bank(&self) -> &Bank {
        &self.bank
    }

    /// Of the filters as they are scanned.
    pub fn largest_norm(&self) -> f32 {
        self.largest_norm
    }

    /// Where [`Gains::Each`] has the factor for the first filter at `offset`. The others follow.
    pub fn slot(&self, offset: u32) -> usize {
        self.direct.slot(offset)
    }

    /// Replaces `matches` with the best filter for each of the `patches`.
    pub fn scan_exactly(&self, patches: Patches, gains: Gains, matches: &mut Vec<Match>) {
        self.direct.scan(patches.window, gains, patches.offsets, cleared(matches, patches));
    }

    /// Does that by the cheapest scan whose usual error is within `tolerance`, and returns a bound
    /// on the error of any score.
    pub fn scan(
        &self,
        patches: Patches,
        tolerance: f32,
        matches: &mut Vec<Match>,
        buffers: &mut Buffers,
    ) -> f32 {
        let (matches, exactly) =
            (cleared(matches, patches), patches.offsets.len() * self.patch_cost);
        let bytes = self.bytes.as_ref().filter(|bytes| bytes.cost(exactly) < exactly);
        let mut by_fft = |to_beat, matches: &mut [Match]| {
            let spectral = self.spectral.as_ref().filter(|spectral| spectral.cost() < to_beat)?;
            spectral.scan(&self.bank, patches, tolerance, matches, &mut buffers.spectral)
        };
        // The scan in 8 bits may decline, and the FFT then has only the exact scan to beat.
        by_fft(bytes.map_or(0, |bytes| bytes.cost(exactly)), matches)
            .or_else(|| bytes?.scan(patches, tolerance, matches, &mut buffers.bytes))
            .or_else(|| by_fft(exactly, matches))
            .unwrap_or_else(|| {
                self.direct.scan(patches.window, Gains::None, patches.offsets, matches);
                0.0
            })
    }
}

fn cleared<'a>(matches: &'a mut Vec<Match>, patches: Patches) -> &'a mut [Match] {
    matches.clear();
    matches.resize(patches.offsets.len(), Match::default());
    matches
}
