//! Between grey and colour.

use crate::dictionary::dot;
use crate::{Dictionary, Shape};

/// A filter with less than this share of its energy in grey is about colour.
const LEAST_GREY: f64 = 0.5;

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
