//! Plain loops over 16-bit numbers, which compilers vectorise.

use super::lanes::Lanes;

#[derive(Clone, Copy, Debug)]
pub(super) struct Portable;

impl Lanes for Portable {
    const TAPS: usize = 2;
    const OFFSET: u8 = 0;
    type Vector = [i8; 16];
    /// One for each filter and tap.
    type Sums = [i16; 16];
    type Keys = u32;

    fn vectorize(self, work: impl FnOnce()) {
        work();
    }

    #[inline(always)]
    fn start(self, _: [i8; 16]) -> [i16; 16] {
        [0; 16]
    }

    #[inline(always)]
    fn add(self, mut sums: [i16; 16], word: u32, taps: [i8; 16]) -> [i16; 16] {
        let values: [i8; 16] = bytemuck::cast([word.to_le(); 4]);
        for lane in 0..16 {
            sums[lane] = sums[lane].wrapping_add(i16::from(values[lane]) * i16::from(taps[lane]));
        }
        sums
    }

    #[inline(always)]
    fn raise(self, keys: u32, sums: [i16; 16], first: u16, nonnegative: bool) -> u32 {
        let key = |(&[even, odd], filter): (&[i16; 2], u32)| {
            let sum = i32::from(even.wrapping_add(odd));
            (if nonnegative { sum } else { sum.abs() }) << 16 | filter.cast_signed()
        };
        let found = sums.as_chunks().0.iter().zip(u32::from(first)..).map(key);
        found.fold(keys.cast_signed(), i32::max).cast_unsigned()
    }

    #[inline(always)]
    fn largest(self, keys: u32) -> u32 {
        keys
    }
}
