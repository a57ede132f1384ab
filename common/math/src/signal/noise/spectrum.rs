//! Noise as the floor of a short-time spectrum, wherever in frequency the signal lies.
//!
//! Each band is measured in the frames in which the *other* bands are quietest. That finds the gaps
//! between events, and does not favour frames whose noise happens to be low in the band itself.
//! White noise gives every band one level, so the lowest bands show it if several of them agree.

use std::f32::consts::{LN_2, PI};

use ndarray::{ArrayView1, ArrayView2};
use realfft::RealFftPlanner;

use crate::quantile::median;

/// How a line is cut into frames, which overlap by half, and their spectra into bands. The bands leave
/// out the lowest bins, which hold any drift, and the last, which is real.
#[derive(Clone, Copy)]
struct Framing {
    len: usize,
    first_bin: usize,
    bins_in_a_band: usize,
}

const LONG: Framing = Framing { len: 64, first_bin: 3, bins_in_a_band: 4 };
/// For a signal that is too short for those, or has too many gaps.
const SHORT: Framing = Framing { len: 16, first_bin: 1, bins_in_a_band: 1 };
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

/// The floor along the rows of `plane`, unless too few stretches of them have no missing value.
pub(super) fn floor(plane: ArrayView2<'_, f32>) -> Option<Floor> {
    floor_in(plane, LONG).or_else(|| (plane.nrows() == 1).then(|| floor_in(plane, SHORT))?)
}

fn floor_in(plane: ArrayView2<'_, f32>, framing: Framing) -> Option<Floor> {
    let ((frames, unit), width) = (powers(plane, framing)?, framing.bins_in_a_band);
    let quiet = (frames.len() / QUIET_ONE_IN).max(FEWEST_QUIET).min(frames.len());
    let level = |band: usize| {
        let (start, end) = (band * width, (band + 1) * width);
        let elsewhere = |bins: &[f32]| bins[..start].iter().chain(&bins[end..]).sum::<f32>();
        let mut ranked: Vec<_> =
            frames.iter().map(|bins| (elsewhere(bins), &bins[start..end])).collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut powers: Vec<f32> =
            ranked[..quiet].iter().flat_map(|frame| frame.1).copied().collect();
        // The power of Gaussian noise in one bin is exponentially distributed.
        median(&mut powers).unwrap_or(0.0) / LN_2
    };
    let mut levels: Vec<f32> = (0..BANDS).map(level).collect();
    let lowest = levels.iter().copied().fold(f32::MAX, f32::min);
    let tolerance = AGREEMENT + BY_CHANCE / ((quiet * width) as f32).sqrt();
    levels.retain(|&level| level <= tolerance * lowest);
    let mean = levels.iter().sum::<f32>() / levels.len() as f32;
    Some(Floor { sigma: mean.sqrt() * unit, is_level: levels.len() >= 2 })
}

/// The powers of evenly spread frames, and the unit that they are in, which keeps them within range.
fn powers(plane: ArrayView2<'_, f32>, framing: Framing) -> Option<(Vec<Vec<f32>>, f32)> {
    let (len, hop) = (framing.len, framing.len / 2);
    let in_a_row = plane.ncols().checked_sub(len)? / hop + 1;
    let all = plane.nrows() * in_a_row;
    let frame = |index: usize| {
        let start = index % in_a_row * hop;
        plane.slice_move(ndarray::s![index / in_a_row, start..start + len])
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
    let norm = (0.375 * len as f32).sqrt();
    let window = |i: usize| (PI * (i as f32 + 0.5) / len as f32).sin().powi(2) / norm;
    let window: Vec<f32> = (0..len).map(window).collect();
    let fft = RealFftPlanner::<f32>::new().plan_fft_forward(len);
    let (mut line, mut bins) = (fft.make_input_vec(), fft.make_output_vec());
    let powers = frames.iter().map(|frame| {
        for ((own, value), weight) in line.iter_mut().zip(frame).zip(&window) {
            *own = ((value - frame[0]) / unit).clamp(-1e15, 1e15) * weight;
        }
        fft.process(&mut line, &mut bins).expect("sized by the plan");
        let used = &bins[framing.first_bin..][..BANDS * framing.bins_in_a_band];
        used.iter().map(|bin| bin.norm_sqr()).collect()
    });
    Some((powers.collect(), unit))
}
