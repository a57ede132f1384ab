//! Two-dimensional real FFTs of one size.

use std::sync::Arc;

use num_complex::Complex32;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::{Fft, FftPlanner};

/// Plans for images of one size. Spectra are stored column by column.
pub(super) struct Fft2 {
    rows: usize,
    columns: usize,
    row_forward: Arc<dyn RealToComplex<f32>>,
    row_inverse: Arc<dyn ComplexToReal<f32>>,
    column_forward: Arc<dyn Fft<f32>>,
    column_inverse: Arc<dyn Fft<f32>>,
}

pub(super) struct Scratch {
    by_rows: Vec<Complex32>,
    plan: Vec<Complex32>,
}

impl Fft2 {
    pub fn new((rows, columns): (usize, usize)) -> Self {
        let (mut real, mut complex) = (RealFftPlanner::new(), FftPlanner::new());
        Self {
            rows,
            columns,
            row_forward: real.plan_fft_forward(columns),
            row_inverse: real.plan_fft_inverse(columns),
            column_forward: complex.plan_fft_forward(rows),
            column_inverse: complex.plan_fft_inverse(rows),
        }
    }

    fn half(&self) -> usize {
        self.columns / 2 + 1
    }

    pub fn bins(&self) -> usize {
        self.rows * self.half()
    }

    pub fn scratch(&self) -> Scratch {
        let len = (self.row_forward.get_scratch_len())
            .max(self.row_inverse.get_scratch_len())
            .max(self.column_forward.get_inplace_scratch_len())
            .max(self.column_inverse.get_inplace_scratch_len());
        Scratch { by_rows: vec![Complex32::ZERO; self.bins()], plan: vec![Complex32::ZERO; len] }
    }

    /// Transforms `image`, which is overwritten.
    pub fn forward(&self, image: &mut [f32], spectrum: &mut [Complex32], scratch: &mut Scratch) {
        let halves = scratch.by_rows.chunks_exact_mut(self.half());
        for (row, half) in image.chunks_exact_mut(self.columns).zip(halves) {
            self.row_forward
                .process_with_scratch(row, half, &mut scratch.plan)
                .expect("sizes match");
        }
        transpose::transpose(&scratch.by_rows, spectrum, self.half(), self.rows);
        self.column_forward.process_with_scratch(spectrum, &mut scratch.plan);
    }

    /// Inverts [`Fft2::forward`], scale included. `spectrum` is overwritten.
    pub fn inverse(&self, spectrum: &mut [Complex32], image: &mut [f32], scratch: &mut Scratch) {
        self.column_inverse.process_with_scratch(spectrum, &mut scratch.plan);
        transpose::transpose(spectrum, &mut scratch.by_rows, self.rows, self.half());
        let scale = ((self.rows * self.columns) as f32).recip();
        let halves = scratch.by_rows.chunks_exact_mut(self.half());
        for (row, half) in image.chunks_exact_mut(self.columns).zip(halves) {
            // Rounding leaves imaginary parts in the real bins, which realfft refuses.
            half[0].im = 0.0;
            if self.columns.is_multiple_of(2) {
                half[self.columns / 2].im = 0.0;
            }
            self.row_inverse
                .process_with_scratch(half, row, &mut scratch.plan)
                .expect("sizes match");
            row.iter_mut().for_each(|value| *value *= scale);
        }
    }
}
