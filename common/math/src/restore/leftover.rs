//! Parting the noise from what a code has left of a signal.
//!
//! No dictionary fits everything. Wherever in time and frequency the residual is far stronger than the
//! noise, only the noise's share of it is removed.

use std::f32::consts::PI;

use ndarray::{Array1, Array2, ArrayView1, ArrayViewMut1, azip, s};
use num_complex::Complex32;
use realfft::RealFftPlanner;

use super::residual::running_means;

/// A frame has this many values for each band of the noise, and at least as many as for so many bands.
const VALUES_IN_A_BAND: usize = 16;
const FEWEST_BANDS: usize = 16;
/// Each value lies in so many frames.
const OVERLAP: usize = 4;
/// Powers are averaged over this many frames and bins on each side.
const REACHES: [usize; 2] = [6, 2];
/// Such an average of noise alone hardly exceeds its level by this factor.
const MOST_POWER: f32 = 1.8;

/// Reduces a `residual`, which is zero where it is missing, to its noise. That has this `spectrum`.
pub(super) fn keep_noise(mut residual: ArrayViewMut1<'_, f32>, spectrum: ArrayView1<'_, f32>) {
    let len = VALUES_IN_A_BAND * spectrum.len().max(FEWEST_BANDS);
    let (hop, mut planner) = (len / OVERLAP, RealFftPlanner::<f32>::new());
    let frames = residual.len().div_ceil(hop) + OVERLAP - 1;
    let (inner, frame) =
        (s![len - hop..len - hop + residual.len()], |k: usize| s![k * hop..k * hop + len]);
    let mut padded = Array1::zeros((frames - 1) * hop + len);
    padded.slice_mut(inner).assign(&residual);

    // Under this window, unit noise has unit power.
    let window = Array1::from_shape_fn(len, |i| {
        (PI * (i as f32 + 0.5) / len as f32).sin() * (2.0 / len as f32).sqrt()
    });
    let (forward, mut bins) =
        (planner.plan_fft_forward(len), Array2::<Complex32>::zeros((frames, len / 2 + 1)));
    for (k, row) in bins.rows_mut().into_iter().enumerate() {
        let mut values = (&padded.slice(frame(k)) * &window).to_vec();
        forward
            .process(&mut values, row.into_slice().expect("it is a row"))
            .expect("sized by the plan");
    }
    // Each bin goes by the louder of the two bands that it lies between.
    let levels = Array1::from_shape_fn(len / 2 + 1, |k| {
        let below = (2 * k * spectrum.len()).saturating_sub(3 * len / 4) / len;
        spectrum[below].max(spectrum[(below + 1).min(spectrum.len() - 1)]).max(1e-20)
    });
    let powers = running_means(bins.mapv(|bin| bin.norm_sqr()) / levels, REACHES);
    azip!((bin in &mut bins, &power in &powers) if power > MOST_POWER {
        *bin *= (MOST_POWER / power).powi(4).max(power.recip());
    });

    let (inverse, mut values) = (planner.plan_fft_inverse(len), vec![0.0; len]);
    padded.fill(0.0);
    for (k, mut row) in bins.rows_mut().into_iter().enumerate() {
        (row[0].im, row[len / 2].im) = (0.0, 0.0);
        inverse
            .process(row.into_slice().expect("it is a row"), &mut values)
            .expect("sized by the plan");
        azip!((sum in padded.slice_mut(frame(k)), value in &values, weight in &window) {
            *sum += value * weight / OVERLAP as f32;
        });
    }
    residual.assign(&padded.slice(inner));
}
