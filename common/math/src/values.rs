//! The values of an image.

use ndarray::{Array3, ArrayView3, Axis};

use crate::simd::{BLOCK, Simd, larger, quick_sum};

pub(crate) fn flat(array: &Array3<f32>) -> &[f32] {
    array.as_slice().expect("arrays made here are in standard layout")
}

pub(crate) fn flat_mut(array: &mut Array3<f32>) -> &mut [f32] {
    array.as_slice_mut().expect("arrays made here are in standard layout")
}

/// The energy of each pixel in units of `unit`, row by row. A missing value adds nothing.
pub(crate) fn pixel_energies(signal: ArrayView3<'_, f32>, unit: f32, simd: Simd) -> Vec<f32> {
    let (channels, signal, scale) = (signal.dim().2, signal.as_standard_layout(), unit.recip());
    let values = signal.as_slice().expect("made standard");
    let mut energies = vec![0.0; values.len() / channels];
    simd.vectorize(
        #[inline(always)]
        || {
            let square = |value: f32| larger((value * scale) * (value * scale), 0.0);
            let pixels = energies.iter_mut().zip(values.chunks_exact(channels));
            match channels {
                1 => energies.iter_mut().zip(values).for_each(|(sum, &own)| *sum = square(own)),
                ..BLOCK => {
                    pixels.for_each(|(sum, pixel)| *sum = pixel.iter().copied().map(square).sum())
                }
                _ => {
                    for (sum, pixel) in pixels {
                        *sum = quick_sum(pixel, pixel, |own, _| square(own));
                    }
                }
            }
        },
    );
    energies
}

/// The mean of one `channel`.
pub(crate) fn mean_of(signal: ArrayView3<'_, f32>, channel: usize) -> f64 {
    let values = signal.index_axis(Axis(2), channel);
    values.fold(0.0, |sum, &value| sum + f64::from(value)) / values.len() as f64
}
