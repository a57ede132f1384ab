//! AVX2 and AVX-512, which multiply unsigned by signed bytes and add them in pairs.

#[cfg(target_arch = "x86")]
use std::arch::x86::{__m256i, __m512i};
#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::{__m256i, __m512i};

use bytemuck::cast;
pub(super) use pulp::x86::{V3 as Avx2, V4 as Avx512};

use super::lanes::Lanes;

const COUNTING: [u16; 32] = {
    let (mut numbers, mut index) = ([0; 32], 0);
    while index < 32 {
        numbers[index] = index as u16;
        index += 1;
    }
    numbers
};

impl Lanes for Avx2 {
    const TAPS: usize = 2;
    const OFFSET: u8 = 128;
    type Vector = __m256i;
    type Sums = __m256i;
    type Keys = __m256i;

    #[inline(always)]
    fn vectorize(self, work: impl FnOnce()) {
        Self::vectorize(self, work);
    }

    #[inline(always)]
    fn start(self, correction: __m256i) -> __m256i {
        correction
    }

    #[inline(always)]
    fn add(self, sums: __m256i, word: u32, taps: __m256i) -> __m256i {
        self.avx2._mm256_add_epi16(sums, self.avx2._mm256_maddubs_epi16(cast([word; 8]), taps))
    }

    #[inline(always)]
    fn raise(self, keys: __m256i, sums: __m256i, first: u16, nonnegative: bool) -> __m256i {
        let Self { avx2, .. } = self;
        let [counting, _]: [__m256i; 2] = cast(COUNTING);
        let filters = avx2._mm256_add_epi16(counting, cast([first; 16]));
        let scores = if nonnegative { sums } else { avx2._mm256_abs_epi16(sums) };
        let low = avx2._mm256_unpacklo_epi16(filters, scores);
        let high = avx2._mm256_unpackhi_epi16(filters, scores);
        avx2._mm256_max_epi32(keys, avx2._mm256_max_epi32(low, high))
    }

    #[inline(always)]
    fn largest(self, keys: __m256i) -> u32 {
        cast::<_, [u32; 8]>(keys).into_iter().fold(0, u32::max)
    }
}

impl Lanes for Avx512 {
    const TAPS: usize = 2;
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
        let products = self.avx512bw._mm512_maddubs_epi16(cast([word; 16]), taps);
        self.avx512bw._mm512_add_epi16(sums, products)
    }

    #[inline(always)]
    fn raise(self, keys: __m512i, sums: __m512i, first: u16, nonnegative: bool) -> __m512i {
        let Self { avx512f, avx512bw, .. } = self;
        let filters = avx512bw._mm512_add_epi16(cast(COUNTING), cast([first; 32]));
        let scores = if nonnegative { sums } else { avx512bw._mm512_abs_epi16(sums) };
        let low = avx512bw._mm512_unpacklo_epi16(filters, scores);
        let high = avx512bw._mm512_unpackhi_epi16(filters, scores);
        avx512f._mm512_max_epi32(keys, avx512f._mm512_max_epi32(low, high))
    }

    #[inline(always)]
    fn largest(self, keys: __m512i) -> u32 {
        self.avx512f._mm512_reduce_max_epu32(keys)
    }
}
