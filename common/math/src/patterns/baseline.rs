//! The level on which events stand.
//!
//! A linear highpass follows a drift closely, but gives each event a halo, which fills the quiet places and
//! recurs as the event does. So it sees the data with their events clipped, and a running median then takes
//! out what is left.

use ndarray::ArrayView3;

use super::frame::Frame;
use super::window::{Size, Window};
use crate::quantile::median;
use crate::{Splitter, is_flat};

/// Medians are taken at every half filter, over so many of those steps to each side.
const REACH: usize = 3;
const SHORTEST_STEP: usize = 4;
/// Each is of about so many values at most.
const MOST_VALUES: usize = 400;
/// Events are clipped at so many times the median distance from a rough median. That is one of so many values,
/// and the distance one of the last number.
const CLIPPED: f32 = 4.0;
const ROUGH_VALUES: usize = 50;
const SCALE_VALUES: usize = 4096;
/// The highpass has the square of the filters' size, up to this.
const MOST_MU: f32 = 1e6;

/// Values lean to one side if their quartile there is so many times as far from the median as the other.
const LEANING: f32 = 3.0;
/// So often, a quarter of them is then left out.
const TRIMS: usize = 3;
const FEWEST_VALUES: usize = 8;

/// The median of `values`, without events that all lie on one side.
fn level(mut values: &mut [f32]) -> f32 {
    for trims in (0..=TRIMS).rev() {
        let len = values.len();
        if len < FEWEST_VALUES {
            break;
        }
        let (below, &mut middle, above) = values.select_nth_unstable_by(len / 2, f32::total_cmp);
        let [low, high] = [below, above]
            .map(|half| *half.select_nth_unstable_by(half.len() / 2, f32::total_cmp).1);
        values = match trims > 0 {
            true if high - middle > LEANING * (middle - low) => &mut values[..len - len / 4],
            true if middle - low > LEANING * (high - middle) => &mut values[len / 4..],
            _ => return middle,
        };
    }
    median(values).unwrap_or(0.0)
}

/// The distance between the medians.
pub(super) fn step(frame: Frame) -> Size {
    frame.size.map(|side| if side > 1 { side.div_ceil(2).max(SHORTEST_STEP) } else { 1 })
}

/// The `signal` without its baseline.
pub(super) fn levelled(signal: ArrayView3<'_, f32>, frame: Frame) -> Window {
    let mut signal = Window::of(signal);
    let mut events = without_median(signal.clone(), frame, ROUGH_VALUES);
    for channel in 0..frame.channels {
        let all = || events.values()[channel..].iter().step_by(frame.channels);
        let some =
            all().step_by(all().len().div_ceil(SCALE_VALUES) | 1).filter(|own| !own.is_nan());
        let most =
            CLIPPED * median(&mut some.map(|own| own.abs()).collect::<Vec<_>>()).unwrap_or(0.0);
        let values = events.values_mut()[channel..].iter_mut().step_by(frame.channels);
        values.for_each(|value| *value -= value.max(-most).min(most));
    }
    signal.add(&events, -1.0);
    let mu = (frame.size[0].max(frame.size[1]) as f32).powi(2).min(MOST_MU);
    let splitter = Splitter { is_plain: frame.size[0] == 1, ..Splitter::plain(mu) };
    if !is_flat(signal.array().view()) {
        events.add(&Window::of(splitter.split(signal.array().view()).high.view()), 1.0);
    }
    without_median(events, frame, MOST_VALUES)
}

/// Takes the running median of about the `most` values out of a `window`.
fn without_median(mut window: Window, frame: Frame, most: usize) -> Window {
    let ([rows, columns], channels) = (window.size(), frame.channels);
    let step = step(frame);
    let knots = [(rows - 1).div_ceil(step[0]) + 1, (columns - 1).div_ceil(step[1]) + 1];
    let most = if frame.size[0] == 1 { most } else { most.isqrt() };
    let around = |knot: usize, axis: usize, len: usize| {
        let reach = if frame.size[axis] > 1 { REACH * step[axis] } else { 0 };
        let first =
            (knot * step[axis]).saturating_sub(reach).min(len.saturating_sub(2 * reach + 1));
        (first..len.min(first + 2 * reach + 1)).step_by((2 * reach).div_ceil(most) | 1)
    };

    let (mut levels, mut near) = (Vec::with_capacity(knots[0] * knots[1] * channels), Vec::new());
    for (i, j, channel) in ndarray::indices((knots[0], knots[1], channels)) {
        near.clear();
        for row in around(i, 0, rows) {
            let line = &window.values()[row * columns * channels + channel..];
            near.extend(
                around(j, 1, columns)
                    .map(|column| line[column * channels])
                    .filter(|own| !own.is_nan()),
            );
        }
        levels.push(level(&mut near));
    }

    let between = |at: usize, axis: usize| {
        let knot = at / step[axis];
        (knot, (knot + 1).min(knots[axis] - 1), (at % step[axis]) as f32 / step[axis] as f32)
    };
    let lines: Vec<&[f32]> = levels.chunks_exact(knots[1] * channels).collect();
    let across: Vec<_> = (0..columns).map(|column| between(column, 1)).collect();
    for (row, values) in window.values_mut().chunks_exact_mut(columns * channels).enumerate() {
        let (above, below, share) = between(row, 0);
        let line: Vec<f32> =
            lines[above].iter().zip(lines[below]).map(|(a, b)| a + share * (b - a)).collect();
        for (pixel, &(left, right, share)) in values.chunks_exact_mut(channels).zip(&across) {
            let ends = line[left * channels..].iter().zip(&line[right * channels..]);
            pixel.iter_mut().zip(ends).for_each(|(value, (a, b))| *value -= a + share * (b - a));
        }
    }
    window
}
