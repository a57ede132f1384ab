//! The diagonal of Â, from the pairs of non-zeros that have one filter and overlap.
//!
//! Lags hold each pair once, by filter, row lag and column lag.

use super::grid::{self, Dft};
use crate::{Coefficient, Shape, SparseCode};

pub(super) fn add(lags: &mut [f32], code: &SparseCode, weight: f32, shape: Shape) {
    let mut maps = vec![Vec::new(); shape.filters];
    code.coefficients().iter().for_each(|&c| maps[c.filter as usize].push(c));
    for (map, lags) in maps.iter().zip(lags.chunks_exact_mut(grid::lags(shape))) {
        add_map(lags, map, code.grid(), weight, shape);
    }
}

/// `map` is one filter's non-zeros, sorted by row and column.
fn add_map(
    lags: &mut [f32],
    map: &[Coefficient],
    (rows, columns): (usize, usize),
    weight: f32,
    Shape { height, width, .. }: Shape,
) {
    let lines: Vec<_> = map.chunk_by(|a, b| a.row == b.row).collect();
    for (index, line) in lines.iter().enumerate() {
        let top = line[0].row as usize;
        for other in lines[index..].iter().chain(&lines[..index]) {
            let row = other[0].row as usize;
            let shift = if row >= top { row - top } else { row + rows - top };
            if shift >= height {
                break;
            }
            let lags = &mut lags[shift * (2 * width - 1)..][..2 * width - 1];
            // On one row, the pairs that lie the other way round are the mirrored lags.
            let nearest = if shift == 0 { 1 } else { 1 - width as isize };
            add_lines(lags, [line, other], nearest, columns as isize, weight);
        }
    }
    // The pair of a coefficient with itself is counted again with the mirrored lags.
    lags[width - 1] += 0.5 * weight * map.iter().map(|c| c.value * c.value).sum::<f32>();
}

/// Adds the pairs from two circular rows whose column lags are `nearest` or more, and fit `lags`.
fn add_lines(
    lags: &mut [f32],
    [line, other]: [&[Coefficient]; 2],
    nearest: isize,
    columns: isize,
    weight: f32,
) {
    let reach = lags.len() as isize / 2;
    for period in [-columns, 0, columns] {
        let mut rest = other;
        for c in line {
            let lag = |other: &Coefficient| other.column as isize + period - c.column as isize;
            rest = &rest[rest.iter().take_while(|other| lag(other) < nearest).count()..];
            for other in rest.iter().take_while(|other| lag(other) <= reach) {
                lags[(reach + lag(other)) as usize] += weight * c.value * other.value;
            }
        }
    }
}

/// Writes the diagonal of Â to `gram`. With Ĥ the spectrum of the lags, it is Ĥ plus its conjugate.
pub(super) fn transform(lags: &[f32], gram: &mut [f32], shape: Shape) {
    let spectrum = Dft::of_lags(shape).forward(&grid::transposed(lags, grid::lags(shape)));
    for (bin, diagonal) in gram.chunks_exact_mut(shape.filters).enumerate() {
        let [real, _] = grid::parts(shape, bin, shape.filters);
        diagonal.iter_mut().zip(&spectrum[real]).for_each(|(value, half)| *value = 2.0 * half);
    }
}
