//! The full Â, from every pair of non-zeros whose filters overlap.
//!
//! An optimal code has no more non-zeros than the signal has values, so even for dense codes this
//! costs less than the M²/2 image-sized FFTs that would give the same lags.
//!
//! Lags hold each pair once, by first filter, row lag, column lag and second filter.

use rayon::prelude::*;

use super::grid::{self, Dft};
use crate::{Shape, SparseCode};

/// The rows of Â that are transformed together: one cache line of each of its columns.
const ROWS_AT_ONCE: usize = 16;

pub(crate) fn add(lags: &mut [f32], code: &SparseCode, weight: f32, shape: Shape) {
    let Shape { filters, height, width, .. } = shape;
    let neighbours = Neighbours::new(code, shape);
    let (rows, reach) = (code.grid().0, 2 * width - 1);
    let per_row = reach * filters;
    let mut rank = 0;
    for (index, c) in code.coefficients().iter().enumerate() {
        let (row, column) = (c.row as usize, c.column as usize);
        let previous = index.checked_sub(1).map(|index| code.coefficients()[index]);
        let shares_pixel = previous.is_some_and(|p| (p.row, p.column) == (c.row, c.column));
        rank = if shares_pixel { rank + 1 } else { 0 };

        let value = weight * c.value;
        let lags = &mut lags[c.filter as usize * height * per_row..][..height * per_row];
        // The pair of a coefficient with itself is counted again with the mirrored lags.
        lags[(width - 1) * filters + c.filter as usize] += 0.5 * value * c.value;
        for (shift, lags) in lags.chunks_exact_mut(per_row).enumerate() {
            let row = if row + shift < rows { row + shift } else { row + shift - rows };
            let near = match shift {
                0 => &neighbours.between(row, column + width - 1, column + reach)[rank + 1..],
                _ => neighbours.between(row, column, column + reach),
            };
            for &(key, other) in near {
                lags[key - column * filters] += value * other;
            }
        }
    }
}

/// Adds Â to `gram`, a few rows at a time, so that no temporary is as large as either.
///
/// With Ĥ the spectrum of the lags, Â = Ĥ + Ĥᴴ, whose real and imaginary parts add up to
/// (Re Ĥ + Im Ĥ) + (Re Ĥ − Im Ĥ)ᵀ.
pub(crate) fn transform(lags: &[f32], gram: &mut [f32], shape: Shape) {
    let (filters, dft) = (shape.filters, Dft::of_lags(shape));
    let per_filter = lags.len() / filters;
    for (index, lags) in lags.chunks(ROWS_AT_ONCE * per_filter).enumerate() {
        let first = index * ROWS_AT_ONCE;
        let spectra: Vec<_> = lags.par_chunks(per_filter).map(|lags| dft.forward(lags)).collect();
        gram.par_chunks_mut(filters * filters).enumerate().for_each(|(bin, matrix)| {
            for (m, spectrum) in (first..).zip(&spectra) {
                let [re, im] = grid::parts(shape, bin, filters).map(|part| &spectrum[part]);
                let row = matrix[m * filters..].iter_mut();
                row.zip(re.iter().zip(im)).for_each(|(sum, (re, im))| *sum += re + im);
            }
            let [re, im] = grid::parts(shape, bin, filters).map(|part| part.start);
            for (n, row) in matrix.chunks_exact_mut(filters).enumerate() {
                let columns = row[first..].iter_mut().zip(&spectra);
                columns.for_each(|(sum, spectrum)| *sum += spectrum[re + n] - spectrum[im + n]);
            }
        });
    }
}

/// A code's rows, extended periodically by W − 1 columns on each side and indexed by column.
struct Neighbours {
    /// `extended column × filters + filter`, and the value.
    entries: Vec<(usize, f32)>,
    /// The first entry at or after each extended position.
    starts: Vec<u32>,
    line: usize,
}

impl Neighbours {
    fn new(code: &SparseCode, shape: Shape) -> Self {
        let ((rows, columns), margin) = (code.grid(), shape.width - 1);
        let line = columns + 2 * margin;
        let mut entries = Vec::with_capacity(code.coefficients().len() * line / columns);
        let mut starts = vec![0u32; rows * line + 1];
        for row in code.coefficients().chunk_by(|a, b| a.row == b.row) {
            for period in 0..3 {
                for c in row {
                    let column =
                        (c.column as usize + period * columns + margin).wrapping_sub(columns);
                    if column < line {
                        entries.push((column * shape.filters + c.filter as usize, c.value));
                        starts[c.row as usize * line + column + 1] += 1;
                    }
                }
            }
        }
        let mut total = 0;
        for start in &mut starts {
            total += *start;
            *start = total;
        }
        Self { entries, starts, line }
    }

    fn between(&self, row: usize, from: usize, to: usize) -> &[(usize, f32)] {
        let starts = &self.starts[row * self.line..];
        &self.entries[starts[from] as usize..starts[to] as usize]
    }
}
