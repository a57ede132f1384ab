//! Maps that have the gradient penalty and no other, such as that of a lowpass part.
//!
//! Descent moves their long waves by only about 1/μ in a sweep. But such a map has a closed form,
//!
//! ```text
//! Δx̂ = (d̂ᴴr̂ − μ ℓ x̂) / (‖d̂‖² + μ ℓ),     ℓ = 4 − 2 cos ω₁ − 2 cos ω₂
//! ```
//!
//! so that step is taken between rounds. Where values are missing it falls short, and still descends.

use std::f32::consts::PI;

use ndarray::{Array3, Axis, azip};
use num_complex::Complex32;

use super::maps::{Maps, Site};
use crate::coding::problem::Problem;
use crate::dictionary::dot;
use crate::fft::Fft2;

/// A wave whose curvature is below this share of its filter's energy is left alone.
const LEAST_CURVATURE: f32 = 1e-8;

/// The most sweeps in which the long waves of any other map get noticeably nearer to their optimum.
pub(super) fn slowest_sweeps(problem: &Problem) -> f64 {
    let others =
        problem.dictionary.filters().enumerate().filter(|&(m, _)| !problem.is_only_smoothed(m));
    let sweeps = others.map(|(m, d)| 4.0 * f64::from(problem.smoothing(m)) / dot(d, d));
    sweeps.filter(|sweeps| sweeps.is_finite()).fold(0.0, f64::max)
}

/// Takes that step on the map of `filter`, with a penalty of this `stiffness`.
pub(super) fn solve(
    problem: &Problem,
    filter: usize,
    stiffness: f32,
    maps: &Maps,
    residual: &mut Array3<f32>,
) {
    let (grid @ (rows, columns), taps) = (problem.grid(), problem.dictionary.filter(filter));
    let (fft, mu) = (Fft2::new(grid), stiffness * problem.smoothing(filter));
    let site =
        |(row, column)| Site { row: row as u32, column: column as u32, filter: filter as u32 };
    let mut map = Array3::zeros((rows, columns, 1));
    for ((row, column, _), value) in map.indexed_iter_mut() {
        maps.read(site((row, column)), std::slice::from_mut(value));
    }
    let (filters, residuals) = (fft.of_filter(taps, problem.shape), fft.of_channels(residual));
    let (mut step, least) = (fft.of_channels(&map), LEAST_CURVATURE * dot(taps, taps) as f32);
    let wave = |k: usize, len: usize| 4.0 * (PI * k.min(len - k) as f32 / len as f32).sin().powi(2);
    for (bin, x) in step[0].iter_mut().enumerate() {
        let roughness = mu * (wave(bin % rows, rows) + wave(bin / rows, columns));
        let pull: Complex32 =
            filters.iter().zip(&residuals).map(|(d, r)| d[bin].conj() * r[bin]).sum();
        let curvature = roughness + filters.iter().map(|d| d[bin].norm_sqr()).sum::<f32>();
        *x = if curvature > least {
            pull / curvature - roughness / curvature * *x
        } else {
            Complex32::ZERO
        };
    }

    // The residual must follow the values as they are rounded.
    let moved = fft.signal_of(&step) + &map;
    for ((row, column), &value) in moved.index_axis(Axis(2), 0).indexed_iter() {
        maps.write(site((row, column)), &[value]);
    }
    let (change, mut products) = (fft.of_channels(&(moved - map)), filters);
    products.iter_mut().for_each(|d| d.iter_mut().zip(&change[0]).for_each(|(d, x)| *d *= x));
    let change = fft.signal_of(&products);
    match &problem.mask {
        Some(mask) => azip!((r in residual, &c in &change, &known in mask) *r -= c * known),
        None => *residual -= &change,
    }
}
