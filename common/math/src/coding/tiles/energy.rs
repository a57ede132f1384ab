//! The energy of every patch of a window.

use super::window::WindowLayout;
use crate::simd::BLOCK;

/// Sums over longer rows of a filter are faster as running sums.
const LONG_ROW: usize = 48;

/// Buffers that a thread reuses from tile to tile.
#[derive(Default)]
pub(crate) struct PatchEnergies {
    squares: Vec<f32>,
    columns: Vec<f32>,
    patches: Vec<f32>,
}

impl PatchEnergies {
    /// By the offset of a patch, for the `values` of a window.
    #[inline(always)]
    pub fn of(
        &mut self,
        values: impl ExactSizeIterator<Item = f32>,
        layout: WindowLayout,
    ) -> &mut [f32] {
        let Self { squares, columns, patches } = self;
        let len = layout.offsets_within(values.len());
        squares.resize(values.len(), 0.0);
        squares.iter_mut().zip(values).for_each(|(square, value)| *square = value * value);
        columns.resize(len + BLOCK, 0.0);
        columns[len..].fill(0.0);
        patches.resize(len, 0.0);
        add_shifted(squares, layout.shape.height, layout.stride, &mut columns[..len]);
        if layout.shape.row() <= LONG_ROW {
            add_shifted(columns, layout.shape.row(), 1, patches);
        } else {
            add_running(columns, layout.shape.row(), patches);
        }
        patches
    }
}

/// `sums[i] = Σₖ values[i + k · shift]` for `k < count`. `values` must extend a block past the last
/// term of any sum that matters.
#[inline(always)]
fn add_shifted(values: &[f32], count: usize, shift: usize, sums: &mut [f32]) {
    for (index, sums) in sums.as_chunks_mut::<BLOCK>().0.iter_mut().enumerate() {
        let mut block = [0.0; BLOCK];
        for k in 0..count {
            let start = index * BLOCK + k * shift;
            let Some(terms) = values.get(start..start + BLOCK) else { break };
            for lane in 0..BLOCK {
                block[lane] += terms[lane];
            }
        }
        *sums = block;
    }
}

/// `sums[i] = Σₖ values[i + k]` for `k < count`, with zeros behind `values`. Each sum is the end of
/// one stretch of `count` values and the start of the next, so nothing is ever subtracted.
fn add_running(values: &[f32], count: usize, sums: &mut [f32]) {
    for (index, sums) in sums.chunks_mut(count).enumerate() {
        let value = |k: usize| values.get(index * count + k).copied().unwrap_or(0.0);
        let mut total: f32 = (sums.len()..count).map(value).sum();
        for (k, sum) in sums.iter_mut().enumerate().rev() {
            total += value(k);
            *sum = total;
        }
        total = 0.0;
        for (k, sum) in sums.iter_mut().enumerate() {
            *sum += total;
            total += value(count + k);
        }
    }
}
