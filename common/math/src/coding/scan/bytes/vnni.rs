//! AVX-512 with VNNI, which multiplies and adds four bytes at once.
//!
//! `pulp` has no safe form of that instruction, so this module holds the crate's only `unsafe`.

#![allow(unsafe_code)]

#[cfg(target_arch = "x86")]
use std::arch::x86::{__m512i, _mm512_dpbusd_epi32};
#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::{__m512i, _mm512_dpbusd_epi32};

use bytemuck::cast;

use super::lanes::Lanes;

pulp::simd_type! {
    /// A value of this type proves that the processor has these features.
    pub(super) struct Vnni {
        avx512f: "avx512f",
        avx512bw: "avx512bw",
        avx512vl: "avx512vl",
        avx512vnni: "avx512vnni",
    }
}

impl Lanes for Vnni {
    const TAPS: usize = 4;
    const OFFSET: u8 = 128;
    type Vector = __m512i;
    type Sums = __m512i;
    type Keys = __m512i;

    #[inline(always)]
    fn vectorize(self, work: impl FnOnce()) {
        Self::vectorize(self, work);
    }

    #[inline(always)]
    fn start(self, correction: __m512i) -> __m512i {
        correction
    }

    #[inline(always)]
    fn add(self, sums: __m512i, word: u32, taps: __m512i) -> __m512i {
        // SAFETY: the instruction touches no memory, and needs only `avx512vnni`. `self` was made by
        // `try_new`, which has found that feature.
        unsafe { _mm512_dpbusd_epi32(sums, cast([word; 16]), taps) }
    }

    #[inline(always)]
    fn raise(self, keys: __m512i, sums: __m512i, first: u16, nonnegative: bool) -> __m512i {
        let Self { avx512f, .. } = self;
        let counting = cast([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]);
        let filters = avx512f._mm512_add_epi32(counting, cast([u32::from(first); 16]));
        let scores = if nonnegative { sums } else { avx512f._mm512_abs_epi32(sums) };
        let found = avx512f._mm512_or_si512(avx512f._mm512_slli_epi32::<16>(scores), filters);
        avx512f._mm512_max_epi32(keys, found)
    }

    #[inline(always)]
    fn largest(self, keys: __m512i) -> u32 {
        self.avx512f._mm512_reduce_max_epu32(keys)
    }
}
