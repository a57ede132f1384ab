//! The level on which events stand.
//!
//! A linear highpass gives each event a halo, which fills the quiet places and recurs as the event does. A
//! running median does not.

use ndarray::ArrayView3;

use super::frame::Frame;
use super::window::{Size, Window};
use crate::quantile::median;

/// Medians are taken at every half filter, over so many of those steps to each side.
const REACH: usize = 3;
const SHORTEST_STEP: usize = 4;
/// Each is of about so many values at most.
const MOST_VALUES: usize = 400;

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

/// The `signal` without its running median.
pub(super) fn levelled(signal: ArrayView3<'_, f32>, frame: Frame) -> Window {
    let mut window = Window::of(signal);
    let ([rows, columns], channels) = (window.size(), frame.channels);
    let step = step(frame);
    let knots = [(rows - 1).div_ceil(step[0]) + 1, (columns - 1).div_ceil(step[1]) + 1];
    let most = if frame.size[0] == 1 { MOST_VALUES } else { MOST_VALUES.isqrt() };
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
