//! Work on the pieces of an array, which is shared among threads only if the array is large.
//!
//! In one process the pool is also busy coding, and a small update would wait longer for a thread
//! than it takes by itself.

use rayon::prelude::*;

const SHARED_FROM: usize = 1 << 20;

/// Whether to share out a pass over `values` values.
pub(crate) fn are_worth_threads(values: usize) -> bool {
    values >= SHARED_FROM
}

/// Calls `work` with the index and the values of each piece of `len`. The last may be shorter.
pub(crate) fn for_each<T: Send>(
    values: &mut [T],
    len: usize,
    work: impl Fn(usize, &mut [T]) + Sync,
) {
    let work = |(index, piece)| work(index, piece);
    match are_worth_threads(values.len()) {
        true => values.par_chunks_mut(len).enumerate().for_each(work),
        false => values.chunks_mut(len).enumerate().for_each(work),
    }
}

/// Calls `work` with each value and its counterpart in `others`.
pub(crate) fn zip<T: Send, U: Copy + Sync>(
    values: &mut [T],
    others: &[U],
    work: impl Fn(&mut T, U) + Sync,
) {
    const LEN: usize = 1 << 16;
    for_each(values, LEN, |index, piece| {
        piece.iter_mut().zip(&others[index * LEN..]).for_each(|(value, &other)| work(value, other));
    });
}
