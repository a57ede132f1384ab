//! The exact scan, which takes each correlation as a sum of products in floating point.
//!
//! Filters lie across vector lanes and a few patches share each load of them, so the loop is bound
//! by multiply-adds. Patches need not be neighbours, which lets the caller screen pixel by pixel.
//! The [scan of low rank](super::projected) goes through patches and filters in the same way.

use bytemuck::Zeroable;
use pulp::WithSimd;

use super::bank::{INDEX_BITS, top_score};
use super::{Bank, Gains, Match};
use crate::simd::{Aligned, Simd};

/// A dictionary packed for scanning.
pub(super) struct Direct {
    simd: Simd,
    /// Ordered by block of filters, tap, and filter within the block. The last block may be a
    /// single vector.
    blocks: Aligned,
    /// The number of filters, with those that fill the last block.
    pub padded: usize,
    channels: usize,
    /// The offset of each tap from the start of a patch.
    taps: Vec<u32>,
    span: usize,
    magnitude: u32,
}

/// A way to correlate patches with filters that lie across lanes.
pub(super) trait Correlate {
    /// For the patches of `window` at these `starts`, and the block at the `first` vector of
    /// filters.
    fn correlate<S: pulp::Simd, const PATCHES: usize, const VECTORS: usize>(
        &self,
        simd: S,
        first: usize,
        window: &[f32],
        starts: [u32; PATCHES],
    ) -> [[S::f32s; VECTORS]; PATCHES];
}

/// How many vectors make a block of filters.
pub(super) const fn vectors_per_block(lanes: usize) -> usize {
    if lanes == 1 { 8 } else { 2 }
}

impl Direct {
    pub fn new(bank: &Bank) -> Self {
        let Bank { layout, simd, .. } = *bank;
        let shape = layout.shape;
        let (lanes, block) =
            (simd.wide_lanes(), simd.wide_lanes() * vectors_per_block(simd.wide_lanes()));
        let padded = shape.filters.next_multiple_of(if lanes == 1 { block } else { lanes });
        let mut blocks = Aligned::zeroed(padded * shape.taps());
        for (m, filter) in bank.filters().enumerate() {
            let first = m - m % block;
            for (tap, &value) in filter.iter().enumerate() {
                blocks[first * shape.taps() + tap * block.min(padded - first) + m % block] = value;
            }
        }
        let offset = |tap| (tap / shape.row() * layout.stride + tap % shape.row()) as u32;
        let (taps, span) = ((0..shape.taps()).map(offset).collect(), layout.span());
        let magnitude = bank.magnitude_bits();
        Self { simd, blocks, padded, channels: shape.channels, taps, span, magnitude }
    }

    /// Where [`Gains::Each`] has the factor for the first filter at `offset`. The others follow.
    pub fn slot(&self, offset: u32) -> usize {
        offset as usize / self.channels * self.padded
    }

    pub fn scan(&self, window: &[f32], gains: Gains, offsets: &[u32], matches: &mut [Match]) {
        self.scan_by(self, window, gains, offsets, matches);
    }

    /// The same with another `kernel`, for which the `window` and any guide are meant.
    pub fn scan_by(
        &self,
        kernel: &impl Correlate,
        window: &[f32],
        gains: Gains,
        offsets: &[u32],
        matches: &mut [Match],
    ) {
        self.simd.wide(Scan { scanner: self, kernel, window, gains, offsets, matches });
    }
}

struct Scan<'a, K> {
    scanner: &'a Direct,
    kernel: &'a K,
    window: &'a [f32],
    gains: Gains<'a>,
    offsets: &'a [u32],
    matches: &'a mut [Match],
}

impl<K: Correlate> WithSimd for Scan<'_, K> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(mut self, simd: S) {
        let (vectors, block) =
            (self.scanner.padded / S::F32_LANES, vectors_per_block(S::F32_LANES));
        for first in (0..vectors).step_by(block) {
            // As many running sums as the registers hold.
            match (S::F32_LANES, vectors - first) {
                (1, _) => self.run::<S, 4, { vectors_per_block(1) }>(simd, first),
                (_, 1) => self.run::<S, 8, 1>(simd, first),
                (8, _) => self.run::<S, 6, { vectors_per_block(8) }>(simd, first),
                _ => self.run::<S, 8, { vectors_per_block(16) }>(simd, first),
            }
        }
    }
}

impl<K: Correlate> Scan<'_, K> {
    /// Scans with the block that starts at the `first` vector of filters.
    #[inline(always)]
    fn run<S: pulp::Simd, const PATCHES: usize, const VECTORS: usize>(
        &mut self,
        simd: S,
        first: usize,
    ) {
        let Self { scanner, kernel, window, gains, offsets, .. } = *self;
        let counting: [u32; INDEX_BITS as usize + 1] = std::array::from_fn(|index| index as u32);
        let (counting, _) = S::as_simd_u32s(&counting);
        let magnitude = simd.splat_u32s(scanner.magnitude);
        let indices = &counting[first % counting.len()..][..VECTORS];
        let first_filter = (first * S::F32_LANES) as u32;
        for (offsets, matches) in offsets.chunks(PATCHES).zip(self.matches.chunks_mut(PATCHES)) {
            let mut starts = [offsets[0]; PATCHES];
            match offsets.try_into() {
                Ok(full) => starts = full,
                Err(_) => starts[..offsets.len()].copy_from_slice(offsets),
            }
            let mut sums = kernel.correlate::<S, PATCHES, VECTORS>(simd, first, window, starts);
            match gains {
                Gains::None => {}
                Gains::Guide(guide) => {
                    let guides =
                        kernel.correlate::<S, PATCHES, VECTORS>(simd, first, guide, starts);
                    for (sum, &g) in sums.as_flattened_mut().iter_mut().zip(guides.as_flattened()) {
                        *sum = simd.mul_f32s(*sum, simd.mul_f32s(g, g));
                    }
                }
                Gains::Each(gains) => {
                    for (sums, start) in sums.iter_mut().zip(starts) {
                        let (gains, _) = S::as_simd_f32s(&gains[scanner.slot(start)..]);
                        for (sum, &gain) in sums.iter_mut().zip(&gains[first..]) {
                            *sum = simd.mul_f32s(*sum, gain);
                        }
                    }
                }
            }
            let mut scores = [0.0; PATCHES];
            for (score, sums) in scores.iter_mut().zip(sums) {
                *score = top_score(simd, &sums, indices, magnitude);
            }
            for (best, score) in matches.iter_mut().zip(scores) {
                best.improve(score, first_filter);
            }
        }
    }
}

impl Correlate for Direct {
    #[inline(always)]
    fn correlate<S: pulp::Simd, const PATCHES: usize, const VECTORS: usize>(
        &self,
        simd: S,
        first: usize,
        window: &[f32],
        starts: [u32; PATCHES],
    ) -> [[S::f32s; VECTORS]; PATCHES] {
        let block = &S::as_simd_f32s(&self.blocks).0[first * self.taps.len()..];
        let block = &block.as_chunks::<VECTORS>().0[..self.taps.len()];
        // Slices of one length let a single bounds check per tap serve all patches.
        let mut patches = [&window[..self.span]; PATCHES];
        for (patch, start) in patches.iter_mut().zip(starts) {
            *patch = &window[start as usize..][..self.span];
        }
        let mut sums = [[S::f32s::zeroed(); VECTORS]; PATCHES];
        for (&tap, filters) in self.taps.iter().zip(block) {
            for patch in 0..PATCHES {
                let value = simd.splat_f32s(patches[patch][tap as usize]);
                for vector in 0..VECTORS {
                    sums[patch][vector] =
                        simd.mul_add_e_f32s(value, filters[vector], sums[patch][vector]);
                }
            }
        }
        sums
    }
}
