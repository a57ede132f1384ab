//! Telling sparse counts of photons or events, most of which are zero, from a clean drawing.

use ndarray::{ArrayView3, s};

/// Counts are sparse if at least this share of the values is the lowest, and half of the others are
/// at most this many counts above it.
const LEAST_EMPTY: f64 = 0.5;
const MOST_COUNTS: f64 = 2.0;
/// Fewer values that are not empty say nothing.
const FEWEST_HITS: usize = 20;
/// How far a value may lie from a whole number of counts.
const ROUNDING: f64 = 0.02;
/// Counts fall onto one place, and onto neighbouring ones, this many times at least. The pulses of a
/// clock and the dots of a grid do not.
const FEWEST_COINCIDENCES: usize = 3;
/// The least variance between neighbours that passes for Poisson's, as a share of that.
const LEAST_DISPERSION: f64 = 0.7;

/// The standard deviation of the noise on average, if `image` holds sparse counts.
///
/// Neighbouring counts are independent, so their differences have twice their mean as a variance,
/// in every direction. Along the lines of a drawing, neighbours are equal.
pub(super) fn sigma(image: ArrayView3<'_, f32>) -> Option<f32> {
    let known = || image.iter().filter(|value| !value.is_nan()).map(|&value| f64::from(value));
    let empty = known().reduce(f64::min)?;
    let hits = || known().map(|value| value - empty).filter(|&value| value > 0.0);
    let (all, hit) = (known().count(), hits().count());
    if hit < FEWEST_HITS || ((all - hit) as f64) < LEAST_EMPTY * all as f64 {
        return None;
    }
    let one = hits().reduce(f64::min)?;
    let is_few = |value: &f64| {
        let counts = value / one;
        (counts - counts.round()).abs() < ROUNDING && counts.round() <= MOST_COUNTS
    };
    let multiple = hits().filter(|value| value / one > 1.5).count();
    if 2 * hits().filter(is_few).count() < hit || multiple < FEWEST_COINCIDENCES {
        return None;
    }

    let (rows, columns, _) = image.dim();
    let is_dispersed = |(down, right, left): (usize, usize, usize)| {
        let first = image.slice(s![..rows - down, left..columns - right, ..]);
        let second = image.slice(s![down.., right..columns - left, ..]);
        let (mut ratios, mut pairs, mut both) = (0.0, 0.0, 0);
        for (&a, &b) in first.iter().zip(second) {
            let [a, b] = [a, b].map(|value| (f64::from(value) - empty) / one);
            both += usize::from(a > 0.0 && b > 0.0);
            // Given their sum, the difference of two counts has that sum as its variance.
            if a + b > 0.0 {
                (ratios, pairs) = (ratios + ((a - b).powi(2) / (a + b)).min(4.0), pairs + 1.0);
            }
        }
        first.is_empty() || both >= FEWEST_COINCIDENCES && ratios >= LEAST_DISPERSION * pairs
    };
    let directions = [(0, 1, 0), (1, 0, 0), (1, 1, 0), (1, 0, 1)];
    let mean = hits().sum::<f64>() / all as f64;
    directions.into_iter().all(is_dispersed).then(|| (one * mean).sqrt() as f32)
}
