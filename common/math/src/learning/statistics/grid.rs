//! The small Fourier grid of the compact statistics.
//!
//! For H×W filters, the gradient involves only lags within ±(H − 1) and ±(W − 1). They fit on a
//! grid of (2H − 1)×(2W − 1) without aliasing, whatever the size of the images. At this size, with
//! mostly zero input and thousands of transforms side by side, a DFT is fastest as two products
//! with small matrices. Long rows take an FFT instead.
//!
//! Signals are ordered by row, column and lane. Spectra are ordered by row frequency, real or
//! imaginary part, non-negative column frequency and lane.

use std::f64::consts::TAU;
use std::ops::Range;

use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, ArrayView2, ArrayViewMut2};

use super::long_rows::LongRows;
use crate::Shape;

/// The widest filters whose rows are transformed by a matrix.
const WIDEST_MATRIX: usize = 512;

/// The number of frequency bins that are stored.
pub(crate) fn bins(shape: Shape) -> usize {
    (2 * shape.height - 1) * shape.width
}

/// The number of lags with a row shift of zero or more. The others mirror them.
pub(crate) fn lags(shape: Shape) -> usize {
    shape.height * (2 * shape.width - 1)
}

/// Where the real and the imaginary lanes of `bin` are in a spectrum.
pub(crate) fn parts(shape: Shape, bin: usize, lanes: usize) -> [Range<usize>; 2] {
    let real = bin / shape.width * 2 * shape.width + bin % shape.width;
    [real, real + shape.width].map(|index| index * lanes..(index + 1) * lanes)
}

/// The weight of `bin` in an inverse transform, counting its mirror image.
pub(crate) fn bin_weight(shape: Shape, bin: usize) -> f64 {
    let copies = if bin.is_multiple_of(shape.width) { 1.0 } else { 2.0 };
    copies / ((2 * shape.height - 1) * (2 * shape.width - 1)) as f64
}

/// Adds a spectrum of filters, times a real factor for each bin and filter, to `sums`.
pub(crate) fn add_product(shape: Shape, factors: &[f32], spectrum: &[f32], sums: &mut [f32]) {
    for (bin, factors) in factors.chunks_exact(shape.filters).enumerate() {
        let lanes = parts(shape, bin, shape.channels * shape.filters);
        for start in lanes.into_iter().flat_map(|part| part.step_by(shape.filters)) {
            let terms = factors.iter().zip(&spectrum[start..]);
            sums[start..].iter_mut().zip(terms).for_each(|(sum, (a, d))| *sum += a * d);
        }
    }
}

/// A DFT from a window of the grid, H rows high, to all bins.
pub(crate) struct Dft {
    shape: Shape,
    along_rows: AlongRows,
    down_columns: Array2<f32>,
}

enum AlongRows {
    Matrix(Array2<f32>),
    Fft(LongRows),
}

impl Dft {
    /// For the support of a filter.
    pub fn of_filters(shape: Shape) -> Self {
        Self::new(shape, 0..shape.width as isize)
    }

    /// For the lags with a row shift of zero or more.
    pub fn of_lags(shape: Shape) -> Self {
        Self::new(shape, 1 - shape.width as isize..shape.width as isize)
    }

    fn new(shape: Shape, columns: Range<isize>) -> Self {
        let Shape { height, width, .. } = shape;
        let roots = |side: usize| -> Vec<_> {
            let period = 2 * side - 1;
            let root = |k| (-TAU * k as f64 / period as f64).sin_cos();
            (0..period).map(root).map(|(sin, cos)| [cos as f32, sin as f32]).collect()
        };
        let (across, down) = (roots(width), roots(height));
        let entry = |(k, j): (usize, usize)| {
            let turn = (k % width) as isize * (columns.start + j as isize);
            across[turn.rem_euclid(across.len() as isize) as usize][k / width]
        };
        let along_rows = match width <= WIDEST_MATRIX {
            true => AlongRows::Matrix(Array2::from_shape_fn((2 * width, columns.len()), entry)),
            false => AlongRows::Fft(LongRows::new(width, columns.clone())),
        };
        let down_columns = Array2::from_shape_fn((2 * down.len(), 2 * height), |(k, i)| {
            let [cos, sin] = down[(k / 2) * (i / 2) % down.len()];
            [[cos, -sin], [sin, cos]][k % 2][i % 2]
        });
        Self { shape, along_rows, down_columns }
    }

    pub fn forward(&self, signal: &[f32]) -> Vec<f32> {
        let rows = match &self.along_rows {
            AlongRows::Matrix(matrix) => multiply_each(matrix.view(), signal, self.shape.height),
            AlongRows::Fft(fft) => fft.forward(signal, self.shape.height),
        };
        if self.shape.height == 1 {
            rows
        } else {
            multiply_each(self.down_columns.view(), &rows, 1)
        }
    }

    /// The inverse transform, cropped to the window.
    pub fn inverse(&self, spectrum: &[f32]) -> Vec<f32> {
        let mut rows = match self.shape.height {
            1 => spectrum.to_vec(),
            _ => multiply_each(self.down_columns.t(), spectrum, 1),
        };
        let lanes = rows.len() / (2 * self.shape.height * self.shape.width);
        for (index, lanes) in rows.chunks_exact_mut(lanes).enumerate() {
            let weight = bin_weight(self.shape, index) as f32;
            lanes.iter_mut().for_each(|v| *v *= weight);
        }
        match &self.along_rows {
            AlongRows::Matrix(matrix) => multiply_each(matrix.t(), &rows, self.shape.height),
            AlongRows::Fft(fft) => fft.transposed(&rows, self.shape.height),
        }
    }

    /// Transforms values laid out like a dictionary's, with a lane for each channel and filter.
    pub fn forward_filters(&self, filters: &[f32]) -> Vec<f32> {
        self.forward(&transposed(filters, self.shape.taps()))
    }

    /// Inverts [`Dft::forward_filters`].
    pub fn inverse_filters(&self, spectrum: &[f32]) -> Vec<f32> {
        transposed(&self.inverse(spectrum), self.shape.filters)
    }
}

pub(crate) fn transposed(matrix: &[f32], columns: usize) -> Vec<f32> {
    let mut result = vec![0.0; matrix.len()];
    transpose::transpose(matrix, &mut result, columns, matrix.len() / columns);
    result
}

/// Multiplies `matrix` into each of `count` matrices stored one after another.
fn multiply_each(matrix: ArrayView2<'_, f32>, input: &[f32], count: usize) -> Vec<f32> {
    let (rows, inner) = matrix.dim();
    let lanes = input.len() / (count * inner);
    let mut output = vec![0.0; count * rows * lanes];
    for (from, to) in input.chunks_exact(inner * lanes).zip(output.chunks_exact_mut(rows * lanes)) {
        let from = ArrayView2::from_shape((inner, lanes), from).expect("an exact chunk");
        let mut to = ArrayViewMut2::from_shape((rows, lanes), to).expect("an exact chunk");
        general_mat_mul(1.0, &matrix, &from, 0.0, &mut to);
    }
    output
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::noise;
    use crate::values::flat;

    #[test]
    fn the_fft_of_long_rows_is_the_product_with_the_matrix() {
        for (height, width) in [(1, 1), (1, 37), (3, 10)] {
            let shape = Shape::new(2, height, width, 1).unwrap();
            for columns in [0..width as isize, 1 - width as isize..width as isize] {
                let by_matrix = Dft::new(shape, columns.clone());
                let along_rows = AlongRows::Fft(LongRows::new(width, columns.clone()));
                let by_fft = Dft { along_rows, ..Dft::new(shape, columns.clone()) };
                let signal = noise((height, columns.len(), 3), 0);
                let spectrum = noise((2 * height - 1, 2 * width, 3), 1);
                let [expected, found] = [by_matrix, by_fft]
                    .map(|dft| [dft.forward(flat(&signal)), dft.inverse(flat(&spectrum))].concat());
                assert_eq!(expected.len(), found.len());
                assert!(expected.iter().zip(found).all(|(a, b)| (a - b).abs() < 1e-4), "{shape}");
            }
        }
    }
}
