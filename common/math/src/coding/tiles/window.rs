//! Tiles of coefficient positions, and their windows: private copies of the pixels they touch.
//!
//! Copying a window in and out is cheap next to the work done on it. In return the kernels run in
//! the first-level cache and never meet an edge, and tiles with disjoint windows run in parallel.

use std::ops::Range;

use ndarray::Array3;

use crate::simd::BLOCK;
use crate::values::{flat, flat_mut};
use crate::{Region, Shape};

/// The side of a tile. Larger ones leave the first-level cache, and skip less of what is settled.
const SIDE: usize = 32;
/// The length of a tile of a signal.
const LENGTH: usize = 2048;
/// The most values in the windows of a cramped grid.
const MOST_CRAMPED: usize = 1 << 26;

/// The memory layout that all windows of one problem share.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct WindowLayout {
    pub shape: Shape,
    /// The distance between rows, in values.
    pub stride: usize,
    /// The most rows and the most columns that a tile has.
    pub largest_tile: (usize, usize),
}

/// Cuts a grid into tiles, in groups whose windows do not overlap.
pub(crate) fn partition(grid: (usize, usize), shape: Shape) -> (WindowLayout, Vec<Vec<Region>>) {
    let width = if grid.0 == 1 { (LENGTH / shape.channels).max(SIDE) } else { SIDE };
    let (rows, columns) = (cut(grid.0, shape.height, SIDE), cut(grid.1, shape.width, width));
    let [tallest, widest] =
        [&rows, &columns].map(|cuts| cuts.iter().flatten().map(Range::len).max().unwrap_or(0));
    let region = |r: &Range<usize>, c: &Range<usize>| Region {
        top: r.start,
        left: c.start,
        height: r.len(),
        width: c.len(),
    };
    let mut groups = Vec::new();
    for rows in &rows {
        for columns in &columns {
            groups.push(rows.iter().flat_map(|r| columns.iter().map(|c| region(r, c))).collect());
        }
    }
    (WindowLayout::new(shape, (tallest, widest)), groups)
}

/// Whether a grid is so little larger than large filters that it has a great many tiny tiles, whose
/// windows would take far more memory than the signal.
pub(crate) fn is_cramped(grid: (usize, usize), shape: Shape) -> bool {
    let tiles = |extent: usize, filter: usize| extent.div_ceil(extent - filter + 1);
    tiles(grid.0, shape.height) * tiles(grid.1, shape.width) * shape.taps() > MOST_CRAMPED
}

/// Cuts one circular axis into intervals, in groups that stay apart when extended by a filter.
fn cut(extent: usize, filter: usize, side: usize) -> Vec<Vec<Range<usize>>> {
    // A window must not wrap round onto itself.
    let longest = side.max(2 * filter).min(extent - filter + 1);
    let count = extent.div_ceil(longest);
    let reaches_only_the_next = extent / count >= filter - 1;
    let mut groups: Vec<Vec<_>> = Vec::new();
    for index in 0..count {
        let group = match reaches_only_the_next {
            true if index > 0 && index + 1 == count && index % 2 == 0 => 2,
            true => index % 2,
            false => index,
        };
        groups.resize_with(groups.len().max(group + 1), Vec::new);
        groups[group].push(index * extent / count..(index + 1) * extent / count);
    }
    groups
}

impl WindowLayout {
    pub fn new(shape: Shape, largest_tile: (usize, usize)) -> Self {
        let stride = ((largest_tile.1 + shape.width - 1) * shape.channels).next_multiple_of(8);
        Self { shape, stride, largest_tile }
    }

    /// The number of values in the window of `tile`, with room for vectors that overrun its end.
    pub fn len(self, tile: Region) -> usize {
        self.len_for(tile.height)
    }

    pub fn longest_window(self) -> usize {
        self.len_for(self.largest_tile.0)
    }

    fn len_for(self, rows: usize) -> usize {
        (rows + self.shape.height - 1) * self.stride + BLOCK
    }

    /// Those of a window of `len` values.
    pub fn rows_of(self, len: usize) -> usize {
        (len - BLOCK) / self.stride
    }

    /// How many offsets, in whole blocks, cover the patches of a window of `len` values.
    pub fn offsets_within(self, len: usize) -> usize {
        (len - BLOCK - (self.shape.height - 1) * self.stride).next_multiple_of(BLOCK)
    }

    /// The distance from the first value of a patch to just past its last.
    pub fn span(self) -> usize {
        (self.shape.height - 1) * self.stride + self.shape.row()
    }

    /// The row and column, within its tile, of the patch at `offset`.
    pub fn position(self, offset: u32) -> (usize, usize) {
        let offset = offset as usize;
        (offset / self.stride, offset % self.stride / self.shape.channels)
    }

    /// The offset of the patch at each position of `tile`.
    pub fn offsets(self, tile: Region) -> impl Iterator<Item = u32> {
        let row = move |i| {
            (0..tile.width).map(move |j| (i * self.stride + j * self.shape.channels) as u32)
        };
        (0..tile.height).flat_map(row)
    }

    /// The sum of `term(tap, value)` over a `filter` and the patch at `offset`.
    pub fn over_patch(
        self,
        filter: &[f32],
        window: &[f32],
        offset: u32,
        term: impl Fn(f32, f32) -> f32,
    ) -> f32 {
        let patch = window[offset as usize..].chunks(self.stride);
        let row_sum =
            |(d, v): (&[f32], &[f32])| d.iter().zip(v).map(|(&d, &v)| term(d, v)).sum::<f32>();
        filter.chunks_exact(self.shape.row()).zip(patch).map(row_sum).sum()
    }

    /// A new window of `image`, with `padding` between its rows.
    pub fn window(self, tile: Region, image: &Array3<f32>, padding: f32) -> Vec<f32> {
        let mut window = vec![padding; self.len(tile)];
        self.gather(tile, image, &mut window);
        window
    }

    pub fn gather(self, tile: Region, image: &Array3<f32>, window: &mut [f32]) {
        let values = flat(image);
        self.for_each_run(tile, image.dim(), |inside, outside, len| {
            window[inside..][..len].copy_from_slice(&values[outside..][..len]);
        });
    }

    pub fn scatter(self, tile: Region, window: &[f32], image: &mut Array3<f32>) {
        let dim = image.dim();
        let values = flat_mut(image);
        self.for_each_run(tile, dim, |inside, outside, len| {
            values[outside..][..len].copy_from_slice(&window[inside..][..len]);
        });
    }

    /// Calls `run` with the window offset, image offset and length of each contiguous run.
    #[inline(always)]
    fn for_each_run(
        self,
        tile: Region,
        (rows, columns, channels): (usize, usize, usize),
        mut run: impl FnMut(usize, usize, usize),
    ) {
        let (line, start) = (columns * channels, tile.left * channels);
        let len = (tile.width + self.shape.width - 1) * channels;
        let unwrapped = len.min(line - start);
        for index in 0..tile.height + self.shape.height - 1 {
            let row = tile.top + index;
            let row = if row < rows { row } else { row - rows };
            run(index * self.stride, row * line + start, unwrapped);
            if unwrapped < len {
                run(index * self.stride + unwrapped, row * line, len - unwrapped);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_cover_the_axis_and_windows_of_a_group_never_meet() {
        for filter in 1..24 {
            for extent in filter..150 {
                let groups = cut(extent, filter, SIDE);
                assert_eq!(groups.iter().flatten().map(Range::len).sum::<usize>(), extent);
                for group in groups {
                    let mut touched = vec![false; extent];
                    for index in group.into_iter().flat_map(|r| r.start..r.end + filter - 1) {
                        let before = std::mem::replace(&mut touched[index % extent], true);
                        assert!(!before, "extent {extent}, filter {filter}");
                    }
                }
            }
        }
    }
}
