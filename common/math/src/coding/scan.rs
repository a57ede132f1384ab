//! The scan kernel: the filter that correlates best with each of a list of patches.
//!
//! Filters lie across vector lanes and a few patches share each load of them, so the loop is bound
//! by multiply-adds. Patches need not be neighbours, which lets the caller screen pixel by pixel.

use bytemuck::Zeroable;
use pulp::WithSimd;

use super::simd::{Aligned, Simd};
use super::window::Layout;
use crate::Dictionary;

/// The low bits of a score carry its filter's index, so one maximum finds both. This perturbs
/// scores by less than 4 parts in a million.
const INDEX_BITS: u32 = 31;

/// The best filter for one patch.
#[derive(Clone, Copy, Default)]
pub(super) struct Match {
    /// The magnitude of the correlation, divided by the weight of its penalty.
    pub score: f32,
    pub filter: u32,
}

/// A dictionary packed for scanning.
pub(super) struct Scanner {
    simd: Simd,
    /// Ordered by block of filters, tap, and filter within the block.
    blocks: Aligned,
    /// The offset of each tap from the start of a patch.
    taps: Vec<u32>,
    span: usize,
}

/// How many vectors make a block of filters.
const fn vectors_per_block(lanes: usize) -> usize {
    if lanes == 1 { 8 } else { 2 }
}

impl Scanner {
    pub fn new(dictionary: &Dictionary, layout: Layout, simd: Simd) -> Self {
        let shape = dictionary.shape();
        let block = simd.wide_lanes() * vectors_per_block(simd.wide_lanes());
        let mut blocks = Aligned::zeroed(shape.filters.next_multiple_of(block) * shape.taps());
        for (m, filter) in dictionary.filters().enumerate() {
            for (tap, &value) in filter.iter().enumerate() {
                blocks[(m / block * shape.taps() + tap) * block + m % block] = value;
            }
        }
        let offset = |tap| (tap / shape.row() * layout.stride + tap % shape.row()) as u32;
        Self { simd, blocks, taps: (0..shape.taps()).map(offset).collect(), span: layout.span() }
    }

    /// Replaces `matches` with the best filter for the patch at each of `offsets` in `window`.
    /// With a `guide`, each correlation is multiplied by the square of the guide's.
    pub fn scan(
        &self,
        window: &[f32],
        guide: Option<&[f32]>,
        offsets: &[u32],
        matches: &mut Vec<Match>,
    ) {
        matches.clear();
        matches.resize(offsets.len(), Match::default());
        self.simd.wide(Scan { scanner: self, window, guide, offsets, matches });
    }
}

struct Scan<'a> {
    scanner: &'a Scanner,
    window: &'a [f32],
    guide: Option<&'a [f32]>,
    offsets: &'a [u32],
    matches: &'a mut [Match],
}

impl WithSimd for Scan<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, simd: S) {
        // As many running sums as the registers hold.
        match S::F32_LANES {
            1 => self.run::<S, 4, { vectors_per_block(1) }>(simd),
            8 => self.run::<S, 6, { vectors_per_block(8) }>(simd),
            _ => self.run::<S, 8, { vectors_per_block(16) }>(simd),
        }
    }
}

impl Scan<'_> {
    #[inline(always)]
    fn run<S: pulp::Simd, const PATCHES: usize, const VECTORS: usize>(self, simd: S) {
        let Self { scanner, window, guide, offsets, matches } = self;
        let counting: [u32; INDEX_BITS as usize + 1] = std::array::from_fn(|index| index as u32);
        let (counting, _) = S::as_simd_u32s(&counting);
        let magnitude = simd.splat_u32s(i32::MAX as u32 & !INDEX_BITS);
        let (blocks, _) = S::as_simd_f32s(&scanner.blocks).0.as_chunks::<VECTORS>();

        for (index, block) in blocks.chunks_exact(scanner.taps.len()).enumerate() {
            let indices = &counting[index * VECTORS % counting.len()..][..VECTORS];
            let first_filter = (index * VECTORS * S::F32_LANES) as u32 & !INDEX_BITS;
            for (offsets, matches) in offsets.chunks(PATCHES).zip(matches.chunks_mut(PATCHES)) {
                let mut starts = [offsets[0]; PATCHES];
                match offsets.try_into() {
                    Ok(full) => starts = full,
                    Err(_) => starts[..offsets.len()].copy_from_slice(offsets),
                }
                let mut sums = correlate(simd, scanner, block, window, starts);
                if let Some(guide) = guide {
                    let guides = correlate(simd, scanner, block, guide, starts);
                    for (sum, &g) in sums.as_flattened_mut().iter_mut().zip(guides.as_flattened()) {
                        *sum = simd.mul_f32s(*sum, simd.mul_f32s(g, g));
                    }
                }
                let mut scores = [0.0; PATCHES];
                for (score, sums) in scores.iter_mut().zip(sums) {
                    let mut top = simd.splat_f32s(0.0);
                    for (sum, &index) in sums.into_iter().zip(indices) {
                        let bits = simd.and_u32s(simd.transmute_u32s_f32s(sum), magnitude);
                        top =
                            simd.max_f32s(top, simd.transmute_f32s_u32s(simd.or_u32s(bits, index)));
                    }
                    *score = simd.reduce_max_f32s(top);
                }
                for (best, score) in matches.iter_mut().zip(scores) {
                    let found =
                        Match { score, filter: first_filter | score.to_bits() & INDEX_BITS };
                    *best = std::hint::select_unpredictable(score > best.score, found, *best);
                }
            }
        }
    }
}

#[inline(always)]
fn correlate<S: pulp::Simd, const PATCHES: usize, const VECTORS: usize>(
    simd: S,
    scanner: &Scanner,
    block: &[[S::f32s; VECTORS]],
    window: &[f32],
    starts: [u32; PATCHES],
) -> [[S::f32s; VECTORS]; PATCHES] {
    // Slices of one length let a single bounds check per tap serve all patches.
    let mut patches = [&window[..scanner.span]; PATCHES];
    for (patch, start) in patches.iter_mut().zip(starts) {
        *patch = &window[start as usize..][..scanner.span];
    }
    let mut sums = [[S::f32s::zeroed(); VECTORS]; PATCHES];
    for (&tap, filters) in scanner.taps.iter().zip(block) {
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
