//! Rectangles of values, which are zero beyond their edges.

use ndarray::{Array3, ArrayView3};
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::values::{flat, flat_mut};

/// A row and a column, or a distance in both.
pub(super) type Place = [isize; 2];
/// Rows and columns.
pub(super) type Size = [usize; 2];

const LANES: usize = 16;

/// Values by row, column and channel: a filter, an example, or all of a residual.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Window(Array3<f32>);

impl Serialize for Window {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.size(), self.channels(), self.values()).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Window {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (size, channels, values) = Deserialize::deserialize(deserializer)?;
        Self::new(size, channels, values)
            .ok_or_else(|| D::Error::custom("values that fill no window"))
    }
}

impl Window {
    pub fn zeros([rows, columns]: Size, channels: usize) -> Self {
        Self(Array3::zeros((rows, columns, channels)))
    }

    /// Unless the `values` do not fill it.
    pub fn new([rows, columns]: Size, channels: usize, values: Vec<f32>) -> Option<Self> {
        Array3::from_shape_vec((rows, columns, channels), values).ok().map(Self)
    }

    pub fn of(values: ArrayView3<'_, f32>) -> Self {
        Self(values.as_standard_layout().into_owned())
    }

    /// One of a single channel.
    pub fn from_fn([rows, columns]: Size, value: impl Fn(usize, usize) -> f32) -> Self {
        Self(Array3::from_shape_fn((rows, columns, 1), |(i, j, _)| value(i, j)))
    }

    pub fn size(&self) -> Size {
        [self.0.dim().0, self.0.dim().1]
    }

    pub fn channels(&self) -> usize {
        self.0.dim().2
    }

    pub fn array(&self) -> &Array3<f32> {
        &self.0
    }

    pub fn values(&self) -> &[f32] {
        flat(&self.0)
    }

    pub fn values_mut(&mut self) -> &mut [f32] {
        flat_mut(&mut self.0)
    }

    #[must_use]
    pub fn map(mut self, change: impl Fn(f32) -> f32) -> Self {
        self.values_mut().iter_mut().for_each(|value| *value = change(*value));
        self
    }

    /// The rows that it shares with a window of `size` at `corner`: where each starts in itself and in
    /// the other, and its length.
    fn shared(&self, corner: Place, size: Size) -> impl Iterator<Item = [usize; 3]> + use<> {
        let (own, channels) = (self.size(), self.channels());
        let [rows, columns] = [0, 1].map(|axis| {
            corner[axis].max(0)..(corner[axis] + size[axis] as isize).min(own[axis] as isize)
        });
        let rows = if columns.is_empty() { 0..0 } else { rows };
        rows.map(move |row| {
            let here = row as usize * own[1] + columns.start as usize;
            let there = (row - corner[0]) as usize * size[1] + (columns.start - corner[1]) as usize;
            [here, there, columns.len()].map(|pixels| pixels * channels)
        })
    }

    /// The part of this `size` at `corner`.
    pub fn cut(&self, corner: Place, size: Size) -> Self {
        let mut part = Self::zeros(size, self.channels());
        let (from, to) = (self.values(), part.values_mut());
        for [here, there, len] in self.shared(corner, size) {
            to[there..][..len].copy_from_slice(&from[here..][..len]);
        }
        part
    }

    /// The part of this `size` around its middle, which may also be larger.
    pub fn middle(&self, size: Size) -> Self {
        self.cut([0, 1].map(|axis| (self.size()[axis] as isize - size[axis] as isize) / 2), size)
    }

    /// What a window of the same size sees from `shift` further on.
    pub fn shifted(&self, shift: Place) -> Self {
        self.cut(shift, self.size())
    }

    /// Adds `other` times `factor` at `corner`.
    pub fn add_at(&mut self, corner: Place, other: &Self, factor: f32) {
        let rows = self.shared(corner, other.size());
        let (to, from) = (self.values_mut(), other.values());
        for [here, there, len] in rows {
            let pairs = to[here..][..len].iter_mut().zip(&from[there..]);
            pairs.for_each(|(sum, value)| *sum += factor * value);
        }
    }

    pub fn add(&mut self, other: &Self, factor: f32) {
        self.add_at([0, 0], other, factor);
    }

    /// The correlation with `other` at `corner`.
    pub fn dot_at(&self, corner: Place, other: &Self) -> f32 {
        let (own, theirs) = (self.values(), other.values());
        let row =
            |[here, there, len]: [usize; 3]| dot(&own[here..][..len], &theirs[there..][..len]);
        self.shared(corner, other.size()).map(row).sum()
    }

    pub fn dot(&self, other: &Self) -> f32 {
        dot(self.values(), other.values())
    }

    pub fn energy(&self) -> f32 {
        self.dot(self)
    }

    pub fn sum(&self) -> f32 {
        self.values().iter().sum()
    }

    /// One of zeros stays so.
    #[must_use]
    pub fn normalised(self) -> Self {
        let norm = self.energy().sqrt().max(f32::MIN_POSITIVE);
        self.map(|value| value / norm)
    }

    /// The energy of each pixel.
    pub fn energies(&self) -> Self {
        let pixels = self.values().chunks_exact(self.channels());
        let energy = |pixel: &[f32]| match pixel.len() {
            ..LANES => pixel.iter().map(|value| value * value).sum(),
            _ => dot(pixel, pixel),
        };
        Self::new(self.size(), 1, pixels.map(energy).collect()).expect("one for each pixel")
    }

    /// With each pixel times its own of the `weights`.
    #[must_use]
    pub fn weighted(mut self, weights: &Self) -> Self {
        let channels = self.channels();
        for (pixel, weight) in self.values_mut().chunks_exact_mut(channels).zip(weights.values()) {
            pixel.iter_mut().for_each(|value| *value *= weight);
        }
        self
    }

    /// The means over this `reach` to each side, in each channel.
    #[must_use]
    pub fn smoothed(mut self, reach: Size) -> Self {
        let ([rows, columns], channels) = (self.size(), self.channels());
        let line = columns * channels;
        smooth(self.values_mut(), line, reach[0]);
        let rows = self.values_mut().chunks_exact_mut(line).take(rows);
        rows.for_each(|row| smooth(row, channels, reach[1]));
        self
    }

    /// The change of each value from one pixel to the next along `axis`.
    pub fn slope(&self, axis: usize) -> Self {
        let (mut slope, step) = (Self::zeros(self.size(), self.channels()), [1 - axis, axis]);
        slope.add_at(step.map(|own| -(own as isize)), self, 0.5);
        slope.add_at(step.map(|own| own as isize), self, -0.5);
        slope
    }
}

/// Its order of summing is the same on every processor, and lets it vectorise.
pub(super) fn dot(a: &[f32], b: &[f32]) -> f32 {
    let ((blocks, rest), (others, last)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut sums = [0.0; LANES];
    for (a, b) in blocks.iter().zip(others) {
        (0..LANES).for_each(|lane| sums[lane] += a[lane] * b[lane]);
    }
    let quarter = |lane: usize| sums[lane] + sums[lane + 4] + sums[lane + 8] + sums[lane + 12];
    let rest: f32 = rest.iter().zip(last).map(|(a, b)| a * b).sum();
    (quarter(0) + quarter(2)) + (quarter(1) + quarter(3)) + rest
}

/// Replaces each group of `len` values by the mean of those within `reach` of it.
fn smooth(values: &mut [f32], len: usize, reach: usize) {
    if reach == 0 {
        return;
    }
    let (count, share) = (values.len() / len, ((2 * reach + 1) as f64).recip());
    let mut sums = vec![0.0f64; values.len() + len];
    (0..values.len()).for_each(|at| sums[at + len] = sums[at] + f64::from(values[at]));
    for (index, group) in values.chunks_exact_mut(len).enumerate() {
        let (first, end) = (index.saturating_sub(reach), count.min(index + reach + 1));
        let ends = sums[first * len..].iter().zip(&sums[end * len..]);
        group
            .iter_mut()
            .zip(ends)
            .for_each(|(mean, (low, high))| *mean = ((high - low) * share) as f32);
    }
}

/// The pixels of `values` that pass `is_high`, and that none within `reach` exceeds. Of equals, the first
/// counts.
pub(super) fn maxima(
    values: &[f32],
    [rows, columns]: Size,
    reach: Size,
    is_high: impl Fn(usize) -> bool,
) -> Vec<Place> {
    let is_top = |at: usize, reach: Size| {
        let (row, column) = (at / columns, at % columns);
        let (left, right) = (column.saturating_sub(reach[1]), columns.min(column + reach[1] + 1));
        let lines = row.saturating_sub(reach[0])..rows.min(row + reach[0] + 1);
        let mut near = lines.flat_map(|line| line * columns + left..line * columns + right);
        near.all(|other| values[other] < values[at] || values[other] == values[at] && other >= at)
    };
    let rises = |at: usize| at.is_multiple_of(columns) || values[at - 1] < values[at];
    let tops = (0..values.len()).filter(|&at| {
        is_high(at) && rises(at) && is_top(at, reach.map(|own| own.min(1))) && is_top(at, reach)
    });
    tops.map(|at| [(at / columns) as isize, (at % columns) as isize]).collect()
}

pub(super) fn plus(a: Place, b: Place) -> Place {
    [a[0] + b[0], a[1] + b[1]]
}

pub(super) fn minus(a: Place, b: Place) -> Place {
    [a[0] - b[0], a[1] - b[1]]
}

/// All shifts of up to `reach` to each side, row by row.
pub(super) fn shifts(reach: Size) -> impl Iterator<Item = Place> + Clone {
    let [down, across] = reach.map(|own| own as isize);
    (-down..=down).flat_map(move |row| (-across..=across).map(move |column| [row, column]))
}
