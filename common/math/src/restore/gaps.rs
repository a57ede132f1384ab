//! The gaps of a signal: trials on known values that are like them, and whether clipping made them.

use std::ops::Range;

use ndarray::{Array1, ArrayView1, ArrayViewMut1, azip, s};

use crate::quantile::{median, quantile};

/// Trials hide at most about one value in so many.
const HIDDEN_ONE_IN: usize = 20;
/// A trial begins this many values after its gap at least, and is at most this long.
const LEAST_DISTANCE: usize = 8;
const LONGEST_TRIAL: usize = 512;
/// A value is loud if it lies further out than this share of the known ones. A gap has a loud border by
/// chance in under this share of the cases, and clipping makes them more by so many standard deviations.
const LOUD: f64 = 0.85;
const BY_CHANCE: f32 = 0.3;
const SURELY: f32 = 3.0;
/// It also leaves known values beyond this share of the way to its limit.
const NEAR_THE_LIMIT: f32 = 0.85;

/// The runs of missing values in one channel.
pub(super) struct Gaps(Vec<Range<usize>>);

impl Gaps {
    pub fn of(line: ArrayView1<'_, f32>) -> Self {
        let mut runs: Vec<Range<usize>> = Vec::new();
        for (place, _) in line.indexed_iter().filter(|(_, value)| value.is_nan()) {
            match runs.last_mut() {
                Some(run) if run.end == place => run.end += 1,
                _ => runs.push(place..place + 1),
            }
        }
        Self(runs)
    }

    /// The length that nine in ten do not exceed.
    pub fn usual_length(&self) -> usize {
        let mut lengths: Vec<usize> = self.0.iter().map(Range::len).collect();
        lengths.sort_unstable();
        lengths.get(lengths.len() * 9 / 10).copied().unwrap_or(0)
    }

    /// Hides more values of their `line`, in stretches that are as long as the gaps and near them.
    pub fn add_trials(&self, mut line: ArrayViewMut1<'_, f32>) {
        let (len, length) = (line.len(), |gap: &Range<usize>| gap.len().min(LONGEST_TRIAL));
        let step = (2 * HIDDEN_ONE_IN * self.0.iter().map(length).sum::<usize>()).div_ceil(len);
        for gap in self.0.iter().step_by(step.max(1)) {
            let distance = (2 * length(gap)).max(LEAST_DISTANCE);
            let starts = [gap.start.checked_sub(distance + length(gap)), Some(gap.end + distance)];
            for start in starts.into_iter().flatten().filter(|start| start + length(gap) < len) {
                line.slice_mut(s![start..start + length(gap)]).fill(f32::NAN);
            }
        }
    }

    /// Where the gaps are the clipped peaks of the `given` line, keeps what has `filled` them at or beyond
    /// its limit. Clicks and marks for missing values may lie at a limit too, but come at any time.
    pub fn respect_clipping(
        &self,
        given: ArrayView1<'_, f32>,
        known: ArrayView1<'_, f32>,
        mut filled: ArrayViewMut1<'_, f32>,
    ) {
        let mut values: Vec<f32> = known.iter().copied().filter(|value| !value.is_nan()).collect();
        let Some(middle) = median(&mut values) else { return };
        values.iter_mut().for_each(|value| *value = (*value - middle).abs());
        let loud = quantile(&mut values, LOUD).unwrap_or(0.0);
        let is_loud =
            |place: usize| known.get(place).is_some_and(|value| (value - middle).abs() > loud);
        for beyond in [f32::min, f32::max] {
            let [limit, reached] =
                [given, known].map(|line| line.fold(f32::NAN, |a, &b| beyond(a, b)));
            let is_clipped = |gap: &&Range<usize>| {
                given.slice(s![(*gap).clone()]).iter().any(|&value| value == limit)
            };
            let clips: Vec<_> = self.0.iter().filter(is_clipped).collect();
            let are_loud =
                clips.iter().filter(|gap| is_loud(gap.start.wrapping_sub(1)) || is_loud(gap.end));
            let expected = BY_CHANCE * clips.len() as f32;
            let most = expected + SURELY * (expected * (1.0 - BY_CHANCE)).sqrt();
            let is_near = limit != 0.0 && (reached - middle) / (limit - middle) >= NEAR_THE_LIMIT;
            if is_near && are_loud.count() as f32 > most {
                let places =
                    clips.into_iter().flat_map(Range::clone).filter(|&place| given[place] == limit);
                places.for_each(|place| filled[place] = beyond(filled[place], limit));
            }
        }
    }
}

/// The share of the `second` estimate in the blend with the `first` that comes closest to the `known`
/// values, in the places where `hidden` lacks them. It is zero if those do not tell.
pub(super) fn best_share(
    known: ArrayView1<'_, f32>,
    hidden: ArrayView1<'_, f32>,
    first: ArrayView1<'_, f32>,
    second: &Array1<f32>,
) -> f32 {
    let (mut along, mut squares) = (0.0, f64::MIN_POSITIVE);
    azip!((&known in known, hidden in hidden, &first in first, &second in second) {
        if hidden.is_nan() && !known.is_nan() {
            let step = f64::from(second - first);
            (along, squares) = (along + step * f64::from(known - first), squares + step * step);
        }
    });
    (along / squares).clamp(0.0, 1.0) as f32
}
