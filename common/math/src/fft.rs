//! Two-dimensional real FFTs of one size.

use std::sync::Arc;

use ndarray::{Array3, ArrayView2, Axis};
use num_complex::Complex32;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::{Fft, FftPlanner};

use crate::Shape;

pub(crate) type Spectrum = Vec<Complex32>;

/// Plans for images of one size. Spectra are stored column by column.
pub(crate) struct Fft2 {
    rows: usize,
    columns: usize,
    row_forward: Arc<dyn RealToComplex<f32>>,
    row_inverse: Arc<dyn ComplexToReal<f32>>,
    column_forward: Arc<dyn Fft<f32>>,
    column_inverse: Arc<dyn Fft<f32>>,
}

pub(crate) struct Scratch {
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

    /// The spectrum of each channel of `signal`.
    pub fn of_channels(&self, signal: &Array3<f32>) -> Vec<Spectrum> {
        let mut scratch = self.scratch();
        let transform = |channel: ArrayView2<'_, f32>| {
            let mut spectrum = vec![Complex32::ZERO; self.bins()];
            self.forward(
                &mut channel.iter().copied().collect::<Vec<_>>(),
                &mut spectrum,
                &mut scratch,
            );
            spectrum
        };
        signal.axis_iter(Axis(2)).map(transform).collect()
    }

    /// Those of a filter at the top left.
    pub fn of_filter(&self, taps: &[f32], shape: Shape) -> Vec<Spectrum> {
        let mut padded = Array3::zeros((self.rows, self.columns, shape.channels));
        for (tap, &value) in taps.iter().enumerate() {
            let pixel = tap / shape.channels;
            padded[[pixel / shape.width, pixel % shape.width, tap % shape.channels]] = value;
        }
        self.of_channels(&padded)
    }

    /// Inverts [`Fft2::of_channels`].
    pub fn signal_of(&self, spectra: &[Spectrum]) -> Array3<f32> {
        let mut signal = Array3::zeros((self.rows, self.columns, spectra.len()));
        let (mut plane, mut scratch) = (vec![0.0; self.rows * self.columns], self.scratch());
        for (mut channel, spectrum) in signal.axis_iter_mut(Axis(2)).zip(spectra) {
            self.inverse(&mut spectrum.clone(), &mut plane, &mut scratch);
            channel.iter_mut().zip(&plane).for_each(|(v, &value)| *v = value);
        }
        signal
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
