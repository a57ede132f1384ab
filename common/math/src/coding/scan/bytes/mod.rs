//! The scan in 8 bits.
//!
//! Filters and windows are scaled and rounded to whole numbers, so that the norm of any filter times
//! that of any patch is below 2¹⁵. By Cauchy and Schwarz each correlation then fits 16 bits, and its
//! partial sums may wrap. Whole numbers add up exactly, so all instruction sets agree.

#[cfg(target_arch = "aarch64")]
mod arm;
mod kernel;
mod lanes;
mod portable;
#[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
mod vnni;
#[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
mod x86;

use self::kernel::Packed;
use super::{Bank, Match, Patches};
use crate::coding::tiles::energy::PatchEnergies;
use crate::coding::tiles::window::WindowLayout;
use crate::simd::{Simd, largest_magnitude};

/// Two products of a tap and an offset value must add up within 16 bits, where AVX2 saturates.
const LARGEST_TAP: f32 = 63.0;
const LARGEST_VALUE: f32 = 127.0;
const LARGEST_SUM: f32 = i16::MAX as f32;
/// This shares the 16 bits about evenly between filters and patches.
const FILTER_NORM: f32 = 150.0;
/// Longer filters would be rounded to little but zeros and ones.
const MOST_TAPS: usize = 2048;
/// The standard deviation of an error of rounding.
const USUAL_ROUNDING: f32 = 0.29;
/// Covers the rounding of the norms themselves.
const MARGIN: f32 = 1.001;
/// So many of its multiply-adds cost as much as one in floating point: 2 with AVX2, and 4 with VNNI.
const SPEED_UP: usize = 3;
/// What it costs to round each value of a window.
const VALUE_COST: usize = 100;

#[derive(Default)]
pub(super) struct Buffers {
    energies: PatchEnergies,
    values: Vec<i8>,
    words: Vec<u32>,
}

/// A dictionary in whole numbers.
pub(super) struct Bytes {
    packed: Packed,
    layout: WindowLayout,
    simd: Simd,
    /// What the filters were multiplied by.
    scale: f32,
    /// The largest norms of a rounded filter, and of its error.
    norm: f32,
    error: f32,
}

impl Bytes {
    pub fn new(bank: &Bank, largest_norm: f32) -> Option<Self> {
        let Bank { layout, simd, .. } = *bank;
        let scale = (LARGEST_TAP / largest_magnitude(&bank.values)).min(FILTER_NORM / largest_norm);
        if layout.shape.taps() > MOST_TAPS || !scale.is_normal() {
            return None;
        }
        let taps: Vec<i8> = bank.values.iter().map(|value| rounded(value * scale)).collect();
        let (mut norm, mut error) = (0.0f32, 0.0f32);
        for (filter, taps) in bank.filters().zip(taps.chunks_exact(layout.shape.taps())) {
            let (mut energy, mut lost) = (0, 0.0);
            for (value, &tap) in filter.iter().zip(taps) {
                energy += i32::from(tap).pow(2);
                lost += (value * scale - f32::from(tap)).powi(2);
            }
            (norm, error) = (norm.max((energy as f32).sqrt()), error.max(lost.sqrt()));
        }
        let packed = Packed::new(simd, &taps, layout, bank.nonnegative);
        Some(Self { packed, layout, simd, scale, norm, error })
    }

    /// What it costs where the exact scan costs `exactly`.
    pub fn cost(&self, exactly: usize) -> usize {
        exactly / SPEED_UP + VALUE_COST * self.layout.longest_window()
    }

    /// Returns a bound on its error, unless its usual error would be beyond `tolerance`, as beside a
    /// hot pixel.
    pub fn scan(
        &self,
        patches: Patches,
        tolerance: f32,
        matches: &mut [Match],
        Buffers { energies, values, words }: &mut Buffers,
    ) -> Option<f32> {
        let Patches { window, offsets } = patches;
        // Rounding can lengthen a patch by this much.
        let slop = 0.5 * (self.layout.shape.taps() as f32).sqrt();
        let (norm, scale) = self.simd.vectorize(
            #[inline(always)]
            || {
                let energies = energies.of(window.iter().copied(), self.layout);
                let largest = offsets.iter().map(|&at| energies[at as usize].to_bits()).max();
                let norm = MARGIN * f32::from_bits(largest.unwrap_or(0)).sqrt();
                let to_fit = (LARGEST_SUM / self.norm - slop) / norm;
                (norm, to_fit.min(LARGEST_VALUE / largest_magnitude(window)))
            },
        );
        let unit = (scale * self.scale).recip();
        let usual = USUAL_ROUNDING * (norm * scale).hypot(self.norm) * unit;
        // The squares of smaller values would have been lost from the norm.
        if !(usual <= tolerance && unit.is_normal() && norm > 1e-15) {
            return None;
        }
        self.simd.vectorize(
            #[inline(always)]
            || {
                values.resize(window.len(), 0);
                values.iter_mut().zip(window).for_each(|(to, value)| *to = rounded(value * scale));
            },
        );
        self.packed.scan(values, offsets, unit, matches, words);
        Some(MARGIN * (self.error * norm * scale + self.norm * slop) * unit)
    }
}

/// The nearest whole number, which must fit. Unlike a cast, this vectorises.
#[inline(always)]
fn rounded(value: f32) -> i8 {
    // Beside this number, the last bit of a float stands for one.
    const SHIFT: f32 = (3 << 22) as f32;
    (value + SHIFT).to_bits() as i8
}
