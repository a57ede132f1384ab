//! `Σⱼ xₘ[j] s[j + p]`: for each filter, the patches of a signal summed with its non-zeros as weights.

use ndarray::Array3;
use rayon::prelude::*;

use crate::buckets::Buckets;
use crate::values::flat;
use crate::{Shape, Simd, SparseCode};

/// Rows are summed in pieces of this many values, and so many pieces at once, which fit the registers.
const PIECE: usize = 8;
const PIECES: usize = 8;
/// Less work than this is not worth another thread.
const SHARE: usize = 1 << 17;

/// The sums, laid out like a dictionary.
pub(crate) fn correlate(
    code: &SparseCode,
    signal: &Array3<f32>,
    shape: Shape,
    simd: Simd,
) -> Vec<f32> {
    // With the signal extended periodically, no piece meets an edge.
    let (rows, columns) = code.grid();
    let (line, padded) = (columns * shape.channels, shape.row().next_multiple_of(PIECE));
    let stride = line + padded;
    let mut extended = Vec::with_capacity((rows + shape.height) * stride);
    for row in flat(signal).chunks_exact(line).cycle().take(rows + shape.height) {
        extended.extend_from_slice(row);
        extended.extend(row.iter().cycle().take(padded));
    }
    let maps = Buckets::new(shape.filters, |put| {
        for c in code.coefficients() {
            let start = c.row as usize * stride + c.column as usize * shape.channels;
            put(c.filter as usize, (start, c.value));
        }
    });
    let pieces_of = |row| (0..padded).step_by(PIECE).map(move |left| (row, left));
    let pieces: Vec<(usize, usize)> = (0..shape.height).flat_map(pieces_of).collect();

    let mut sums = vec![0.0; shape.values()];
    let at_least = SHARE * shape.filters / (code.coefficients().len() * shape.taps()).max(1);
    let filters = sums.par_chunks_exact_mut(shape.taps()).enumerate().with_min_len(at_least);
    filters.for_each(|(filter, sums)| {
        for pieces in pieces.chunks(PIECES) {
            let mut offsets = [0; PIECES];
            offsets.iter_mut().zip(pieces).for_each(|(to, (row, left))| *to = row * stride + left);
            let found = simd.vectorize(
                #[inline(always)]
                || sum_pieces(&extended, maps.get(filter), offsets),
            );
            for (&(row, left), found) in pieces.iter().zip(found) {
                let rest = &mut sums[row * shape.row()..][left..shape.row()];
                rest.iter_mut().zip(found).for_each(|(sum, value)| *sum = value);
            }
        }
    });
    sums
}

/// `map` has the start of each patch, and its weight.
#[inline(always)]
fn sum_pieces(
    signal: &[f32],
    map: &[(usize, f32)],
    offsets: [usize; PIECES],
) -> [[f32; PIECE]; PIECES] {
    let mut sums = [[0.0; PIECE]; PIECES];
    for &(start, weight) in map {
        for piece in 0..PIECES {
            let values = &signal[start + offsets[piece]..][..PIECE];
            for lane in 0..PIECE {
                sums[piece][lane] += weight * values[lane];
            }
        }
    }
    sums
}
