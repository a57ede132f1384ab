//! Empirical Wiener filtering in a sliding cosine transform (Ghael, Sayeed and Baraniuk 1997).
//!
//! Each coefficient of each block of the noisy image is multiplied by `p² / (p² + σ²)`, where p is
//! the same coefficient of a pilot estimate. Blocks overlap, and each counts by the inverse of the
//! noise that it lets through.

use std::f64::consts::PI;

use ndarray::{Array2, Array3, ArrayView2, ArrayView3, Axis};
use rayon::prelude::*;

use crate::signal::fill::fill_missing;

pub(super) const SIDE: usize = 12;
const STRIDE: usize = 3;
/// The mirrored margin, in which every pixel lies in equally many blocks.
const MARGIN: usize = SIDE - STRIDE;
/// Rows of blocks that are worked on side by side.
const ROWS_AT_ONCE: usize = 32;

type Block = [[f32; SIDE]; SIDE];

/// Filters each channel on its own. The images have [`SIDE`] pixels a side at least, and the
/// result is arbitrary where they are missing.
pub(super) fn filter(
    noisy: ArrayView3<'_, f32>,
    pilot: ArrayView3<'_, f32>,
    sigma: f32,
) -> Array3<f32> {
    let (cosines, mut clean) = (Cosines::new(), Array3::zeros(noisy.dim()));
    for (c, mut plane) in clean.axis_iter_mut(Axis(2)).enumerate() {
        let [noisy, pilot] =
            [&noisy, &pilot].map(|image| padded(fill_missing(image.index_axis(Axis(2), c)).view()));
        let mut sums = Array2::from_elem(noisy.dim(), (0.0, 0.0));
        let tops: Vec<usize> = (0..=noisy.nrows() - SIDE).step_by(STRIDE).collect();
        for tops in tops.chunks(ROWS_AT_ONCE) {
            let band = |&top| cosines.band(&noisy, &pilot, top, sigma);
            for (top, band) in tops.iter().zip(tops.par_iter().map(band).collect::<Vec<_>>()) {
                let mut target = sums.slice_axis_mut(Axis(0), (*top..top + SIDE).into());
                target.zip_mut_with(&band, |sum, own| *sum = (sum.0 + own.0, sum.1 + own.1));
            }
        }
        for ((i, j), value) in plane.indexed_iter_mut() {
            let (sum, weight) = sums[[i + MARGIN, j + MARGIN]];
            *value = sum / weight;
        }
    }
    clean
}

fn padded(plane: ArrayView2<'_, f32>) -> Array2<f32> {
    let mirrored = |index: usize, len: usize| {
        let index = (index + 2 * len - MARGIN) % (2 * len);
        index.min(2 * len - 1 - index)
    };
    let (rows, columns) = plane.dim();
    let [down, across] = [rows, columns].map(|len| {
        (0..len.next_multiple_of(STRIDE) + 2 * MARGIN).map(|k| mirrored(k, len)).collect::<Vec<_>>()
    });
    Array2::from_shape_fn((down.len(), across.len()), |(i, j)| plane[[down[i], across[j]]])
}

/// The orthonormal DCT-II, and a window that fades a block towards its edges.
struct Cosines {
    forward: Block,
    inverse: Block,
    window: [f32; SIDE],
}

impl Cosines {
    fn new() -> Self {
        let angle = |i: usize| PI * (i as f64 + 0.5) / SIDE as f64;
        let entry = |k: usize, i| {
            let scale = (if k == 0 { 1.0 } else { 2.0 } / SIDE as f64).sqrt();
            (scale * (k as f64 * angle(i)).cos()) as f32
        };
        Self {
            forward: std::array::from_fn(|k| std::array::from_fn(|i| entry(k, i))),
            inverse: std::array::from_fn(|i| std::array::from_fn(|k| entry(k, i))),
            window: std::array::from_fn(|i| (0.3 + 0.7 * angle(i).sin()) as f32),
        }
    }

    /// The weighted estimates and the weights of the row of blocks at `top`.
    fn band(
        &self,
        noisy: &Array2<f32>,
        pilot: &Array2<f32>,
        top: usize,
        sigma: f32,
    ) -> Array2<(f32, f32)> {
        let columns = noisy.ncols();
        let mut sums = vec![(0.0, 0.0); SIDE * columns];
        for left in (0..=columns - SIDE).step_by(STRIDE) {
            let [mut spectrum, guide] = [noisy, pilot].map(|image| {
                let values =
                    &image.as_slice().expect("made in standard layout")[top * columns + left..];
                let block =
                    std::array::from_fn(|i| *values[i * columns..].first_chunk().expect("padded"));
                product(&product(&self.forward, &block), &self.inverse)
            });
            let mut gains = guide.map(|row| row.map(|p| p * p / (p * p + sigma * sigma)));
            gains[0][0] = 1.0;
            spectrum
                .as_flattened_mut()
                .iter_mut()
                .zip(gains.as_flattened())
                .for_each(|(v, gain)| *v *= gain);
            let trust = gains.as_flattened().iter().map(|gain| gain * gain).sum::<f32>().recip();
            let clean = product(&product(&self.inverse, &spectrum), &self.forward);
            for (i, row) in clean.iter().enumerate() {
                for ((sum, value), fade) in
                    sums[i * columns + left..].iter_mut().zip(row).zip(self.window)
                {
                    let weight = trust * self.window[i] * fade;
                    *sum = (sum.0 + weight * value, sum.1 + weight);
                }
            }
        }
        Array2::from_shape_vec((SIDE, columns), sums).expect("sized to fit")
    }
}

fn product(left: &Block, right: &Block) -> Block {
    left.map(|row| {
        let mut sums = [0.0; SIDE];
        for (factor, terms) in row.iter().zip(right) {
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += factor * term);
        }
        sums
    })
}
