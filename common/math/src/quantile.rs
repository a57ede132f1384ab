//! Order statistics, which a few wild values cannot move.

use ndarray::ArrayView1;

/// The value that this `share` of `values` does not exceed, unless there are none. It reorders them.
pub(crate) fn quantile(values: &mut [f32], share: f64) -> Option<f32> {
    let rank = (values.len().checked_sub(1)? as f64 * share) as usize;
    Some(*values.select_nth_unstable_by(rank, f32::total_cmp).1)
}

/// Of two middle values, the lower.
pub(crate) fn median(values: &mut [f32]) -> Option<f32> {
    quantile(values, 0.5)
}

/// The places of `scores`, from the lowest up.
pub(crate) fn ranked(scores: ArrayView1<'_, f32>) -> Vec<usize> {
    let mut order: Vec<_> = scores.iter().copied().zip(0..).collect();
    order.sort_by(|a, b| a.0.total_cmp(&b.0));
    order.into_iter().map(|(_, place)| place).collect()
}
