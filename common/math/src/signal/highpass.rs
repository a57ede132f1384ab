//! The Tikhonov highpass of SPORCO's `tikhonov_filter(s, μ, 16)`.
//!
//! The lowpass part minimises `½‖u − s‖² + (μ/2)‖∇u‖²` on the mirror-padded image, taken as
//! periodic, so it is the FFT divided by `1 + μ(2 − 2cos ω₁) + μ(2 − 2cos ω₂)`. Only rows are
//! transformed here. Down each column of bins the divisor factors into two first-order recursions,
//! which run along memory and need no transpose.
//!
//! An image of one row is a signal. It takes the [two recursions](recursive) along that row, and a
//! margin that grows with μ, since signals call for far stronger smoothing than pictures do.

use std::cell::RefCell;
use std::f64::consts::TAU;

use ndarray::{Array2, Array3, ArrayView2, ArrayView3, ArrayViewMut2, Axis, aview_mut1, aview1, s};
use num_complex::Complex32;
use realfft::RealFftPlanner;

use super::fill::fill_missing;
use super::recursive;
use crate::Region;

/// How many pixels of context the highpass uses on each side.
const HIGHPASS_MARGIN: usize = 16;
const WIDEST_MARGIN: usize = 256;

/// How many values of context the highpass of an image of `rows` uses on each side.
pub(super) fn highpass_margin(rows: usize, mu: f32) -> usize {
    // The response falls by a factor of e every √μ values.
    if rows == 1 { HIGHPASS_MARGIN.max((7.0 * mu.sqrt()).ceil() as usize) } else { HIGHPASS_MARGIN }
}

/// The margin that keeps one side of a picture from reaching the other.
pub(super) fn wide_margin(mu: f32) -> usize {
    ((4.0 * mu.sqrt()) as usize)
        .next_multiple_of(HIGHPASS_MARGIN)
        .clamp(HIGHPASS_MARGIN, WIDEST_MARGIN)
}

/// Planning costs more than filtering a small region. Other widths are too many to keep.
const WIDEST_CACHED: usize = 512;

thread_local! {
    /// One for all threads would need a lock, which a forked child could inherit locked.
    static PLANNER: RefCell<RealFftPlanner<f32>> = RefCell::default();
}

/// A signal as the sum of two parts.
#[derive(Clone, Debug)]
pub struct Split {
    /// The smooth part, defined at missing values too.
    pub low: Array3<f32>,
    /// The part that is coded. It is missing where the signal is.
    pub high: Array3<f32>,
}

/// Splits a whole image. With `mu` zero, the lowpass part is zero.
pub fn highpass(image: ArrayView3<'_, f32>, mu: f32) -> Split {
    let (rows, columns, _) = image.dim();
    highpass_region(image, Region::whole((rows, columns)), mu, highpass_margin(rows, mu))
}

/// Splits a region of `image`, with a `margin` of the real pixels around it where there are any.
pub(super) fn highpass_region(
    image: ArrayView3<'_, f32>,
    region: Region,
    mu: f32,
    margin: usize,
) -> Split {
    let Region { top, left, height, width } = region;
    let signal = image.slice(s![top..top + height, left..left + width, ..]);
    let is_smoothed = mu > 0.0 && !signal.is_empty();
    if is_smoothed && image.dim().0 == 1 {
        return recursive::split(image, left..left + width, mu.into(), margin);
    }
    let mut low = Array3::zeros(signal.dim());
    for (channel, low) in
        image.axis_iter(Axis(2)).zip(low.axis_iter_mut(Axis(2))).filter(|_| is_smoothed)
    {
        lowpass(fill_missing(channel).view(), region, (mu.into(), margin), low);
    }
    Split { high: &signal - &low, low }
}

fn lowpass(
    image: ArrayView2<'_, f32>,
    region: Region,
    (mu, margin): (f64, usize),
    mut low: ArrayViewMut2<'_, f32>,
) {
    let rows = mirrored(region.top, region.height, image.nrows(), margin);
    let columns = mirrored(region.left, region.width, image.ncols(), margin);
    let plan = |planner: &mut RealFftPlanner<f32>| {
        (planner.plan_fft_forward(columns.len()), planner.plan_fft_inverse(columns.len()))
    };
    let (forward, inverse) = match columns.len() {
        ..=WIDEST_CACHED => PLANNER.with_borrow_mut(plan),
        _ => plan(&mut RealFftPlanner::new()),
    };
    let mut line = forward.make_input_vec();
    let scratch_len = forward.get_scratch_len().max(inverse.get_scratch_len());
    let mut scratch = vec![Complex32::ZERO; scratch_len];
    let mut spectra = Array2::<Complex32>::zeros((rows.len(), forward.complex_len()));

    let inside = margin..margin + region.width;
    for (&row, spectrum) in rows.iter().zip(spectra.rows_mut()) {
        let source = image.row(row);
        let middle = source.slice(s![region.left..region.left + region.width]);
        aview_mut1(&mut line[inside.clone()]).assign(&middle);
        (0..inside.start).chain(inside.end..line.len()).for_each(|i| line[i] = source[columns[i]]);
        let spectrum = spectrum.into_slice().expect("rows are contiguous");
        forward.process_with_scratch(&mut line, spectrum, &mut scratch).expect("sized by the plan");
    }

    let poles: Vec<f64> = (0..spectra.ncols())
        .map(|bin| {
            pole(1.0 + mu * (2.0 - 2.0 * (TAU * bin as f64 / columns.len() as f64).cos()), mu)
        })
        .collect();
    recurse(spectra.view_mut(), &poles);
    recurse(spectra.slice_mut(s![..;-1, ..]), &poles);
    let gains: Vec<f32> = poles.iter().map(|p| (p / mu / columns.len() as f64) as f32).collect();

    let inner = spectra.rows_mut().into_iter().skip(margin);
    for (mut target, spectrum) in low.rows_mut().into_iter().zip(inner) {
        let spectrum = spectrum.into_slice().expect("rows are contiguous");
        spectrum.iter_mut().zip(&gains).for_each(|(v, gain)| *v *= gain);
        // The only possible complaint is about an infinite input, which shows in the output.
        let _ = inverse.process_with_scratch(spectrum, &mut line, &mut scratch);
        target.assign(&aview1(&line[inside.clone()]));
    }
}

/// The ρ for which `a + μ(2 − z − 1/z) = (μ/ρ)(1 − ρz)(1 − ρ/z)`, so that `ρ + 1/ρ = 2 + a/μ`.
pub(super) fn pole(a: f64, mu: f64) -> f64 {
    let half = 1.0 + a / (2.0 * mu);
    (half + (half * half - 1.0).sqrt()).recip()
}

/// Solves the periodic recursion `y[i] = x[i] + ρ y[i − 1]` down each column, in place.
fn recurse(mut spectra: ArrayViewMut2<'_, Complex32>, poles: &[f64]) {
    let factors: Vec<f32> = poles.iter().flat_map(|&p| [p as f32; 2]).collect();
    let mut state = vec![0.0f32; factors.len()];
    let period = spectra.nrows() as f64;
    // The first lap finds the state that the periodic solution enters the first row with.
    for store in [false, true] {
        for row in spectra.rows_mut() {
            let row: &mut [f32] = bytemuck::cast_slice_mut(row.into_slice().expect("contiguous"));
            advance(&mut state, row, &factors);
            if store {
                row.copy_from_slice(&state);
            }
        }
        for (y, pole) in state.chunks_exact_mut(2).zip(poles) {
            let laps = (1.0 - pole.powf(period)).recip() as f32;
            y.iter_mut().for_each(|y| *y *= laps);
        }
    }
}

/// Inlined, it loses the knowledge that its slices are apart, and runs one value at a time.
#[inline(never)]
fn advance(state: &mut [f32], row: &[f32], factors: &[f32]) {
    for ((y, x), factor) in state.iter_mut().zip(row).zip(factors) {
        *y = x + factor * *y;
    }
}

/// The indices of an interval and its margins, reflected at the edges of `0..extent`.
fn mirrored(start: usize, len: usize, extent: usize, margin: usize) -> Vec<usize> {
    let indices = start as isize - margin as isize..(start + len + margin) as isize;
    indices.map(|index| reflected(index, extent)).collect()
}

#[inline(always)]
pub(super) fn reflected(index: isize, extent: usize) -> usize {
    if (0..extent as isize).contains(&index) {
        return index as usize;
    }
    let index = index.rem_euclid(2 * extent as isize) as usize;
    index.min(2 * extent - 1 - index)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::noise;

    /// Gauss–Seidel on the normal equations of the padded, periodic problem.
    fn naive_lowpass(image: &Array3<f32>, mu: f64) -> Array2<f64> {
        let (height, width, _) = image.dim();
        let fold = |mut i: isize, n: isize| {
            while i < 0 || i >= n {
                i = if i < 0 { -1 - i } else { 2 * n - 1 - i };
            }
            i as usize
        };
        let (h, w) = (height + 32, width + 32);
        let padded = Array2::from_shape_fn((h, w), |(i, j)| {
            image
                [[fold(i as isize - 16, height as isize), fold(j as isize - 16, width as isize), 0]]
        });
        let mut u = Array2::<f64>::zeros((h, w));
        for _ in 0..400 {
            for ((i, j), &value) in padded.indexed_iter() {
                let around = u[[(i + 1) % h, j]]
                    + u[[(i + h - 1) % h, j]]
                    + u[[i, (j + 1) % w]]
                    + u[[i, (j + w - 1) % w]];
                u[[i, j]] = (value as f64 + mu * around) / (1.0 + 4.0 * mu);
            }
        }
        u.slice(s![16..16 + height, 16..16 + width]).to_owned()
    }

    #[test]
    fn lowpass_solves_the_tikhonov_problem() {
        for (size, mu) in [((9, 14, 1), 5.0), ((1, 23, 1), 0.5), ((20, 3, 1), 10.0)] {
            let image = noise(size, 3);
            let split = highpass(image.view(), mu);
            for ((i, j), expected) in naive_lowpass(&image, mu.into()).indexed_iter() {
                assert!((split.low[[i, j, 0]] as f64 - expected).abs() < 2e-6, "{size:?}");
            }
        }
    }

    #[test]
    fn each_channel_of_a_signal_is_smoothed_as_it_is_alone_whatever_the_others_lack() {
        let mut signal = noise((1, 300, 37), 5) + 100.0;
        signal.slice_mut(s![.., 40..60, 3]).fill(f32::NAN);
        for (mu, region) in [(2.0, 0..300), (400.0, 30..200)] {
            let region = Region { top: 0, left: region.start, height: 1, width: region.len() };
            let all = highpass_region(signal.view(), region, mu, 50).low;
            for c in 0..37 {
                let alone = highpass_region(signal.slice(s![.., .., c..=c]), region, mu, 50).low;
                assert_eq!(all.slice(s![.., .., c..=c]), alone);
            }
        }
    }

    #[test]
    fn a_region_sees_the_pixels_around_it() {
        let image = noise((70, 80, 3), 4);
        let region = Region { top: 20, left: 3, height: 25, width: 30 };
        let part = highpass_region(image.view(), region, 5.0, HIGHPASS_MARGIN).high;
        let whole = highpass(image.view(), 5.0).high;
        let difference = &part - &whole.slice(s![20..45, 3..33, ..]);
        assert!(difference.iter().all(|d| d.abs() < 1e-4));
    }

    #[test]
    fn strong_smoothing_does_not_carry_one_end_of_a_signal_to_the_other() {
        let step = Array3::from_shape_fn((1, 4000, 2), |(_, j, c)| f32::from(j >= 2000) + c as f32);
        let high = highpass(step.view(), 2000.0).high;
        assert!(high.slice(s![.., ..1000, ..]).iter().all(|v| v.abs() < 1e-3));
        assert!((high[[0, 2000, 1]] - 0.5).abs() < 0.01);
    }

    #[test]
    fn missing_values_stay_missing_and_do_not_spread() {
        let mut image = Array3::from_elem((20, 20, 1), 0.5);
        image.slice_mut(s![3..9, 5..12, ..]).fill(f32::NAN);
        let split = highpass(image.view(), 5.0);
        assert!(split.low.iter().all(|v| (v - 0.5).abs() < 1e-5));
        assert_eq!(split.high.iter().filter(|v| v.is_nan()).count(), 42);
    }
}
