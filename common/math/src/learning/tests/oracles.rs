//! The gradient of one sample's loss, computed naively in two ways.

use std::f64::consts::TAU;

use ndarray::{Array2, Array3, Array4, ArrayView2, Axis, s};
use num_complex::Complex64;

use crate::testing::convolve;
use crate::{Dictionary, Observation};

pub struct Sample {
    pub maps: Array3<f64>,
    pub signal: Array3<f64>,
    pub observation: Observation,
}

pub fn spatial_gradient(Sample { maps, signal, .. }: &Sample, at: &Dictionary) -> Array4<f64> {
    let error = convolve(at, maps) - signal;
    let (rows, columns, _) = maps.dim();
    Array4::from_shape_fn(<[usize; 4]>::from(at.shape()), |(p, q, c, m)| {
        let term = |(i, j): (usize, usize)| {
            maps[[i, j, m]] * error[[(i + p) % rows, (j + q) % columns, c]]
        };
        ndarray::indices((rows, columns)).into_iter().map(term).sum()
    })
}

/// The DFT of `plane`, padded with zeros to `size`, in the direction of `sign`.
fn dft(plane: ArrayView2<'_, Complex64>, size: (usize, usize), sign: f64) -> Array2<Complex64> {
    let kernel = |n: usize, len: usize| {
        let roots: Vec<_> =
            (0..n).map(|k| Complex64::cis(sign * TAU * k as f64 / n as f64)).collect();
        Array2::from_shape_fn((n, len), |(k, i)| roots[k * i % n])
    };
    kernel(size.0, plane.nrows()).dot(&plane).dot(&kernel(size.1, plane.ncols()).t())
}

/// The paper's form: `IFFT(Â d̂ − b̂)` with Â = x̂ᴴx̂ and b̂ = x̂ᴴŝ at the size of the image.
pub fn full_size_gradient(Sample { maps, signal, .. }: &Sample, at: &Dictionary) -> Array4<f64> {
    let size = (maps.dim().0, maps.dim().1);
    let forward = |plane: ArrayView2<'_, f64>| dft(plane.mapv(Complex64::from).view(), size, -1.0);
    let codes: Vec<_> = maps.axis_iter(Axis(2)).map(forward).collect();
    let filters = at.to_array().mapv(f64::from);
    let mut gradient = Array4::zeros(filters.dim());
    for c in 0..at.shape().channels() {
        let spectra: Vec<_> =
            filters.slice(s![.., .., c, ..]).axis_iter(Axis(2)).map(forward).collect();
        for (m, code) in codes.iter().enumerate() {
            let conjugate = code.mapv(|x| x.conj());
            let mut sum = -(&conjugate * &forward(signal.index_axis(Axis(2), c)));
            codes.iter().zip(&spectra).for_each(|(x, d)| sum += &(&conjugate * x * d));
            let spatial = dft(sum.view(), size, 1.0).mapv(|v| v.re / sum.len() as f64);
            gradient
                .slice_mut(s![.., .., c, m])
                .assign(&spatial.slice(s![..filters.dim().0, ..filters.dim().1]));
        }
    }
    gradient
}
