//! Filters for the components of the noise.

use ndarray::{Array2, ArrayView2, Axis};

use crate::fft::Fft2;
use crate::{Dictionary, Shape};

/// No filter is taken to see less than this share of the noise's standard deviation.
const LEAST_RESPONSE: f32 = 0.1;

/// The unit-norm filters for data whose pixels have been multiplied by `matrix`.
pub(super) fn mixed(dictionary: &Dictionary, matrix: &Array2<f64>) -> Dictionary {
    let (shape, mut values) = (dictionary.shape(), Vec::new());
    for filter in dictionary.filters() {
        let pixels = ArrayView2::from_shape((shape.height * shape.width, shape.channels), filter);
        let mixed = pixels.expect("a filter has that shape").mapv(f64::from).dot(&matrix.t());
        let norm = mixed.pow2().sum().sqrt().max(f64::MIN_POSITIVE);
        values.extend(mixed.iter().map(|value| (value / norm) as f32));
    }
    Dictionary::new(Shape { channels: matrix.nrows(), ..shape }, values)
        .expect("it has no more channels than a valid one")
}

/// Each unit-norm filter, divided by the standard deviation of its correlation with noise that has
/// these `spectra` in its channels. One λ then asks the same evidence of all of them.
pub(super) fn levelled(dictionary: &Dictionary, spectra: &[Array2<f32>]) -> Dictionary {
    let (shape, most) =
        (dictionary.shape(), |axis| spectra.iter().map(|own| own.len_of(Axis(axis))).max());
    let bands = [0, 1].map(|axis| most(axis).unwrap_or(1));
    if bands == [1, 1] {
        return dictionary.clone();
    }
    let [rows, columns] = [(shape.height, bands[0]), (shape.width, bands[1])]
        .map(|(len, bands)| if bands == 1 { len } else { len.next_multiple_of(2 * bands) });
    let (fft, mut values) = (Fft2::new((rows, columns)), Vec::new());
    for filter in dictionary.filters() {
        let mut variance = 0.0;
        for (bins, spectrum) in fft.of_filter(filter, shape).iter().zip(spectra) {
            for (place, bin) in bins.iter().enumerate() {
                let (i, j) = (place % rows, place / rows);
                let band = |k: usize, len: usize, bands: usize| {
                    (2 * k.min(len - k) * bands / len).min(bands - 1)
                };
                let level =
                    spectrum[[band(i, rows, spectrum.nrows()), band(j, columns, spectrum.ncols())]];
                // Half of the bins stand for their mirror images too.
                let count = if j == 0 || 2 * j == columns { 1.0 } else { 2.0 };
                variance += count * level * bin.norm_sqr() / (rows * columns) as f32;
            }
        }
        let response = variance.sqrt().max(LEAST_RESPONSE);
        values.extend(filter.iter().map(|value| value / response));
    }
    Dictionary::new(shape, values).expect("a bounded multiple of a valid dictionary")
}
