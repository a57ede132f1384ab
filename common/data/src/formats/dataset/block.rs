//! Boxes within an array whose last axis varies fastest.

use std::ops::Range;

/// A range along each axis.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Block(pub Vec<Range<u64>>);

impl Block {
    pub fn whole(shape: &[u64]) -> Self {
        Self(shape.iter().map(|&len| 0..len).collect())
    }

    /// The cell at a `place` in a grid of cells of this `shape`.
    pub fn cell(place: &[u64], shape: &[u64]) -> Self {
        Self(place.iter().zip(shape).map(|(at, len)| at * len..(at + 1) * len).collect())
    }

    pub fn shape(&self) -> Vec<u64> {
        self.0.iter().map(|range| range.end - range.start).collect()
    }

    pub fn values(&self) -> u64 {
        self.0.iter().map(|range| range.end - range.start).product()
    }

    pub fn contains(&self, place: &[u64]) -> bool {
        place.len() == self.0.len() && self.0.iter().zip(place).all(|(own, at)| own.contains(at))
    }

    /// What it shares with an `other` that it meets.
    pub fn overlap(&self, other: &Self) -> Self {
        let shared = |(a, b): (&Range<u64>, &Range<u64>)| a.start.max(b.start)..a.end.min(b.end);
        Self(self.0.iter().zip(&other.0).map(shared).collect())
    }

    /// The places of the cells that it meets, in a grid of cells of this `shape`.
    pub fn in_grid(&self, shape: &[u64]) -> Self {
        let cells = |(own, &len): (&Range<u64>, _)| own.start / len..own.end.div_ceil(len);
        Self(self.0.iter().zip(shape).map(cells).collect())
    }

    /// Each of its places, in order.
    pub fn places(&self) -> impl Iterator<Item = Vec<u64>> {
        (0..self.values()).map(|mut index| {
            let mut place = vec![0; self.0.len()];
            for (at, range) in place.iter_mut().zip(&self.0).rev() {
                let len = range.end - range.start;
                (*at, index) = (range.start + index % len, index / len);
            }
            place
        })
    }

    /// Where its values lie among those of an `outer` one.
    pub fn runs_in(&self, outer: &Self) -> impl Iterator<Item = Range<u64>> {
        self.runs(outer, self.broken_axes(outer))
    }

    /// Copies what two blocks share, whose values have `size` bytes.
    pub fn copy((from, source): (&Self, &[u8]), (to, target): (&Self, &mut [u8]), size: usize) {
        let shared = from.overlap(to);
        let axes = shared.broken_axes(from).max(shared.broken_axes(to));
        let bytes = |run: Range<u64>| run.start as usize * size..run.end as usize * size;
        for (there, here) in shared.runs(from, axes).zip(shared.runs(to, axes)) {
            target[bytes(here)].copy_from_slice(&source[bytes(there)]);
        }
    }

    /// The number of leading axes along which its values do not follow one another in `outer`.
    fn broken_axes(&self, outer: &Self) -> usize {
        self.0.iter().zip(&outer.0).rposition(|(own, other)| own != other).unwrap_or(0)
    }

    /// One run for each place along so many leading `axes`.
    fn runs(&self, outer: &Self, axes: usize) -> impl Iterator<Item = Range<u64>> {
        let (lens, outer_lens) = (self.shape(), outer.shape());
        let (count, len): (u64, u64) =
            (lens[..axes].iter().product(), lens[axes..].iter().product());
        (0..count).map(move |mut index| {
            let (mut start, mut stride) = (0, 1);
            for axis in (0..lens.len()).rev() {
                let mut at = self.0[axis].start - outer.0[axis].start;
                if axis < axes {
                    (at, index) = (at + index % lens[axis], index / lens[axis]);
                }
                (start, stride) = (start + at * stride, stride * outer_lens[axis]);
            }
            start..start + len
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_put_together_from_cells_has_the_value_of_each_place() {
        let mut rng = fastrand::Rng::with_seed(0);
        let values = |block: &Block| -> Vec<u8> {
            let value = |place: Vec<u64>| place.iter().fold(0, |all, &at| 16 * all + at as u16);
            block.places().flat_map(|place| value(place).to_le_bytes()).collect()
        };
        for axes in (1..=4).cycle().take(200) {
            let range = |start| start..start + 1 + start * 7 % 5;
            let block = Block((0..axes).map(|_| range(rng.u64(..6))).collect());
            let shape: Vec<_> = (0..axes).map(|_| rng.u64(1..6)).collect();
            let mut found = vec![0; 2 * block.values() as usize];
            for cell in block.in_grid(&shape).places().map(|place| Block::cell(&place, &shape)) {
                Block::copy((&cell, &values(&cell)), (&block, &mut found), 2);
            }
            assert_eq!(found, values(&block));
        }
    }
}
