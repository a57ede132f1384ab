//! The diagonal of Â, from the pairs of non-zeros that have one filter and overlap.
//!
//! Lags hold each pair once, by filter, row lag and column lag.

use std::hint::select_unpredictable;

use super::grid::{self, Dft};
use crate::buckets::Buckets;
use crate::{Shape, SparseCode};

/// Maps are cut into strips that have about so many non-zeros in a row, so that the search for a
/// non-zero's partners passes few others.
const IN_A_ROW: usize = 2;
/// Pairs that lie too far apart are added to these, which is faster than a branch.
const SPARE_SUMS: usize = 32;

/// A non-zero, or a copy of it beyond an edge of its map or its strip.
#[derive(Clone, Copy, Default)]
struct Point {
    row: u32,
    column: i32,
    value: f32,
    is_copy: bool,
}

pub(crate) fn add(lags: &mut [f32], code: &SparseCode, weight: f32, shape: Shape) {
    let ((rows, columns), all) = (code.grid(), code.coefficients());
    let wanted = all.len() / (IN_A_ROW * rows * shape.filters);
    let side = columns.div_ceil(wanted.clamp(1, (columns / shape.width).max(1)));
    let (strips, reach) = (columns.div_ceil(side), shape.width as isize - 1);
    // The first rows follow the last again.
    let wrapped = &all[..all.partition_point(|c| (c.row as usize) < shape.height - 1)];
    let points = Buckets::new(shape.filters * strips, |put| {
        for (c, turns) in all.iter().map(|c| (c, 0)).chain(wrapped.iter().map(|c| (c, 1))) {
            let (row, first) = (c.row + turns * rows as u32, c.filter as usize * strips);
            for period in [0, -1, 1] {
                let column = c.column as isize + period * columns as isize;
                let (left, right) = (column - reach, (column + reach).min(columns as isize - 1));
                if left > right || right < 0 {
                    continue;
                }
                let strip_of =
                    |column: isize| if strips == 1 { 0 } else { column.max(0) as usize / side };
                for strip in strip_of(left)..=strip_of(right) {
                    let is_copy = turns > 0 || period != 0 || strip != strip_of(column);
                    put(
                        first + strip,
                        Point { row, column: column as i32, value: c.value, is_copy },
                    );
                }
            }
        }
    });
    let mut sums = vec![0.0; grid::lags(shape) + SPARE_SUMS];
    for (filter, lags) in lags.chunks_exact_mut(grid::lags(shape)).enumerate() {
        sums.fill(0.0);
        (0..strips)
            .for_each(|strip| add_pairs(&mut sums, points.get(filter * strips + strip), shape));
        // Within a row, the pairs that lie the other way round are the mirrored lags. So is the pair
        // of a coefficient with itself, which is counted again with them.
        sums[..shape.width - 1].fill(0.0);
        sums[shape.width - 1] *= 0.5;
        lags.iter_mut().zip(&sums).for_each(|(lag, sum)| *lag += weight * sum);
    }
}

/// `points` are sorted by row.
fn add_pairs(sums: &mut [f32], points: &[Point], Shape { height, width, .. }: Shape) {
    let (line, mut rest) = (2 * width - 1, points);
    for point in points.iter().filter(|point| !point.is_copy) {
        rest = &rest[rest.iter().take_while(|other| other.row < point.row).count()..];
        for other in rest.iter().take_while(|other| other.row < point.row + height as u32) {
            let across = (other.column - point.column + width as i32 - 1) as usize;
            let lag = (other.row - point.row) as usize * line;
            let (near, far) = (lag.wrapping_add(across), height * line + across % SPARE_SUMS);
            sums[select_unpredictable(across < line, near, far)] += point.value * other.value;
        }
    }
}

/// Writes the diagonal of Â to `gram`. With Ĥ the spectrum of the lags, it is Ĥ plus its conjugate.
pub(crate) fn transform(lags: &[f32], gram: &mut [f32], shape: Shape) {
    let spectrum = Dft::of_lags(shape).forward(&grid::transposed(lags, grid::lags(shape)));
    for (bin, diagonal) in gram.chunks_exact_mut(shape.filters).enumerate() {
        let [real, _] = grid::parts(shape, bin, shape.filters);
        diagonal.iter_mut().zip(&spectrum[real]).for_each(|(value, half)| *value = 2.0 * half);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{dense, planted_code};

    #[test]
    fn lags_are_those_of_the_dense_maps_however_many_strips_there_are() {
        for ((rows, columns), (height, width)) in
            [((9, 61), (3, 4)), ((1, 200), (1, 17)), ((4, 5), (4, 5)), ((6, 23), (2, 1))]
        {
            let shape = Shape::new(2, height, width, 1).unwrap();
            for count in [0, 3, rows * columns / 3, 2 * rows * columns] {
                let code = planted_code((rows, columns), 2, count, 0);
                let (maps, mut lags) = (dense(&code, 2), vec![0.0; 2 * grid::lags(shape)]);
                add(&mut lags, &code, 1.0, shape);
                for ((m, down, across), found) in
                    ndarray::indices((2, height, 2 * width - 1)).into_iter().zip(lags)
                {
                    let partner =
                        |i, j| [(i + down) % rows, (j + across + columns + 1 - width) % columns, m];
                    let product = |(i, j)| maps[[i, j, m]] * maps[partner(i, j)];
                    let sum: f64 = ndarray::indices((rows, columns)).into_iter().map(product).sum();
                    let share = match (down, across.cmp(&(width - 1))) {
                        (0, std::cmp::Ordering::Less) => 0.0,
                        (0, std::cmp::Ordering::Equal) => 0.5,
                        _ => 1.0,
                    };
                    assert!((f64::from(found) - share * sum).abs() < 1e-3, "{shape}, {count}");
                }
            }
        }
    }
}
