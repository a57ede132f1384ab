//! The transform along rows by FFT, for filters that are too long for a matrix.
//!
//! Both directions are laid out, and scaled, like the products with that matrix and its transpose.

use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

pub(crate) struct LongRows {
    fft: Arc<dyn Fft<f32>>,
    /// The frequencies that are kept.
    width: usize,
    /// Where each column of the window lies on the grid.
    places: Vec<usize>,
}

impl LongRows {
    pub fn new(width: usize, columns: Range<isize>) -> Self {
        let period = 2 * width - 1;
        let places = columns.map(|column| column.rem_euclid(period as isize) as usize).collect();
        Self { fft: FftPlanner::new().plan_fft_forward(period), width, places }
    }

    pub fn forward(&self, signal: &[f32], rows: usize) -> Vec<f32> {
        let (width, places) = (self.width, &self.places);
        self.each_line(
            signal,
            [rows, places.len(), 2 * width],
            |line, column, value| line[places[column]].re = value,
            |line, k| if k < width { line[k].re } else { line[k - width].im },
        )
    }

    /// The real part of an inverse transform is that of the forward transform of the conjugate.
    pub fn transposed(&self, spectrum: &[f32], rows: usize) -> Vec<f32> {
        let (width, places) = (self.width, &self.places);
        self.each_line(
            spectrum,
            [rows, 2 * width, places.len()],
            |line, k, value| {
                if k < width { line[k].re = value } else { line[k - width].im = -value }
            },
            |line, column| line[places[column]].re,
        )
    }

    /// Transforms each lane of each row, which has `from` values before and `to` afterwards.
    fn each_line(
        &self,
        input: &[f32],
        [rows, from, to]: [usize; 3],
        put: impl Fn(&mut [Complex32], usize, f32),
        get: impl Fn(&[Complex32], usize) -> f32,
    ) -> Vec<f32> {
        let lanes = input.len() / (rows * from);
        let mut output = vec![0.0; rows * to * lanes];
        let [mut line, mut scratch] = [self.fft.len(), self.fft.get_inplace_scratch_len()]
            .map(|len| vec![Complex32::ZERO; len]);
        for (row, lane) in ndarray::indices((rows, lanes)) {
            line.fill(Complex32::ZERO);
            (0..from).for_each(|k| put(&mut line, k, input[(row * from + k) * lanes + lane]));
            self.fft.process_with_scratch(&mut line, &mut scratch);
            (0..to).for_each(|k| output[(row * to + k) * lanes + lane] = get(&line, k));
        }
        output
    }
}
