//! Filling the gaps of a signal by linear prediction (Janssen, Veldhuis and Vries 1986).
//!
//! In each frame it alternates between fitting an autoregressive model, and choosing the missing values
//! that this model predicts best. That carries tones through a gap, however few of them the filters know.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use ndarray::{Array1, ArrayView1, aview1, azip, s};
use rayon::prelude::*;

use crate::linear::solve;

/// The order of the model is this many times the length of a gap, within these limits.
const ORDER_FOR_A_GAP: usize = 3;
const ORDERS: (usize, usize) = (48, 128);
/// A frame is this many times as long as that order.
const FRAME_FOR_AN_ORDER: usize = 16;
const ROUNDS: usize = 4;
/// A frame must have at least this share of its values.
const LEAST_KNOWN: f32 = 0.25;
/// White noise of this share of a frame's power is assumed, which keeps its equations well posed.
const NOISE: f64 = 1e-9;

/// A better estimate of the values that `known` lacks than that of `start`, for gaps of about `gap` values.
/// It gives up once `stop` is set.
pub(super) fn interpolated(
    known: ArrayView1<'_, f32>,
    start: ArrayView1<'_, f32>,
    gap: usize,
    stop: &AtomicBool,
) -> Array1<f32> {
    let len = known.len();
    let order = (ORDER_FOR_A_GAP * gap).clamp(ORDERS.0, ORDERS.1).min(len / 4);
    let hop = (FRAME_FOR_AN_ORDER * order / 2).max(1);
    let changes = |middle: usize| {
        let span = middle.saturating_sub(hop)..len.min(middle + hop);
        let frame = Frame::new(known.slice(s![span.clone()]), start.slice(s![span.clone()]), order);
        let filled = frame.filter(|_| !stop.load(Relaxed))?.filled()?;
        // The frames overlap by half, and fade into each other.
        let fade = |place: usize| 1.0 - place.abs_diff(middle) as f32 / hop as f32;
        let change =
            |(place, value): (usize, f64)| (place, fade(place) * (value as f32 - start[place]));
        Some(
            span.zip(filled)
                .filter(|(place, _)| known[*place].is_nan())
                .map(change)
                .collect::<Vec<_>>(),
        )
    };
    let all: Vec<_> = (0..len + hop - 1).into_par_iter().step_by(hop).filter_map(changes).collect();
    let mut result = start.to_owned();
    all.into_iter().flatten().for_each(|(place, change)| result[place] += change);
    result
}

struct Frame {
    /// Without their mean. As many as the order are added on each side, and count as missing.
    values: Array1<f64>,
    mean: f64,
    missing: Vec<usize>,
    order: usize,
}

impl Frame {
    /// Unless nothing is missing, or too much.
    fn new(known: ArrayView1<'_, f32>, start: ArrayView1<'_, f32>, order: usize) -> Option<Self> {
        let (len, holes) = (known.len(), known.iter().filter(|value| value.is_nan()).count());
        if holes == 0 || ((len - holes) as f32) < LEAST_KNOWN * len as f32 || len <= 2 * order {
            return None;
        }
        let mut values = Array1::zeros(len + 2 * order);
        let mut inner = values.slice_mut(s![order..order + len]);
        azip!((value in &mut inner, &known in known, &start in start) {
            *value = f64::from(if known.is_nan() { start } else { known });
        });
        let mean = inner.mean()?;
        inner -= mean;
        let is_missing =
            |place: &usize| known.get(place.wrapping_sub(order)).is_none_or(|value| value.is_nan());
        Some(Self { missing: (0..values.len()).filter(is_missing).collect(), values, mean, order })
    }

    fn filled(mut self) -> Option<Vec<f64>> {
        let (order, len, missing) = (self.order, self.values.len(), &self.missing);
        for _ in 0..ROUNDS {
            let taps = burg(self.values.slice(s![order..len - order]), order);
            // The energy of the errors of prediction is a quadratic form with these diagonals.
            let diagonal = |lag: usize| aview1(&taps[lag..]).dot(&aview1(&taps[..=order - lag]));
            let diagonals = Array1::from_shape_fn(2 * order + 1, |k| diagonal(k.abs_diff(order)));
            missing.iter().for_each(|&place| self.values[place] = 0.0);
            let pull = |&place: &usize| {
                let (from, to) = (place.saturating_sub(order), len.min(place + order + 1));
                -self
                    .values
                    .slice(s![from..to])
                    .dot(&diagonals.slice(s![from + order - place..to + order - place]))
            };
            let first = |i: usize| missing.partition_point(|&other| other + order < missing[i]);
            let entry = |i: usize, j: usize| diagonals[order + missing[i] - missing[j]];
            let found = solve(first, entry, missing.iter().map(pull).collect())?;
            missing.iter().zip(found).for_each(|(&place, value)| self.values[place] = value);
        }
        Some(
            self.values
                .slice(s![order..len - order])
                .iter()
                .map(|value| value + self.mean)
                .collect(),
        )
    }
}

/// The taps of the filter that leaves the errors of prediction, by Burg's method. The first is one.
fn burg(values: ArrayView1<'_, f64>, order: usize) -> Vec<f64> {
    let (mut forward, mut backward, len) = (values.to_owned(), values.to_owned(), values.len());
    let least = NOISE * values.dot(&values) + f64::MIN_POSITIVE;
    let mut taps = vec![1.0];
    for lag in 1..=order {
        let (mut ahead, mut behind) =
            (forward.slice_mut(s![lag..]), backward.slice_mut(s![..len - lag]));
        let reflection =
            -2.0 * ahead.dot(&behind) / (ahead.dot(&ahead) + behind.dot(&behind) + least);
        azip!((a in &mut ahead, b in &mut behind) (*a, *b) = (*a + reflection * *b, *b + reflection * *a));
        taps.push(0.0);
        taps = taps
            .iter()
            .zip(taps.iter().rev())
            .map(|(own, mirrored)| own + reflection * mirrored)
            .collect();
    }
    taps
}
