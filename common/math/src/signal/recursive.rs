//! The [highpass](super::highpass) of a signal, for all its channels at once.
//!
//! The lowpass part is a recursion forwards plus one backwards, less the value that both count:
//!
//! ```text
//! 1 / ((1 − ρz)(1 − ρ/z)) = (1 / (1 − ρz) + 1 / (1 − ρ/z) − 1) / (1 − ρ²)
//! ```
//!
//! Both go round the signal with its mirrored margins, in double precision.

use std::ops::Range;

use ndarray::{Array3, ArrayView3, Axis};

use super::fill::fill_missing;
use super::highpass::{Split, pole, reflected};
use crate::Simd;
use crate::values::flat;

/// After so many times 1/ln(1/ρ) values, double precision has forgotten where a recursion began.
const MEMORY: f64 = 25.0;

/// Splits these `columns` of a `signal` of one row.
pub(super) fn split(
    signal: ArrayView3<'_, f32>,
    columns: Range<usize>,
    mu: f64,
    margin: usize,
) -> Split {
    let (signal, channels, pole) = (signal.as_standard_layout(), signal.dim().2, pole(1.0, mu));
    let values = signal.as_slice().expect("made standard");
    let smooth = |known: &[f32]| {
        let line = Line {
            values,
            known,
            columns: columns.clone(),
            margin,
            pole,
            gain: pole / mu / (1.0 - pole * pole),
        };
        // No multiply-add is fused here, so every instruction set gives the same bits.
        Simd::best().vectorize(
            #[inline(always)]
            || {
                if channels == 1 {
                    line.split(&mut [0.0])
                } else {
                    line.split(&mut vec![0.0; channels])
                }
            },
        )
    };
    // A missing value shows in the state, which saves looking for one.
    let parts = smooth(values).unwrap_or_else(|_| {
        let mut filled = signal.to_owned();
        for (mut own, given) in filled.axis_iter_mut(Axis(2)).zip(signal.axis_iter(Axis(2))) {
            own.assign(&fill_missing(given));
        }
        smooth(flat(&filled)).unwrap_or_else(|infinite| infinite)
    });
    let [low, high] = parts.map(|part| {
        Array3::from_shape_vec((1, columns.len(), channels), part).expect("one for each value")
    });
    Split { low, high }
}

struct Line<'a> {
    values: &'a [f32],
    /// The same, where none is missing.
    known: &'a [f32],
    columns: Range<usize>,
    margin: usize,
    pole: f64,
    gain: f64,
}

impl Line<'_> {
    /// The lowpass and the highpass part, as an error if they hold NaN. The `state` has a value for
    /// each channel.
    #[inline(always)]
    fn split(&self, state: &mut [f64]) -> Result<[Vec<f32>; 2], [Vec<f32>; 2]> {
        let (&Self { pole, gain, .. }, channels) = (self, state.len());
        let part = self.columns.start * channels..self.columns.end * channels;
        let (known, values) = (&self.known[part.clone()], &self.values[part]);
        let (mut low, mut high) = (vec![0.0; known.len()], vec![0.0; known.len()]);

        // Until the way back, the two parts hold the first recursion and the error of its rounding.
        self.enter(state, false);
        let pixels = low.chunks_exact_mut(channels).zip(high.chunks_exact_mut(channels));
        for ((low, high), known) in pixels.zip(known.chunks_exact(channels)) {
            for (((sum, low), high), &value) in state.iter_mut().zip(low).zip(high).zip(known) {
                let earlier = pole * *sum;
                *sum = f64::from(value) + earlier;
                *low = (gain * earlier) as f32;
                *high = (gain * earlier - f64::from(*low)) as f32;
            }
        }
        let has_nan = state.iter().any(|sum| sum.is_nan());
        self.enter(state, true);
        let pixels = low.chunks_exact_mut(channels).zip(high.chunks_exact_mut(channels));
        let given = known.chunks_exact(channels).zip(values.chunks_exact(channels));
        for ((low, high), (known, values)) in pixels.zip(given).rev() {
            let parts = state.iter_mut().zip(low).zip(high);
            for (((sum, low), high), (&known, value)) in parts.zip(known.iter().zip(values)) {
                *sum = f64::from(known) + pole * *sum;
                *low = (f64::from(*low) + f64::from(*high) + gain * *sum) as f32;
                *high = value - *low;
            }
        }
        if has_nan || state.iter().any(|sum| sum.is_nan()) {
            Err([low, high])
        } else {
            Ok([low, high])
        }
    }

    /// Sets the `state` to that with which the periodic solution leaves a margin for the columns.
    #[inline(always)]
    fn enter(&self, state: &mut [f64], is_backwards: bool) {
        let (channels, period) = (state.len(), self.columns.len() + 2 * self.margin);
        let (first, extent) =
            (self.columns.start as isize - self.margin as isize, self.known.len() / channels);
        let steps = period.min((-MEMORY / self.pole.ln()) as usize + 1);
        state.fill(0.0);
        for step in 0..steps {
            let place = (self.margin + period - steps + step) % period;
            let place = if is_backwards { period - 1 - place } else { place };
            let pixel =
                &self.known[reflected(first + place as isize, extent) * channels..][..channels];
            for (sum, &value) in state.iter_mut().zip(pixel) {
                *sum = f64::from(value) + self.pole * *sum;
            }
        }
        let laps = (1.0 - self.pole.powf(steps as f64)).recip();
        state.iter_mut().for_each(|sum| *sum *= laps);
    }
}
