//! Estimating the noise of an image, and finding where it has none.

use ndarray::{Array3, ArrayView3, Axis, azip, s};

const DIFFERENCE: [f32; 5] = [1.0, -4.0, 6.0, -4.0, 1.0];
const MEDIAN_OF_UNIT_NOISE: f32 = 0.674_489_8;
/// Noise leaves no so many neighbours equal.
const FLAT_VALUES: usize = 9;
/// With less than this share of an image uneven, that is its drawing and not its noise.
const LEAST_UNEVEN: f32 = 0.02;
/// So many responses give a steady median.
const ENOUGH: usize = 500;
/// The largest local mean square of a residual that passes for noise and faint texture.
const MOST_ENERGY: f32 = 3.0;

/// Estimates the standard deviation of white Gaussian noise, from the median response to fourth
/// differences along both axes, where pictures have little energy. Flat areas, such as a masked
/// background or a clipped sky, do not count. Returns `None` if the image has no five known values
/// in a line.
pub fn estimate_noise(image: ArrayView3<'_, f32>) -> Option<f32> {
    let mut uneven = image.to_owned();
    azip!((value in &mut uneven, &is_flat in &flat_areas(image)) if is_flat { *value = f32::NAN });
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
    let middle = (sizes.len() - 1) / 2;
    Some(*sizes.select_nth_unstable_by(middle, f32::total_cmp).1 / MEDIAN_OF_UNIT_NOISE)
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

/// Scales a `residual` down wherever it is too large to be noise of unit variance. Around a star or
/// a steep edge, a few rounds of coding leave far more than noise, and that must not be removed.
pub(super) fn plausible(residual: Array3<f32>) -> Array3<f32> {
    let reaches = if residual.dim().0 == 1 { [0, 12] } else { [2, 2] };
    let mut energy = residual.pow2();
    for (axis, reach) in [Axis(0), Axis(1)].into_iter().zip(reaches) {
        for mut line in energy.lanes_mut(axis) {
            let own = line.to_vec();
            for (place, mean) in line.iter_mut().enumerate() {
                let near = &own[place.saturating_sub(reach)..own.len().min(place + reach + 1)];
                *mean = near.iter().sum::<f32>() / near.len() as f32;
            }
        }
    }
    residual * energy.mapv_into(|energy| MOST_ENERGY / energy.max(MOST_ENERGY))
}

/// The values that lie in a square, or on a line, of equal ones.
pub(super) fn flat_areas(image: ArrayView3<'_, f32>) -> Array3<bool> {
    let (height, width) = match image.dim() {
        (..3, ..) => (1, FLAT_VALUES),
        (_, ..3, _) => (FLAT_VALUES, 1),
        _ => (3, 3),
    };
    let (mut flat, (rows, columns, _)) = (Array3::from_elem(image.dim(), false), image.dim());
    for ((i, j, c), &corner) in image.indexed_iter() {
        let is_equal = |k| image[[i + k / width, j + k % width, c]] == corner;
        if i + height <= rows && j + width <= columns && (1..FLAT_VALUES).all(is_equal) {
            flat.slice_mut(s![i..i + height, j..j + width, c]).fill(true);
        }
    }
    flat
}
