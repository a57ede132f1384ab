//! The values of an image.

use ndarray::{Array3, ArrayView3, Axis};

use crate::simd::{BLOCK, Simd, larger, quick_sum};

pub(crate) fn flat(array: &Array3<f32>) -> &[f32] {
    array.as_slice().expect("arrays made here are in standard layout")
}

pub(crate) fn flat_mut(array: &mut Array3<f32>) -> &mut [f32] {
    array.as_slice_mut().expect("arrays made here are in standard layout")
}

/// The squares of a `signal` in units of `unit`, and zero where it is missing. Many channels are
/// added up into one.
pub(crate) fn squares(signal: ArrayView3<'_, f32>, unit: f32, simd: Simd) -> Array3<f32> {
    let ((rows, columns, channels), signal) = (signal.dim(), signal.as_standard_layout());
    let (values, scale) = (signal.as_slice().expect("made standard"), unit.recip());
    let mut all = Array3::zeros((rows, columns, if channels < BLOCK { channels } else { 1 }));
    simd.vectorize(
        #[inline(always)]
        || {
            let square = |value: f32| larger((value * scale) * (value * scale), 0.0);
            let all = flat_mut(&mut all).iter_mut();
            if channels < BLOCK {
                all.zip(values).for_each(|(own, &value)| *own = square(value));
            } else {
                for (sum, pixel) in all.zip(values.chunks_exact(channels)) {
                    *sum = quick_sum(pixel, pixel, |own, _| square(own));
                }
            }
        },
    );
    all
}

/// The mean of one `channel`.
pub(crate) fn mean_of(signal: ArrayView3<'_, f32>, channel: usize) -> f64 {
    let values = signal.index_axis(Axis(2), channel);
    values.fold(0.0, |sum, &value| sum + f64::from(value)) / values.len() as f64
}
