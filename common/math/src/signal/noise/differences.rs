//! Noise from the median response to fourth differences, where pictures have little energy.

use ndarray::{Array3, ArrayView3, Axis};

use crate::quantile::median;

const DIFFERENCE: [f32; 5] = [1.0, -4.0, 6.0, -4.0, 1.0];
const MEDIAN_OF_UNIT_NOISE: f32 = 0.674_489_8;
/// With less than this share of an image uneven, that is its drawing and not its noise.
const LEAST_UNEVEN: f32 = 0.02;
/// So many responses give a steady median.
const ENOUGH: usize = 500;

/// The standard deviation in the `uneven` part of `image`, unless that has no five known values in
/// a line.
pub(super) fn sigma(image: ArrayView3<'_, f32>, uneven: Array3<f32>) -> Option<f32> {
    let long: Vec<_> =
        [Axis(0), Axis(1)].into_iter().filter(|&axis| image.len_of(axis) >= 5).collect();
    let count = |axes: &[Axis]| responses(image.to_owned(), axes).len();
    // Scattered holes leave few whole squares, and far more whole lines.
    let on_lines = long.chunks(1).map(|axes| (axes, count(axes))).max_by_key(|way| way.1)?;
    let on_squares = (&long[..], count(&long));
    let (axes, all) =
        if on_squares.1 >= ENOUGH.min(on_lines.1 / 4).max(1) { on_squares } else { on_lines };
    let mut sizes = responses(uneven, axes);
    if sizes.len() as f32 <= LEAST_UNEVEN * all as f32 {
        return (all > 0).then_some(0.0);
    }
    median(&mut sizes).map(|size| size / MEDIAN_OF_UNIT_NOISE)
}

/// The sizes of the responses along `axes` that involve no missing value.
fn responses(mut values: Array3<f32>, axes: &[Axis]) -> Vec<f32> {
    let norm = DIFFERENCE.iter().map(|k| k * k).sum::<f32>().sqrt();
    for &axis in axes {
        let shifted = |k: usize| values.slice_axis(axis, (k..values.len_of(axis) - 4 + k).into());
        let mut sum = Array3::zeros(shifted(0).dim());
        (0..5).for_each(|k| sum.scaled_add(DIFFERENCE[k] / norm, &shifted(k)));
        values = sum;
    }
    values.iter().filter(|v| !v.is_nan()).map(|v| v.abs()).collect()
}
