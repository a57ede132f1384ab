//! `Σⱼ xₘ[j] s[j + p]`: for each filter, the patches of a signal summed with its non-zeros as weights.

use ndarray::Array3;
use rayon::prelude::*;

use crate::buckets::Buckets;
use crate::values::flat;
use crate::{Shape, Simd, SparseCode};

/// Rows are summed in pieces of this many values, and so many pieces at once, which fit the
/// registers.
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
    // With the signal extended periodically, no piece meets an edge. Of one row, only the end is
    // copied.
    let (rows, columns) = code.grid();
    let (line, padded) = (columns * shape.channels, shape.row().next_multiple_of(PIECE));
    let (stride, copied) = (line + padded, if rows == 1 { line.saturating_sub(padded) } else { 0 });
    let mut extended = Vec::with_capacity((rows + shape.height - 1) * (stride - copied));
    for row in flat(signal).chunks_exact(line).cycle().take(rows + shape.height - 1) {
        extended.extend_from_slice(&row[copied..]);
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
        let map = maps.get(filter);
        let (inner, outer) = map.split_at(map.partition_point(|own| own.0 < copied));
        for pieces in pieces.chunks(PIECES) {
            let mut offsets = [0; PIECES];
            offsets.iter_mut().zip(pieces).for_each(|(to, (row, left))| *to = row * stride + left);
            let found = simd.vectorize(
                #[inline(always)]
                || {
                    let sums =
                        add_pieces([[0.0; PIECE]; PIECES], (flat(signal), 0), inner, offsets);
                    add_pieces(sums, (&extended, copied), outer, offsets)
                },
            );
            for (&(row, left), found) in pieces.iter().zip(found) {
                let rest = &mut sums[row * shape.row()..][left..shape.row()];
                rest.iter_mut().zip(found).for_each(|(sum, value)| *sum = value);
            }
        }
    });
    sums
}

/// `map` has the start of each patch, and its weight. The `signal` is given from its `first` value on.
#[inline(always)]
fn add_pieces(
    mut sums: [[f32; PIECE]; PIECES],
    (signal, first): (&[f32], usize),
    map: &[(usize, f32)],
    offsets: [usize; PIECES],
) -> [[f32; PIECE]; PIECES] {
    for &(start, weight) in map {
        for piece in 0..PIECES {
            let values = &signal[start - first + offsets[piece]..][..PIECE];
            for lane in 0..PIECE {
                sums[piece][lane] += weight * values[lane];
            }
        }
    }
    sums
}
