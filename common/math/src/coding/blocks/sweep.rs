//! The sweep of a tile: a proximal gradient step on each block of its working set.

use super::penalty::Term;
use super::{Entry, Shared, Tile, buffers};
use crate::Dictionary;
use crate::coding::rounds::multiplier::StepScale;

pub(super) const SWEEPS_PER_VISIT: usize = 2;
const PIECE: usize = 8;

/// A part of a filter's row, which fills a vector.
pub(super) type Piece = [f32; PIECE];

pub(super) fn in_pieces(dictionary: &Dictionary) -> Vec<Piece> {
    let padded = |taps: &[f32]| std::array::from_fn(|k| taps.get(k).copied().unwrap_or(0.0));
    let rows = dictionary.values().chunks_exact(dictionary.shape().row());
    rows.flat_map(|row| row.chunks(PIECE).map(padded)).collect()
}

impl<T: Term> Shared<'_, T> {
    /// Sweeps the windows of `tile`, and then drops the blocks that are zero.
    pub(super) fn sweep(&self, tile: &mut Tile, step_scale: StepScale) {
        let (shape, stride) = (self.layout.shape, self.layout.stride);
        let of_row = |row| (0..shape.row()).step_by(PIECE).map(move |left| row * stride + left);
        let starts: Vec<usize> = (0..shape.height).flat_map(of_row).collect();
        let mut scratch = buffers(self.block_len());
        for _ in 0..SWEEPS_PER_VISIT {
            self.planes[0].coding.simd.vectorize(
                #[inline(always)]
                || self.step_each(tile, &starts, step_scale, &mut scratch),
            );
        }
        let [values, ..] = &mut scratch;
        tile.entries.retain(|entry| {
            self.maps.read(entry.site, values);
            self.is_whole[entry.site.filter as usize] || values.iter().any(|&value| value != 0.0)
        });
    }

    /// `starts` has the offset of each piece within a patch.
    #[inline(always)]
    fn step_each(
        &self,
        Tile { entries, windows, masks, .. }: &mut Tile,
        starts: &[usize],
        step_scale: StepScale,
        scratch: &mut [Vec<f32>; 3],
    ) {
        let len = self.block_len();
        let [old, new, thresholds] = scratch.each_mut().map(|values| &mut values[..len]);
        for &Entry { site, offset, step } in &*entries {
            let filter = &self.rows[site.filter as usize * starts.len()..][..starts.len()];
            let (offset, step) = (offset as usize, step_scale.relaxation * step);
            self.maps.read(site, old);
            for plane in 0..len {
                new[plane] =
                    old[plane] + step * correlate(filter, &windows[plane][offset..], starts);
            }
            T::prox(&self.block(site, thresholds), step * step_scale.stiffness, new);
            self.maps.write(site, new);
            for plane in 0..len {
                let (patch, change) = (&mut windows[plane][offset..], old[plane] - new[plane]);
                match &masks[plane] {
                    _ if change == 0.0 => {}
                    None => add(filter, patch, starts, |_| [change; PIECE]),
                    Some(mask) => add(filter, patch, starts, |start| {
                        piece(mask, offset + start).map(|known| change * known)
                    }),
                }
            }
        }
    }
}

#[inline(always)]
fn piece(values: &[f32], start: usize) -> Piece {
    values[start..start + PIECE].try_into().expect("it is as long as a piece")
}

#[inline(always)]
fn correlate(filter: &[Piece], patch: &[f32], starts: &[usize]) -> f32 {
    // Two sums take turns, or each addition would wait for the last.
    let (mut sums, mut others) = ([0.0; PIECE], [0.0; PIECE]);
    for (taps, &start) in filter.iter().zip(starts) {
        let values = piece(patch, start);
        (0..PIECE).for_each(|lane| sums[lane] += taps[lane] * values[lane]);
        (sums, others) = (others, sums);
    }
    let [a, b, c, d, e, f, g, h]: Piece = std::array::from_fn(|lane| sums[lane] + others[lane]);
    ((a + e) + (c + g)) + ((b + f) + (d + h))
}

/// Adds `filter` to `patch`, each piece times the `factors` for its start.
#[inline(always)]
fn add(filter: &[Piece], patch: &mut [f32], starts: &[usize], factors: impl Fn(usize) -> Piece) {
    for (taps, &start) in filter.iter().zip(starts) {
        let (mut values, factors) = (piece(patch, start), factors(start));
        (0..PIECE).for_each(|lane| values[lane] += factors[lane] * taps[lane]);
        patch[start..start + PIECE].copy_from_slice(&values);
    }
}
