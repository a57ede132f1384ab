//! The orthonormal cosine transform (DCT-II) of square blocks.

use std::array::from_fn;
use std::f64::consts::PI;

use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;

pub(crate) type Block<const SIDE: usize> = [[f32; SIDE]; SIDE];

pub(crate) struct Cosines<const SIDE: usize> {
    /// With a wave in each row.
    waves: Block<SIDE>,
    transposed: Block<SIDE>,
}

impl<const SIDE: usize> Cosines<SIDE> {
    pub fn new() -> Self {
        Self {
            waves: from_fn(|k| from_fn(|i| wave(SIDE, k, i))),
            transposed: from_fn(|i| from_fn(|k| wave(SIDE, k, i))),
        }
    }

    /// The spectrum of the block of `plane` that starts at `top` and `left`. The plane is in standard
    /// layout.
    #[inline(always)]
    pub fn forward(&self, plane: ArrayView2<'_, f32>, (top, left): (usize, usize)) -> Block<SIDE> {
        let (values, columns) = (plane.as_slice().expect("in standard layout"), plane.ncols());
        let mut block = [[0.0; SIDE]; SIDE];
        for (i, row) in block.iter_mut().enumerate() {
            row.copy_from_slice(&values[(top + i) * columns + left..][..SIDE]);
        }
        product(&product(&self.waves, &block), &self.transposed)
    }

    /// A row with the spectrum of the block at each of the `corners`.
    pub fn of_blocks(&self, plane: ArrayView2<'_, f32>, corners: &[(usize, usize)]) -> Array2<f32> {
        let spectra: Vec<_> =
            corners.par_iter().map(|&corner| self.forward(plane, corner)).collect();
        Array2::from_shape_vec(
            (corners.len(), SIDE * SIDE),
            spectra.into_flattened().into_flattened(),
        )
        .expect("one for each wave")
    }

    #[inline(always)]
    pub fn inverse(&self, spectrum: &Block<SIDE>) -> Block<SIDE> {
        product(&product(&self.transposed, spectrum), &self.waves)
    }
}

/// Value `i` of wave `k`, of `len` values each.
pub(crate) fn wave(len: usize, k: usize, i: usize) -> f32 {
    let gain = (if k == 0 { 1.0f64 } else { 2.0 } / len as f64).sqrt();
    (gain * (PI * k as f64 * (i as f64 + 0.5) / len as f64).cos()) as f32
}

#[inline(always)]
fn product<const SIDE: usize>(left: &Block<SIDE>, right: &Block<SIDE>) -> Block<SIDE> {
    let mut product = [[0.0; SIDE]; SIDE];
    for (row, factors) in product.iter_mut().zip(left) {
        let mut sums = [0.0; SIDE];
        for (factor, terms) in factors.iter().zip(right) {
            for (sum, term) in sums.iter_mut().zip(terms) {
                *sum += factor * term;
            }
        }
        *row = sums;
    }
    product
}
