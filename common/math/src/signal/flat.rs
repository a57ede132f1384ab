//! Where an image does not vary at all, and so has neither noise nor patterns.

use std::ops::Range;

use ndarray::{Array3, ArrayView1, ArrayView2, ArrayView3, Axis, s};

/// Noise leaves no so many neighbours equal.
const FLAT_VALUES: usize = 9;

/// The values that lie in a square, or on a line, of equal ones.
pub(crate) fn flat_areas(image: ArrayView3<'_, f32>) -> Array3<bool> {
    let (height, width) = match image.dim() {
        (..3, ..) => (1, FLAT_VALUES),
        (_, ..3, _) => (FLAT_VALUES, 1),
        _ => (3, 3),
    };
    let (mut flat, (rows, columns, channels)) =
        (Array3::from_elem(image.dim(), false), image.dim());
    let image = image.as_standard_layout();
    let values = image.as_slice().expect("made standard");
    let marks = flat.as_slice_mut().expect("it is new");
    let steps: [usize; FLAT_VALUES] =
        std::array::from_fn(|k| (k / width * columns + k % width) * channels);
    for i in 0..(rows + 1).saturating_sub(height) {
        let start = i * columns * channels;
        for corner in start..start + (columns + 1).saturating_sub(width) * channels {
            if steps[1..].iter().all(|step| values[corner + step] == values[corner]) {
                steps.iter().for_each(|step| marks[corner + step] = true);
            }
        }
    }
    flat
}

/// Whether each channel of `image` has one value wherever it is known.
pub fn is_flat(image: ArrayView3<'_, f32>) -> bool {
    let varies = |values: ArrayView2<'_, f32>| {
        let mut known = values.iter().filter(|value| !value.is_nan());
        known.next().is_some_and(|first| known.any(|value| value != first))
    };
    !image.axis_iter(Axis(2)).any(varies)
}

/// For each channel of a `signal`, whether it may have a flat stretch. Each covers five values from
/// some multiple of four on, which are compared for all channels at once.
pub(super) fn may_have_runs(signal: ArrayView3<'_, f32>) -> Vec<bool> {
    let (channels, signal) = (signal.dim().2, signal.as_standard_layout());
    let (values, step) = (signal.as_slice().expect("made standard"), FLAT_VALUES / 2 * channels);
    let mut found = vec![0u32; channels];
    for five in values.windows(step + channels).step_by(step) {
        let [a, b, c, d, e] = [0, 1, 2, 3, 4].map(|k| &five[k * channels..][..channels]);
        for (k, found) in found.iter_mut().enumerate().take(channels) {
            *found |= u32::from((a[k] == b[k]) & (a[k] == c[k]) & (a[k] == d[k]) & (a[k] == e[k]));
        }
    }
    found.into_iter().map(|found| found != 0).collect()
}

/// The flat stretches of `line`.
pub(super) fn runs(line: ArrayView1<'_, f32>) -> Vec<Range<usize>> {
    let (mut runs, mut start) = (Vec::new(), 0);
    for end in 1..=line.len() {
        if line.get(end) != Some(&line[start]) {
            runs.extend((end - start >= FLAT_VALUES).then_some(start..end));
            start = end;
        }
    }
    runs
}

/// Those of them that lie far from all of the `reach` values on either side, as zeros do in a
/// recording with an offset. The others may be its ground, or its limit.
pub(super) fn gaps(line: ArrayView1<'_, f32>, reach: usize) -> Vec<Range<usize>> {
    let is_gap = |run: &Range<usize>| {
        let is_far = |side: Range<usize>| {
            let widen = |(low, high): (f32, f32), &value: &f32| (low.min(value), high.max(value));
            let (low, high) = line.slice(s![side]).fold((f32::NAN, f32::NAN), widen);
            let distance = (low - line[run.start]).max(line[run.start] - high);
            (!low.is_nan()).then_some(high > low && 2.0 * distance > high - low)
        };
        let (reach, len) = (reach.max(FLAT_VALUES), line.len());
        let sides = [run.start.saturating_sub(reach)..run.start, run.end..len.min(run.end + reach)];
        sides.into_iter().filter_map(is_far).reduce(|one, other| one && other) == Some(true)
    };
    runs(line).into_iter().filter(is_gap).collect()
}
