//! The correlations of a filter with a wider window, at every shift within the margin.

use num_complex::Complex32;

use super::frame::Frame;
use super::window::{Place, Size, Window};
use crate::fft::{Fft2, Scratch, Spectrum};

pub(super) struct Aligner {
    fft: Fft2,
    grid: Size,
    margin: Size,
    scratch: Scratch,
    product: Spectrum,
    plane: Vec<f32>,
}

impl Aligner {
    /// For windows that have this `margin` on each side of a filter.
    pub fn new(frame: Frame, margin: Size) -> Self {
        let grid = [0, 1].map(|axis| frame.size[axis] + 2 * margin[axis]).map(|side| {
            match side.next_power_of_two() {
                whole if whole / 4 * 3 >= side => whole / 4 * 3,
                whole => whole,
            }
        });
        let fft = Fft2::new(grid.into());
        let (scratch, product) = (fft.scratch(), vec![Complex32::ZERO; fft.bins()]);
        Self { fft, grid, margin, scratch, product, plane: vec![0.0; grid[0] * grid[1]] }
    }

    /// That of each channel, of an example or of a filter.
    pub fn spectra(&self, window: &Window) -> Vec<Spectrum> {
        self.fft.of_channels(window.cut([0, 0], self.grid).array())
    }

    /// One for each of the [`Aligner::shift`]s.
    pub fn correlations(&mut self, example: &[Spectrum], filter: &[Spectrum]) -> Vec<f32> {
        self.product.fill(Complex32::ZERO);
        for (own, other) in example.iter().zip(filter) {
            let pairs = self.product.iter_mut().zip(own.iter().zip(other));
            pairs.for_each(|(sum, (own, other))| *sum += own * other.conj());
        }
        self.fft.inverse(&mut self.product, &mut self.plane, &mut self.scratch);
        let rows = self.plane.chunks_exact(self.grid[1]).take(2 * self.margin[0] + 1);
        rows.flat_map(|row| &row[..=2 * self.margin[1]]).copied().collect()
    }

    /// The shift of an example that gives the correlation at `index`.
    pub fn shift(&self, index: usize) -> Place {
        let [down, across] = self.margin.map(|own| own as isize);
        [index as isize / (2 * across + 1) - down, index as isize % (2 * across + 1) - across]
    }
}

/// The place of the first of the largest `values`.
pub(super) fn highest(values: impl IntoIterator<Item = f32>) -> usize {
    let higher = |best: (usize, f32), own: (usize, f32)| if own.1 > best.1 { own } else { best };
    values.into_iter().enumerate().fold((0, f32::MIN), higher).0
}
