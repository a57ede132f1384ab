//! What the scan in 8 bits needs of an instruction set.

use bytemuck::Pod;

/// The operations of an instruction set.
pub(super) trait Lanes: Copy {
    /// The taps of one filter in a vector: 2 or 4.
    const TAPS: usize;
    /// The filters in a vector.
    const FILTERS: usize = size_of::<Self::Vector>() / Self::TAPS;
    /// What is added to values, where they must be unsigned.
    const OFFSET: u8;
    type Vector: Pod;
    type Sums: Copy;
    /// Words of 32 bits, each with a score in its upper half and a filter in its lower.
    type Keys: Pod;

    fn vectorize(self, work: impl FnOnce());
    /// Sums that start from `correction`, which has a number of [`Self::TAPS`] bytes for each filter.
    fn start(self, correction: Self::Vector) -> Self::Sums;
    fn add(self, sums: Self::Sums, word: u32, taps: Self::Vector) -> Self::Sums;
    /// Raises `keys` by the sums of the filters from `first` on.
    fn raise(self, keys: Self::Keys, sums: Self::Sums, first: u16, nonnegative: bool)
    -> Self::Keys;
    fn largest(self, keys: Self::Keys) -> u32;
}
