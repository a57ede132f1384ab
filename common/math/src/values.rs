//! The values of an image.

use ndarray::{Array3, ArrayView3, Axis};

pub(crate) fn flat(array: &Array3<f32>) -> &[f32] {
    array.as_slice().expect("arrays made here are in standard layout")
}

pub(crate) fn flat_mut(array: &mut Array3<f32>) -> &mut [f32] {
    array.as_slice_mut().expect("arrays made here are in standard layout")
}

/// The mean of one `channel`.
pub(crate) fn mean_of(signal: ArrayView3<'_, f32>, channel: usize) -> f64 {
    let values = signal.index_axis(Axis(2), channel);
    values.fold(0.0, |sum, &value| sum + f64::from(value)) / values.len() as f64
}
