//! NEON, which multiplies signed bytes and adds the products to 16-bit sums.

use std::arch::aarch64::{int8x16_t, int16x8_t, int32x4_t};

use bytemuck::cast;
pub(super) use pulp::aarch64::Neon;

use super::lanes::Lanes;

impl Lanes for Neon {
    const TAPS: usize = 2;
    const OFFSET: u8 = 0;
    type Vector = int8x16_t;
    /// One for each filter and tap.
    type Sums = [int16x8_t; 2];
    type Keys = int32x4_t;

    #[inline(always)]
    fn vectorize(self, work: impl FnOnce()) {
        Self::vectorize(self, work);
    }

    #[inline(always)]
    fn start(self, _: int8x16_t) -> Self::Sums {
        cast([0i16; 16])
    }

    #[inline(always)]
    fn add(self, [low, high]: Self::Sums, word: u32, taps: int8x16_t) -> Self::Sums {
        let (neon, values) = (self.neon, cast([word; 4]));
        let low = neon.vmlal_s8(low, neon.vget_low_s8(values), neon.vget_low_s8(taps));
        [low, neon.vmlal_high_s8(high, values, taps)]
    }

    #[inline(always)]
    fn raise(self, keys: int32x4_t, sums: Self::Sums, first: u16, nonnegative: bool) -> int32x4_t {
        let (neon, counting) = (self.neon, cast([0i16, 1, 2, 3, 4, 5, 6, 7]));
        let filters = neon.vaddq_s16(counting, cast([first; 8]));
        let sums = neon.vpaddq_s16(sums[0], sums[1]);
        let scores = if nonnegative { sums } else { neon.vabsq_s16(sums) };
        let (low, high) = (neon.vzip1q_s16(filters, scores), neon.vzip2q_s16(filters, scores));
        neon.vmaxq_s32(keys, neon.vmaxq_s32(cast(low), cast(high)))
    }

    #[inline(always)]
    fn largest(self, keys: int32x4_t) -> u32 {
        self.neon.vmaxvq_u32(cast(keys))
    }
}
