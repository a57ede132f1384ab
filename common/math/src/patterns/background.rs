//! The noise between the events, from windows that were cut from the residual at random.

use num_complex::Complex32;
use serde::{Deserialize, Serialize};

use super::frame::Frame;
use super::window::{Window, dot};
use crate::fft::Fft2;
use crate::quantile::{median, quantile};

/// The share of a normal variable that lies a standard deviation below its mean, or further.
const BELOW_A_DEVIATION: f64 = 0.159;
/// A share of a normal variable, and the size that this stays within.
const QUIET: (f64, f32) = (0.3, 0.385);
/// The spectrum is taken from so many windows.
const SPECTRA: usize = 64;
/// Colour is measured in the quietest of so many parts of the windows.
const QUIET_ONE_IN: usize = 4;
/// Whitening leaves a little of the slowest waves, so that it can be undone.
const MOST_COLOUR: f64 = 0.99;
/// No pattern fits its events better than to this share of their energy. Noise that is fainter than
/// that is not worth whitening.
const LEAST_MISFIT: f32 = 0.003;

/// What patterns are compared against.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Background {
    /// The share of each value of a signal that is taken from the next one, which whitens its noise.
    pub colour: f32,
    /// The variance of the white noise that is then left in each value.
    pub variance: f32,
}

impl Background {
    /// That of the `ground`, beside events of about this `energy`.
    pub(super) fn of(ground: &[&Window], frame: Frame, energy: f32) -> Self {
        let misfit = LEAST_MISFIT * energy / frame.taps() as f32;
        let colour = if frame.size[0] == 1 { colour(ground, frame, misfit) } else { 0.0 };
        let own = Self { colour, variance: 0.0 };
        let some = ground.iter().take(SPECTRA).map(|&window| own.whiten(window.clone()));
        Self { colour, variance: floor(some.collect(), frame) }
    }

    /// The value before a row is taken to be its first.
    pub(super) fn whiten(self, mut window: Window) -> Window {
        if self.colour != 0.0 {
            let (channels, values) = (window.channels(), window.values_mut());
            (channels..values.len())
                .rev()
                .for_each(|at| values[at] -= self.colour * values[at - channels]);
            values[..channels].iter_mut().for_each(|value| *value *= 1.0 - self.colour);
        }
        window
    }

    /// Undoes [`Background::whiten`].
    pub(super) fn colour_in(self, mut window: Window) -> Window {
        if self.colour != 0.0 {
            let (channels, values) = (window.channels(), window.values_mut());
            values[..channels].iter_mut().for_each(|value| *value /= 1.0 - self.colour);
            (channels..values.len())
                .for_each(|at| values[at] += self.colour * values[at - channels]);
        }
        window
    }
}

/// How a template of unit norm responds to the ground.
pub(super) struct Response {
    pub middle: f32,
    /// The standard deviation. Events that have not been found add to a response, so it goes by the lower
    /// side.
    pub deviation: f32,
    /// The same by the responses that are nearest to the middle, for events that add to both sides.
    pub quiet_deviation: f32,
}

impl Response {
    /// Both have been whitened.
    pub fn of(template: &Window, ground: &[Window]) -> Self {
        let mut all: Vec<f32> = ground.iter().map(|own| own.dot(template)).collect();
        let [low, middle] =
            [BELOW_A_DEVIATION, 0.5].map(|share| quantile(&mut all, share).unwrap_or(0.0));
        all.iter_mut().for_each(|own| *own = (*own - middle).abs());
        let quiet_deviation = quantile(&mut all, QUIET.0).unwrap_or(0.0) / QUIET.1;
        Self { middle, deviation: middle - low, quiet_deviation }
    }
}

/// The correlation of neighbours in the quiet parts of the `ground`, with white noise of this `variance`.
fn colour(ground: &[&Window], frame: Frame, variance: f32) -> f32 {
    let (channels, len) = (frame.channels, (frame.size[1] / 2).max(16).min(frame.size[1]));
    let sums = |part: &[f32]| {
        let (earlier, later) = (&part[..part.len() - channels], &part[channels..]);
        [(dot(earlier, earlier) + dot(later, later)) / 2.0, dot(earlier, later)].map(f64::from)
    };
    let parts = ground.iter().flat_map(|window| window.values().chunks_exact(len * channels));
    let (mut parts, mut colour): (Vec<_>, f64) = (parts.map(sums).collect(), 0.0);
    // What is quiet depends on the colour.
    for _ in 0..2 {
        let left = |[energy, product]: &[f64; 2]| {
            energy * (1.0 + colour * colour) - 2.0 * colour * product
        };
        parts.sort_by(|a, b| left(a).total_cmp(&left(b)));
        let quiet = &parts[..parts.len().div_ceil(QUIET_ONE_IN)];
        let [energy, product] = [0, 1].map(|at| quiet.iter().map(|own| own[at]).sum::<f64>());
        let added = f64::from(variance) * (quiet.len() * len * channels) as f64;
        colour = (product / (energy + added).max(f64::MIN_POSITIVE)).clamp(0.0, MOST_COLOUR);
    }
    colour as f32
}

/// The power at the middle one of all frequencies, in the middle one of the `windows`.
fn floor(windows: Vec<Window>, frame: Frame) -> f32 {
    let (fft, taper) = (Fft2::new(frame.size.into()), frame.taper());
    let spectra = windows.into_iter().map(|own| fft.of_channels(own.weighted(&taper).array()));
    let spectra: Vec<Vec<Vec<Complex32>>> = spectra.collect();
    let middle = |mut values: Vec<f32>| median(&mut values).unwrap_or(0.0);
    let of_channel = |channel: usize| {
        let of_bin =
            |bin: usize| middle(spectra.iter().map(|own| own[channel][bin].norm_sqr()).collect());
        middle((0..fft.bins()).map(of_bin).collect())
    };
    let sum: f32 = (0..frame.channels).map(of_channel).sum();
    sum / (frame.channels as f32 * taper.energy() * std::f32::consts::LN_2)
}
