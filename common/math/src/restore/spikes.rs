//! Single wild values, such as hot pixels and fill values, which say nothing of their neighbours.

use ndarray::{ArrayView3, s};

use crate::quantile::{median, quantile};

/// A spike is this many times as large as all but a hundredth of the highpass part,
const WILD: f32 = 8.0;
/// and this many times as far from its neighbours as any of them is. A star or a pulse has flanks.
const ISOLATED: f32 = 10.0;
/// How far those neighbours reach, in a picture and in a signal.
const REACH: [usize; 2] = [3, 16];

/// The size that all but a hundredth of the known `values` stay within.
fn usual_peak(values: ArrayView3<'_, f32>) -> f32 {
    let mut sizes: Vec<f32> = values.iter().filter(|v| !v.is_nan()).map(|v| v.abs()).collect();
    quantile(&mut sizes, 0.99).unwrap_or(0.0)
}

/// The places of the spikes of `image`, whose highpass part is `high`.
pub(super) fn find(
    image: ArrayView3<'_, f32>,
    high: ArrayView3<'_, f32>,
) -> Vec<(usize, usize, usize)> {
    let ((rows, columns, _), wild) = (image.dim(), WILD * usual_peak(high));
    let reach = REACH[usize::from(rows == 1)];
    let near = |index: usize, len: usize| index.saturating_sub(reach)..len.min(index + reach + 1);
    let is_isolated = |&(i, j, c): &(usize, usize, usize)| {
        let window = image.slice(s![near(i, rows), near(j, columns), c]);
        let mut around: Vec<f32> = window.iter().copied().filter(|v| !v.is_nan()).collect();
        let middle = median(&mut around).unwrap_or(0.0);
        let own = (image[[i, j, c]] - middle).abs();
        around.iter().filter(|&&value| ISOLATED * (value - middle).abs() >= own).count() == 1
    };
    let candidates = high.indexed_iter().filter(|(_, value)| value.abs() > wild);
    candidates.map(|(place, _)| place).filter(is_isolated).collect()
}
