//! The choice of instruction set, made at run time.

use bytemuck::Pod;
use pulp::{Arch, WithSimd};

/// Loops run over flat blocks of this many values, which vectorise on every instruction set.
pub(crate) const BLOCK: usize = 32;

/// An instruction set that this processor has.
#[derive(Clone, Copy, Debug)]
pub struct Simd {
    name: &'static str,
    /// For scans, which keep one filter in each lane.
    pub(crate) wide: Arch,
    /// For sweeps, which sum across lanes. AVX-512 uses AVX2 here: filter rows rarely fill its
    /// vectors, and the two then give the same bits.
    narrow: Arch,
    /// Only tests turn it off, to reach the scan that AVX-512 has without it.
    #[cfg_attr(not(any(target_arch = "x86", target_arch = "x86_64")), allow(dead_code))]
    pub(crate) may_use_vnni: bool,
}

impl Simd {
    fn new(name: &'static str, wide: Arch, narrow: Arch) -> Self {
        Self { name, wide, narrow, may_use_vnni: true }
    }

    /// Every supported set, fastest first. The last is `portable`.
    pub fn available() -> Vec<Self> {
        let mut sets = Vec::new();
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        if let Some(narrow) = pulp::x86::V3::try_new().map(Arch::V3) {
            if let Some(wide) = pulp::x86::V4::try_new().map(Arch::V4) {
                sets.push(Self::new("avx512", wide, narrow));
            }
            sets.push(Self::new("avx2", narrow, narrow));
        }
        #[cfg(target_arch = "aarch64")]
        if let Some(neon) = pulp::aarch64::Neon::try_new().map(Arch::Neon) {
            sets.push(Self::new("neon", neon, neon));
        }
        sets.push(Self::new("portable", Arch::Scalar, Arch::Scalar));
        sets
    }

    /// The fastest supported set.
    pub fn best() -> Self {
        Self::available()[0]
    }

    /// One of `avx512`, `avx2`, `neon` and `portable`.
    pub fn name(self) -> &'static str {
        self.name
    }

    /// Sets of one class give bit-identical results.
    ///
    /// A set chooses the kernels of coordinate descent alone. FFTs and matrix products always use
    /// the best that the processor has, so the class of `portable` depends on the processor too.
    pub fn class(self) -> &'static str {
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        if self.name == "portable" {
            use std::arch::is_x86_feature_detected as has;
            return match (has!("sse4.1"), has!("avx"), has!("fma"), has!("avx2")) {
                (_, true, true, true) => "portable+avx2",
                (_, true, true, _) => "portable+fma",
                (_, true, ..) => "portable+avx",
                (true, ..) => "portable+sse4.1",
                _ => "portable",
            };
        }
        if self.name == "avx512" { "avx2" } else { self.name }
    }

    pub(crate) fn wide<Op: WithSimd>(self, op: Op) -> Op::Output {
        self.wide.dispatch(op)
    }

    pub(crate) fn narrow<Op: WithSimd>(self, op: Op) -> Op::Output {
        self.narrow.dispatch(op)
    }

    /// Runs plain loops with this set. `work` must be marked to be inlined.
    #[inline(always)]
    pub(crate) fn vectorize<T>(self, work: impl FnOnce() -> T) -> T {
        self.wide.dispatch(work)
    }

    /// Every supported set, and AVX-512 once more without VNNI.
    #[cfg(test)]
    pub(crate) fn with_every_byte_set() -> Vec<Self> {
        let best = Some(Self { may_use_vnni: false, ..Self::best() });
        Self::available().into_iter().chain(best.filter(|simd| simd.name == "avx512")).collect()
    }

    pub(crate) fn wide_lanes(self) -> usize {
        self.wide(Lanes)
    }

    pub(crate) fn narrow_lanes(self) -> usize {
        self.narrow(Lanes)
    }
}

impl PartialEq for Simd {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

struct Lanes;

impl WithSimd for Lanes {
    type Output = usize;

    fn with_simd<S: pulp::Simd>(self, _: S) -> usize {
        S::F32_LANES
    }
}

/// Zeroed floats that start on a cache line, so that no vector load straddles two.
#[derive(Default)]
pub(crate) struct Aligned {
    storage: Vec<f32>,
    range: std::ops::Range<usize>,
}

impl Aligned {
    pub fn zeroed(len: usize) -> Self {
        let storage = vec![0.0; len + 15];
        let start = storage.as_ptr().align_offset(64).min(15);
        Self { storage, range: start..start + len }
    }

    /// Room for `count` vectors, with any contents.
    #[inline(always)]
    pub fn vectors<V: Pod>(&mut self, count: usize) -> &mut [V] {
        let len = count * size_of::<V>() / size_of::<f32>();
        if self.len() < len {
            *self = Self::zeroed(len);
        }
        bytemuck::cast_slice_mut(&mut self[..len])
    }
}

impl std::ops::Deref for Aligned {
    type Target = [f32];

    #[inline(always)]
    fn deref(&self) -> &[f32] {
        &self.storage[self.range.clone()]
    }
}

impl std::ops::DerefMut for Aligned {
    fn deref_mut(&mut self) -> &mut [f32] {
        &mut self.storage[self.range.clone()]
    }
}

/// NaN if any value is. Magnitudes sort like their bits, whose maximum vectorises.
#[inline(always)]
pub(crate) fn largest_magnitude(values: &[f32]) -> f32 {
    f32::from_bits(
        values
            .iter()
            .fold(0, |most, value| value.abs().to_bits().cast_signed().max(most))
            .cast_unsigned(),
    )
}

/// An inner product in single precision, as far as both reach.
#[inline(always)]
pub(crate) fn quick_dot(a: &[f32], b: &[f32]) -> f32 {
    quick_sum(a, b, |a, b| a * b)
}

/// The sum of a `term` for each pair, in an order that vectorises and is the same on every
/// processor.
#[inline(always)]
pub(crate) fn quick_sum(a: &[f32], b: &[f32], term: impl Fn(f32, f32) -> f32) -> f32 {
    let len = a.len().min(b.len());
    let ((blocks, rest), (others, last)) =
        (a[..len].as_chunks::<BLOCK>(), b[..len].as_chunks::<BLOCK>());
    let mut sums = [0.0; BLOCK];
    for (a, b) in blocks.iter().zip(others) {
        for lane in 0..BLOCK {
            sums[lane] += term(a[lane], b[lane]);
        }
    }
    let rest: f32 = rest.iter().zip(last).map(|(&a, &b)| term(a, b)).sum();
    // Adding them up here would make the compiler keep the sums in narrow vectors.
    add_lanes(std::hint::black_box(&sums)) + rest
}

#[inline(always)]
fn add_lanes(sums: &[f32; BLOCK]) -> f32 {
    let eight: [f32; 8] =
        std::array::from_fn(|k| (sums[k] + sums[k + 8]) + (sums[k + 16] + sums[k + 24]));
    ((eight[0] + eight[4]) + (eight[2] + eight[6]))
        + ((eight[1] + eight[5]) + (eight[3] + eight[7]))
}

/// Adds `values` times `factor` to `sums`, as far as both reach.
#[inline(always)]
pub(crate) fn add_scaled(sums: &mut [f32], factor: f32, values: &[f32]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}

/// One instruction, where `f32::max` takes three to look for NaN.
#[inline(always)]
pub(crate) fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

#[inline(always)]
pub(crate) fn smaller(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}
