//! The loop of the scan in 8 bits, written once over what each instruction set can do.
//!
//! A vector holds a few neighbouring taps of several filters. It meets a word with as many
//! neighbouring values of a patch, which is repeated for each filter.

#[cfg(target_arch = "aarch64")]
use super::arm::Neon;
use super::lanes::Lanes;
use super::portable::Portable;
#[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
use super::{
    vnni::Vnni,
    x86::{Avx2, Avx512},
};
use crate::coding::scan::Match;
use crate::coding::tiles::window::WindowLayout;
use crate::simd::{Aligned, Simd};

/// Vectors of filters that are worked on together. The last block may have one.
const BLOCK: usize = 2;

/// An instruction set for whole numbers that this processor has.
#[derive(Clone, Copy, Debug)]
enum ByteSet {
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    Vnni(Vnni),
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    Avx512(Avx512),
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    Avx2(Avx2),
    #[cfg(target_arch = "aarch64")]
    Neon(Neon),
    Portable(Portable),
}

/// Evaluates `$work` with the `$lanes` of a set, and as many `$patches` as its registers hold sums for.
macro_rules! with_lanes {
    ($set:expr, |$lanes:ident, $patches:ident| $work:expr) => {
        with_lanes!(@match $set, $lanes, $patches, $work,
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))] Vnni 8,
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))] Avx512 8,
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))] Avx2 6,
            #[cfg(target_arch = "aarch64")] Neon 6,
            Portable 3)
    };
    (@match $set:expr, $lanes:ident, $patches:ident, $work:expr, $($(#[$on:meta])? $name:ident $count:literal),*) => {
        match $set {
            $($(#[$on])? ByteSet::$name($lanes) => {
                const $patches: usize = $count;
                $work
            })*
        }
    };
}

impl ByteSet {
    /// The fastest that goes with `simd`.
    fn beside(set: Simd) -> Self {
        match set.wide {
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            pulp::Arch::V4(simd) => {
                Vnni::try_new().filter(|_| set.may_use_vnni).map_or(Self::Avx512(simd), Self::Vnni)
            }
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            pulp::Arch::V3(simd) => Self::Avx2(simd),
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon(simd) => Self::Neon(simd),
            _ => Self::Portable(Portable),
        }
    }
}

/// Filters in whole numbers, packed for one set.
pub(super) struct Packed {
    set: ByteSet,
    /// Ordered by block, step and vector. Each block's first step undoes [`Lanes::OFFSET`].
    blocks: Aligned,
    vectors: usize,
    /// The offset of each step from the start of a patch.
    steps: Vec<u32>,
    span: usize,
    nonnegative: bool,
}

impl Packed {
    /// `taps` is laid out like a dictionary.
    pub fn new(simd: Simd, taps: &[i8], layout: WindowLayout, nonnegative: bool) -> Self {
        let set = ByteSet::beside(simd);
        let (blocks, vectors, steps) =
            with_lanes!(set, |lanes, _PATCHES| pack(lanes, taps, layout));
        Self { set, blocks, vectors, steps, span: layout.span(), nonnegative }
    }

    /// Scores are sums times `unit`.
    pub fn scan(
        &self,
        window: &[i8],
        offsets: &[u32],
        unit: f32,
        matches: &mut [Match],
        words: &mut Vec<u32>,
    ) {
        with_lanes!(self.set, |lanes, PATCHES| lanes.vectorize(
            #[inline(always)]
            || {
                spread(lanes, window, words);
                self.run::<_, PATCHES>(lanes, words, offsets, unit, matches);
            }
        ));
    }

    #[inline(always)]
    fn run<L: Lanes, const PATCHES: usize>(
        &self,
        lanes: L,
        words: &[u32],
        offsets: &[u32],
        unit: f32,
        matches: &mut [Match],
    ) {
        let len = self.steps.len() + 1;
        let blocks: &[L::Vector] = &bytemuck::cast_slice(&self.blocks)[..self.vectors * len];
        for (offsets, matches) in offsets.chunks(PATCHES).zip(matches.chunks_mut(PATCHES)) {
            // Slices of one length let a single bounds check per step serve all patches.
            let mut patches = [&words[..self.span]; PATCHES];
            for (index, patch) in patches.iter_mut().enumerate() {
                *patch = &words[offsets[index.min(offsets.len() - 1)] as usize..][..self.span];
            }
            let mut keys = [bytemuck::Zeroable::zeroed(); PATCHES];
            for (index, block) in blocks.chunks(BLOCK * len).enumerate() {
                let first = index * BLOCK * L::FILTERS;
                match block.len() == len {
                    true => self.block::<L, PATCHES, 1>(lanes, block, first, patches, &mut keys),
                    false => {
                        self.block::<L, PATCHES, BLOCK>(lanes, block, first, patches, &mut keys)
                    }
                }
            }
            for (best, keys) in matches.iter_mut().zip(keys) {
                let key = lanes.largest(keys);
                *best = Match { score: (key >> 16) as f32 * unit, filter: key & 0xffff };
            }
        }
    }

    #[inline(always)]
    fn block<L: Lanes, const PATCHES: usize, const VECTORS: usize>(
        &self,
        lanes: L,
        block: &[L::Vector],
        first: usize,
        patches: [&[u32]; PATCHES],
        keys: &mut [L::Keys; PATCHES],
    ) {
        let (corrections, block) =
            block.as_chunks::<VECTORS>().0.split_first().expect("a block has a first step");
        let mut starts = [lanes.start(corrections[0]); VECTORS];
        for vector in 1..VECTORS {
            starts[vector] = lanes.start(corrections[vector]);
        }
        let mut sums = [starts; PATCHES];
        for (&step, taps) in self.steps.iter().zip(block) {
            for patch in 0..PATCHES {
                let word = patches[patch][step as usize];
                for vector in 0..VECTORS {
                    sums[patch][vector] = lanes.add(sums[patch][vector], word, taps[vector]);
                }
            }
        }
        for (keys, sums) in keys.iter_mut().zip(sums) {
            for (vector, sums) in sums.into_iter().enumerate() {
                let first = (first + vector * L::FILTERS) as u16;
                *keys = lanes.raise(*keys, sums, first, self.nonnegative);
            }
        }
    }
}

/// Returns the blocks, their number of vectors, and the steps.
fn pack<L: Lanes>(_: L, taps: &[i8], layout: WindowLayout) -> (Aligned, usize, Vec<u32>) {
    let (shape, size) = (layout.shape, size_of::<L::Vector>());
    let row =
        |row| (0..shape.row()).step_by(L::TAPS).map(move |at| (row * layout.stride + at) as u32);
    let steps: Vec<u32> = (0..shape.height).flat_map(row).collect();
    let (vectors, len) = (shape.filters.div_ceil(L::FILTERS), steps.len() + 1);
    let mut blocks = Aligned::zeroed(vectors * len * size / size_of::<f32>());
    let bytes: &mut [i8] = bytemuck::cast_slice_mut(&mut blocks);
    for (m, filter) in taps.chunks_exact(shape.taps()).enumerate() {
        let first = m / L::FILTERS / BLOCK * BLOCK;
        let own = &mut bytes[first * len * size + (m - first * L::FILTERS) * L::TAPS..];
        let mut slots = own.chunks_mut(BLOCK.min(vectors - first) * size);
        let sum: i32 = filter.iter().map(|&tap| i32::from(tap)).sum();
        let correction = (-i32::from(L::OFFSET) * sum).to_le_bytes().map(u8::cast_signed);
        slots.next().expect("a first step")[..L::TAPS].copy_from_slice(&correction[..L::TAPS]);
        for row in filter.chunks_exact(shape.row()) {
            for (taps, slot) in row.chunks(L::TAPS).zip(&mut slots) {
                slot.iter_mut().zip(taps).for_each(|(slot, &tap)| *slot = tap);
            }
        }
    }
    (blocks, vectors, steps)
}

/// Makes the word that starts at each value, so that the loop has only to load it.
#[inline(always)]
fn spread<L: Lanes>(_: L, window: &[i8], words: &mut Vec<u32>) {
    let len = window.len() - (L::TAPS - 1);
    words.resize(len, 0);
    let shifted = |byte: usize| &window[byte % L::TAPS..][..len];
    let (words, bytes) = (&mut words[..len], [shifted(0), shifted(1), shifted(2), shifted(3)]);
    for at in 0..len {
        let byte =
            |byte: usize| u32::from(bytes[byte][at].cast_unsigned() ^ L::OFFSET) << (8 * byte);
        words[at] = byte(0) | byte(1) | byte(2) | byte(3);
    }
}
