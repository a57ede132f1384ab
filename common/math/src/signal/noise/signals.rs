//! The spectrum of the noise in a signal, which may have its own energy at any frequency.
//!
//! Each band of a short-time spectrum is measured in the frames in which the *other* bands are
//! quietest. That finds the gaps between events, and does not favour frames whose noise happens to be
//! low in the band itself. Noise is what stays there, in every gap alike. A signal that never pauses
//! cannot be told from coloured noise, so only a level floor under it is taken for noise.

use std::f32::consts::{LN_2, PI};

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, ArrayView3, Axis, s};
use realfft::RealFftPlanner;

use super::blocks::{self, Mark};
use super::white;
use crate::quantile::{quantile, ranked};

/// The usual length of a frame. It is a quarter of that for a signal that is short or full of gaps,
/// and four times that, or sixteen, for one that was sampled far faster than it varies.
const FRAME: usize = 64;
const LONGEST_FRAME: usize = 1024;
const BINS_IN_A_BAND: usize = 2;
const FEWEST_FRAMES: usize = 8;
const MOST_FRAMES: usize = 2048;
/// One frame in so many is among the quietest, but no fewer than this many frames. As many are the next.
const QUIET_ONE_IN: usize = 10;
const FEWEST_QUIET: usize = 48;
/// Levels agree within this factor, and what chance adds to it.
const AGREEMENT: f32 = 1.2;
const BY_CHANCE: f32 = 6.0;
/// The power of Gaussian noise in a bin is exponential, with quartiles this many times apart. That of a
/// steady tone varies less.
const QUARTILES: f32 = 4.82;
/// A band is empty below this share of the level that its loudest few reach.
const EMPTY: f32 = 1e-4;
/// A frame is loud if it lies this many standard deviations above the noise, and there are events if
/// one in so many frames is.
const LOUD: f32 = 6.0;
const LOUD_ONE_IN: usize = 200;
/// Tones are told by frames that are this many times as long, from the level of this share of their bins.
const FINER: usize = 8;
const BETWEEN_TONES: f32 = 0.1;
/// Noise is at most this many times that level. A band that is twice as strong as that holds tones.
const MOST_EXCESS: f32 = 1.5;

/// The bands of one component.
pub(super) struct Bands {
    bands: Vec<Band>,
    /// The factor within which two levels agree.
    tolerance: f32,
    /// Whether some frames are far louder than the quiet ones.
    pub has_events: bool,
}

struct Band {
    /// The variance of white noise that would be as strong as it is in its quietest frames.
    level: f32,
    /// Whether it holds nothing but noise there.
    is_noise: bool,
}

impl Bands {
    /// Those of `line`, unless too few stretches of it are usable.
    pub fn of(line: ArrayView1<'_, f32>, marks: ArrayView3<'_, Mark>) -> Option<Self> {
        let in_frames = |len| Some((Self::of_powers(&powers(line, marks, len, MOST_FRAMES)?), len));
        let (mut bands, mut len) = in_frames(FRAME).or_else(|| in_frames(FRAME / 4))?;
        while len < LONGEST_FRAME && bands.fill_under_a_quarter() {
            let Some(finer) = in_frames(4 * len) else { break };
            (bands, len) = finer;
        }
        let fine = powers(line, marks, FINER * len, MOST_FRAMES / FINER / 2);
        if let Some(fine) = fine.filter(|_| len >= FRAME) {
            bands.leave_out_tones(&fine);
        }
        Some(bands)
    }

    fn fill_under_a_quarter(&self) -> bool {
        let (low, high) = self.bands.split_at(self.bands.len() * 3 / 16);
        low.first().is_some_and(|low| high.iter().all(|band| band.level < EMPTY * low.level))
    }

    fn of_powers(powers: &Array2<f32>) -> Self {
        let (frames, bins) = powers.dim();
        let width = if 2 * bins < FRAME { 1 } else { BINS_IN_A_BAND };
        let usual = powers
            .map_axis(Axis(0), |own| quantile(&mut own.to_vec(), 0.25).unwrap_or(0.0).max(1e-30));
        let loudness = (powers / &usual).sqrt();
        let totals = loudness.sum_axis(Axis(1));
        let quiet = (frames / QUIET_ONE_IN).max(FEWEST_QUIET).min(frames);
        let tolerance = AGREEMENT + BY_CHANCE / ((quiet * width) as f32).sqrt();
        let band = |start: usize| {
            // The window spreads a wave over the bins beside it, and a frame overlaps its neighbours.
            let near = s![.., start.saturating_sub(1)..bins.min(start + width + 1)];
            let own = loudness.slice(near).sum_axis(Axis(1));
            let around = |f: usize| own[(f + frames - 2) % frames] + own[(f + 2) % frames];
            let order =
                ranked(Array1::from_shape_fn(frames, |f| totals[f] - own[f] + around(f)).view());
            Band::of(powers.slice(s![.., start..start + width]), &order, quiet, tolerance)
        };
        let bands: Vec<Band> = (0..bins).step_by(width).map(band).collect();
        let weights =
            Array1::from_shape_fn(bins, |bin| (bands[bin / width].level * bins as f32).recip());
        let loud = 1.0 + LOUD * (2.0 / bins as f32).sqrt();
        let events = powers.dot(&weights).iter().filter(|&&power| power > loud).count();
        // Short frames cannot tell a tone from coloured noise.
        Self { bands, tolerance, has_events: width > 1 && events >= (frames / LOUD_ONE_IN).max(3) }
    }

    /// Noise fills the gaps between the lines of a `fine` spectrum, and tones do not.
    fn leave_out_tones(&mut self, fine: &Array2<f32>) {
        let groups = fine.slice(s![.., FINER / 2..]);
        for (band, bins) in
            self.bands.iter_mut().zip(groups.axis_chunks_iter(Axis(1), FINER * BINS_IN_A_BAND))
        {
            let low = quantile(&mut Vec::from_iter(bins.iter().copied()), BETWEEN_TONES.into());
            let most = (MOST_EXCESS * low.unwrap_or(0.0) / -(1.0 - BETWEEN_TONES).ln()).max(1e-30);
            *band = Band {
                level: band.level.min(most),
                is_noise: band.is_noise && band.level < 2.0 * most,
            };
        }
    }

    /// The lowest level on which a quarter of the bands agree. Empty ones count only if no others agree, or
    /// if those others are all that there is.
    fn floor(&self, has_events: bool) -> Option<f32> {
        let mut sorted: Vec<f32> = self.bands.iter().map(|band| band.level).collect();
        sorted.sort_by(f32::total_cmp);
        let agreed = |levels: &[f32]| {
            let fewest = (levels.len() / 4).max((sorted.len() / 4).min(3));
            let lowest =
                levels.windows(fewest).find(|all| all[fewest - 1] <= self.tolerance * all[0])?;
            let near = levels.iter().filter(|&&level| self.agree(level, lowest[fewest - 1]));
            Array1::from_iter(near.copied()).mean()
        };
        let [loudest, usual] =
            [0, (sorted.len() / 4).min(3)].map(|rank| sorted[sorted.len() - 1 - rank]);
        let filled = &sorted[sorted.partition_point(|&level| level < EMPTY * usual)..];
        let under_something = agreed(filled).filter(|floor| has_events || loudest > 4.0 * floor);
        under_something.or_else(|| agreed(&sorted).filter(|floor| *floor < 4.0 * sorted[1]))
    }

    fn agree(&self, one: f32, other: f32) -> bool {
        one.max(other) <= self.tolerance * one.min(other)
    }

    /// The variance of the noise in each band, or in all of them. The error is an upper bound for that
    /// of white noise, if no noise can be told from the signal.
    pub fn spectrum(&self, has_events: bool) -> Result<Array2<f32>, f32> {
        let bands = &self.bands;
        let lowest = bands.iter().map(|band| band.level).fold(f32::MAX, f32::min);
        let noisy: Vec<usize> =
            (0..bands.len()).filter(|&b| has_events && bands[b].is_noise).collect();
        let floor = self.floor(has_events).or((noisy.len() > 2).then_some(lowest)).ok_or(lowest)?;
        let levels = Array2::from_shape_fn((1, bands.len()), |(_, band)| {
            // A band that is never quiet has no more noise than the nearest that is.
            let nearest = noisy.iter().min_by_key(|other| other.abs_diff(band));
            bands[band].level.min(nearest.map_or(0.0, |&other| bands[other].level).max(floor))
        });
        Ok(if levels.iter().all(|&level| self.agree(level, floor)) { white(floor) } else { levels })
    }
}

impl Band {
    /// From its `powers` in each frame. So many of those are `quiet`, and come first in the `order`.
    fn of(powers: ArrayView2<'_, f32>, order: &[usize], quiet: usize, tolerance: f32) -> Self {
        let quartiles = |frames: &[usize]| {
            let mut all: Vec<f32> =
                frames.iter().flat_map(|&frame| powers.row(frame)).copied().collect();
            [0.25, 0.5, 0.75].map(|share| quantile(&mut all, share).unwrap_or(f32::NAN))
        };
        let both = &order[..order.len().min(2 * quiet)];
        let [quietest, next] = [&both[..quiet], &both[quiet..]].map(|frames| quartiles(frames)[1]);
        let ([lower, middle, upper], stays) = (quartiles(both), next < tolerance * quietest);
        let is_exponential = (upper / lower / QUARTILES).ln().abs() < (1.1 * tolerance).ln();
        let level = (if stays { middle } else { quietest } / LN_2).max(1e-30);
        Self { level, is_noise: stays && is_exponential }
    }
}

/// The powers of evenly spread frames, with a row for each. They leave out the lowest bin, which holds
/// any drift.
fn powers(
    line: ArrayView1<'_, f32>,
    marks: ArrayView3<'_, Mark>,
    len: usize,
    most: usize,
) -> Option<Array2<f32>> {
    let corners = blocks::corners(marks, (1, len), most);
    if corners.len() < FEWEST_FRAMES {
        return None;
    }
    // A Hann window, under which unit noise has unit power.
    let norm = (0.375 * len as f32).sqrt();
    let window =
        Array1::from_shape_fn(len, |i| (PI * (i as f32 + 0.5) / len as f32).sin().powi(2) / norm);
    let fft = RealFftPlanner::<f32>::new().plan_fft_forward(len);
    let (mut bins, mut powers) = (fft.make_output_vec(), Array2::zeros((corners.len(), len / 2)));
    for (mut row, (_, left)) in powers.rows_mut().into_iter().zip(corners) {
        let frame = line.slice(s![left..left + len]);
        let mean = frame.dot(&window) / window.sum();
        let mut values = ((&frame - mean) * &window).to_vec();
        fft.process(&mut values, &mut bins).expect("sized by the plan");
        row.iter_mut().zip(&bins[1..]).for_each(|(power, bin)| *power = bin.norm_sqr());
    }
    Some(powers)
}
