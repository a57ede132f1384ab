//! Noise as the floor of a short-time spectrum, wherever in frequency the signal lies.
//!
//! Each band is measured in the frames in which the *other* bands are quietest. That finds the gaps
//! between events, and does not favour frames whose noise happens to be low in the band itself.
//! White noise gives every band one level, so the lowest bands show it if several of them agree.

use std::f32::consts::{LN_2, PI};

use ndarray::{ArrayView1, ArrayView2};
use realfft::RealFftPlanner;

use crate::quantile::median;

const FRAME: usize = 64;
const HOP: usize = FRAME / 2;
/// The bands leave out the lowest bins, which hold any drift, and the last, which is real.
const FIRST_BIN: usize = 3;
const BINS_IN_A_BAND: usize = 4;
const BANDS: usize = 7;
const FEWEST_FRAMES: usize = 8;
const MOST_FRAMES: usize = 2048;
/// One frame in so many counts as quiet, but no fewer than this many frames.
const QUIET_ONE_IN: usize = 4;
const FEWEST_QUIET: usize = 32;
/// Bands agree if their powers are within this factor, and what chance adds to it.
const AGREEMENT: f32 = 1.3;
const BY_CHANCE: f32 = 8.0;

/// The level of the lowest bands.
#[derive(Clone, Copy, Debug)]
pub(super) struct Floor {
    /// The standard deviation of white noise at that level.
    pub sigma: f32,
    /// Whether enough bands agree for it to be such noise. Otherwise it is only an upper bound.
    pub is_level: bool,
}

type Powers = [[f32; BINS_IN_A_BAND]; BANDS];

/// The floor along the rows of `plane`, unless too few stretches of them have no missing value.
pub(super) fn floor(plane: ArrayView2<'_, f32>) -> Option<Floor> {
    let (frames, unit) = powers(plane)?;
    let quiet = (frames.len() / QUIET_ONE_IN).max(FEWEST_QUIET).min(frames.len());
    let level = |band: usize| {
        let elsewhere = |frame: &Powers| {
            let others = frame.iter().enumerate().filter(|(other, _)| *other != band);
            others.flat_map(|(_, bins)| bins).sum::<f32>()
        };
        let mut ranked: Vec<_> =
            frames.iter().map(|frame| (elsewhere(frame), frame[band])).collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut powers: Vec<f32> = ranked[..quiet].iter().flat_map(|frame| frame.1).collect();
        // The power of Gaussian noise in one bin is exponentially distributed.
        median(&mut powers).unwrap_or(0.0) / LN_2
    };
    let mut levels: Vec<f32> = (0..BANDS).map(level).collect();
    let lowest = levels.iter().copied().fold(f32::MAX, f32::min);
    let tolerance = AGREEMENT + BY_CHANCE / ((quiet * BINS_IN_A_BAND) as f32).sqrt();
    levels.retain(|&level| level <= tolerance * lowest);
    let mean = levels.iter().sum::<f32>() / levels.len() as f32;
    Some(Floor { sigma: mean.sqrt() * unit, is_level: levels.len() >= 2 })
}

/// The powers of evenly spread frames, and the unit that they are in, which keeps them within range.
fn powers(plane: ArrayView2<'_, f32>) -> Option<(Vec<Powers>, f32)> {
    let in_a_row = plane.ncols().checked_sub(FRAME)? / HOP + 1;
    let all = plane.nrows() * in_a_row;
    let frame = |index: usize| {
        let start = index % in_a_row * HOP;
        plane.slice_move(ndarray::s![index / in_a_row, start..start + FRAME])
    };
    let spread = (0..all.min(MOST_FRAMES)).map(|place| frame(place * all / all.min(MOST_FRAMES)));
    let frames: Vec<_> = spread.filter(|frame| frame.iter().all(|v| v.is_finite())).collect();
    let range =
        |frame: &ArrayView1<'_, f32>| frame.fold(0.0, |most, v| (v - frame[0]).abs().max(most));
    let unit = median(&mut frames.iter().map(range).collect::<Vec<_>>())?;
    if frames.len() < FEWEST_FRAMES || unit == 0.0 {
        return None;
    }

    // A Hann window, under which unit noise has unit power.
    let norm = (0.375 * FRAME as f32).sqrt();
    let window: [f32; FRAME] =
        std::array::from_fn(|i| (PI * (i as f32 + 0.5) / FRAME as f32).sin().powi(2) / norm);
    let fft = RealFftPlanner::<f32>::new().plan_fft_forward(FRAME);
    let (mut line, mut bins) = (fft.make_input_vec(), fft.make_output_vec());
    let powers = frames.iter().map(|frame| {
        for ((own, value), weight) in line.iter_mut().zip(frame).zip(window) {
            *own = ((value - frame[0]) / unit).clamp(-1e15, 1e15) * weight;
        }
        fft.process(&mut line, &mut bins).expect("sized by the plan");
        std::array::from_fn(|band| {
            std::array::from_fn(|k| bins[FIRST_BIN + band * BINS_IN_A_BAND + k].norm_sqr())
        })
    });
    Some((powers.collect(), unit))
}
