//! Between grey and colour.

use ndarray::{Array3, ArrayView3};

use crate::dictionary::dot;
use crate::{Dictionary, Shape};

/// A filter with less than this share of its energy in grey is about colour.
const LEAST_GREY: f64 = 0.5;

/// Whether `image` has three channels, which are missing in the same places.
pub(super) fn is_rgb(image: ArrayView3<'_, f32>) -> bool {
    let agrees =
        |pixel: ndarray::ArrayView1<'_, f32>| pixel.iter().all(|v| v.is_nan() == pixel[0].is_nan());
    image.dim().2 == 3 && image.rows().into_iter().all(agrees)
}

/// Turns RGB into brightness and two differences of colour, which have little detail, or back. This
/// is the Hartley transform, which is orthonormal and so leaves white noise as it is.
pub(super) fn opponent(mut image: Array3<f32>) -> Array3<f32> {
    let mean = 3f32.sqrt().recip();
    let (near, far) = (0.5 - mean / 2.0, -0.5 - mean / 2.0);
    for mut pixel in image.rows_mut() {
        let (r, g, b) = (pixel[0], pixel[1], pixel[2]);
        pixel[0] = mean * (r + g + b);
        (pixel[1], pixel[2]) = (mean * r + near * g + far * b, mean * r + far * g + near * b);
    }
    image
}

/// The grey parts of the unit-norm RGB filters that are mostly grey, or of all if none is.
pub(super) fn grey_filters(dictionary: &Dictionary) -> Dictionary {
    let grey = |filter: &[f32]| filter.chunks_exact(3).map(|pixel| pixel.iter().sum()).collect();
    let mut filters: Vec<Vec<f32>> = dictionary.filters().map(grey).collect();
    let is_grey = |filter: &Vec<f32>| dot(filter, filter) / 3.0 >= LEAST_GREY;
    if filters.iter().any(is_grey) {
        filters.retain(is_grey);
    }
    let shape = Shape { filters: filters.len(), channels: 1, ..dictionary.shape() };
    Dictionary::new(shape, filters.concat()).expect("a part of a valid dictionary").normalised()
}
