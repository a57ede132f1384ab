//! Where an image has no noise.

use ndarray::{Array3, ArrayView3, azip, s};

/// Noise leaves no so many neighbours equal.
const FLAT_VALUES: usize = 9;

/// `image`, with its flat areas missing.
pub(super) fn uneven(image: ArrayView3<'_, f32>) -> Array3<f32> {
    let mut uneven = image.to_owned();
    azip!((value in &mut uneven, &is_flat in &flat_areas(image)) if is_flat { *value = f32::NAN });
    uneven
}

/// The values that lie in a square, or on a line, of equal ones.
pub(crate) fn flat_areas(image: ArrayView3<'_, f32>) -> Array3<bool> {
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
