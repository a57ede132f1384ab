//! Dictionaries, and the constraint set that learned filters live in.

use std::fmt;

use ndarray::{Array4, ArrayView4};
use serde::{Deserialize, Serialize};

const MAX_FILTERS: usize = 4096;
const MAX_SIDE: usize = 1024;
const MAX_VALUES: usize = 1 << 22;

/// Why values do not make a dictionary.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DictionaryError {
    /// A dimension is zero or past its limit.
    #[error(
        "a dictionary has 1 to {MAX_FILTERS} filters of 1 to {MAX_SIDE} pixels a side, or one row of \
         up to {length}, with 1 to {channels} channels and at most {MAX_VALUES} values in all, not {0}",
        length = Shape::MAX_LENGTH,
        channels = Shape::MAX_CHANNELS
    )]
    Shape(String),
    /// The number of values does not match the shape.
    #[error("{found} values do not fill a {shape} dictionary")]
    Length {
        /// The shape to fill.
        shape: Shape,
        /// The number of values given.
        found: usize,
    },
    /// A value is NaN, infinite, or too large to square.
    #[error("the dictionary holds values that are NaN, infinite or beyond ±1e9")]
    NotFinite,
}

/// The dimensions of a dictionary, within the supported limits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub(crate) filters: usize,
    pub(crate) height: usize,
    pub(crate) width: usize,
    pub(crate) channels: usize,
}

impl Shape {
    /// The most channels that share one code.
    pub const MAX_CHANNELS: usize = 512;

    /// The most values along a filter that has one row.
    pub const MAX_LENGTH: usize = u16::MAX as usize;

    /// Checks the dimensions of `filters` filters of `height` × `width` × `channels`.
    pub fn new(
        filters: usize,
        height: usize,
        width: usize,
        channels: usize,
    ) -> Result<Self, DictionaryError> {
        let shape = Self { filters, height, width, channels };
        let valid = (1..=MAX_FILTERS).contains(&filters)
            && (1..=MAX_SIDE).contains(&height)
            && (1..=if height == 1 { Self::MAX_LENGTH } else { MAX_SIDE }).contains(&width)
            && (1..=Self::MAX_CHANNELS).contains(&channels)
            && shape.values() <= MAX_VALUES;
        if valid { Ok(shape) } else { Err(DictionaryError::Shape(shape.to_string())) }
    }

    /// The same with so many `filters`, or with as many as the limits allow, and with one at least.
    #[must_use]
    pub fn with_filters(self, filters: usize) -> Self {
        Self { filters: filters.clamp(1, MAX_FILTERS.min(MAX_VALUES / self.taps())), ..self }
    }

    /// The number of filters, M.
    pub fn filters(self) -> usize {
        self.filters
    }

    /// The rows of one filter.
    pub fn height(self) -> usize {
        self.height
    }

    /// The columns of one filter.
    pub fn width(self) -> usize {
        self.width
    }

    /// 1 for grey, 3 for colour, or the number of bands or sensors.
    pub fn channels(self) -> usize {
        self.channels
    }

    /// Whether the filters are one row of several values, as for signals.
    pub fn is_one_dimensional(self) -> bool {
        self.height == 1 && self.width > 1
    }

    /// The number of values in one filter.
    pub fn taps(self) -> usize {
        self.height * self.width * self.channels
    }

    pub(crate) fn values(self) -> usize {
        self.filters * self.taps()
    }

    /// The number of values in one row of a filter.
    pub(crate) fn row(self) -> usize {
        self.width * self.channels
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { filters, height, width, channels } = self;
        match channels {
            1 => write!(f, "{height}x{width}x{filters}"),
            _ => write!(f, "{height}x{width}x{channels}x{filters}"),
        }
    }
}

impl TryFrom<[usize; 4]> for Shape {
    type Error = DictionaryError;

    fn try_from([height, width, channels, filters]: [usize; 4]) -> Result<Self, Self::Error> {
        Self::new(filters, height, width, channels)
    }
}

impl From<Shape> for [usize; 4] {
    /// SPORCO's axis order: height, width, channels, filters.
    fn from(shape: Shape) -> Self {
        [shape.height, shape.width, shape.channels, shape.filters]
    }
}

/// A bank of finite filters, of any norm.
#[derive(Clone, Debug, PartialEq)]
pub struct Dictionary {
    shape: Shape,
    values: Vec<f32>,
}

impl Dictionary {
    /// Takes `values` in the order filter, row, column, channel.
    pub fn new(shape: Shape, values: Vec<f32>) -> Result<Self, DictionaryError> {
        if values.len() != shape.values() {
            return Err(DictionaryError::Length { shape, found: values.len() });
        }
        if !values.iter().all(|v| v.abs() <= 1e9) {
            return Err(DictionaryError::NotFinite);
        }
        Ok(Self { shape, values })
    }

    /// Takes an array in SPORCO's axis order: row, column, channel, filter.
    pub fn from_array(array: ArrayView4<'_, f32>) -> Result<Self, DictionaryError> {
        let shape = Shape::try_from(<[usize; 4]>::from(array.dim()))?;
        Self::new(shape, array.permuted_axes([3, 0, 1, 2]).iter().copied().collect())
    }

    /// Unit-norm white noise.
    pub fn random(shape: Shape, seed: u64) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        // A sum of uniforms is near enough to a Gaussian, and needs no platform-dependent `ln`.
        let noise = |_| (0..4).map(|_| rng.f32() - 0.5).sum();
        let mut dictionary = Self { shape, values: (0..shape.values()).map(noise).collect() };
        dictionary.project(Constraints::default());
        dictionary
    }

    /// The same filters with unit norm.
    #[must_use]
    pub fn normalised(mut self) -> Self {
        self.project(Constraints::None);
        self
    }

    /// The dimensions.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// All values, in the order that [`Dictionary::new`] takes.
    pub fn values(&self) -> &[f32] {
        &self.values
    }

    /// A copy in SPORCO's axis order: row, column, channel, filter.
    pub fn to_array(&self) -> Array4<f32> {
        let Shape { width, channels, .. } = self.shape;
        Array4::from_shape_fn(<[usize; 4]>::from(self.shape), |(p, q, c, m)| {
            self.filter(m)[(p * width + q) * channels + c]
        })
    }

    /// The filters, each in the order row, column, channel.
    pub fn filters(&self) -> impl ExactSizeIterator<Item = &[f32]> {
        self.values.chunks_exact(self.shape.taps())
    }

    pub(crate) fn filter(&self, index: usize) -> &[f32] {
        &self.values[index * self.shape.taps()..][..self.shape.taps()]
    }

    pub(crate) fn filter_mut(&mut self, index: usize) -> &mut [f32] {
        &mut self.values[index * self.shape.taps()..][..self.shape.taps()]
    }

    pub(crate) fn values_mut(&mut self) -> &mut [f32] {
        &mut self.values
    }

    pub(crate) fn project(&mut self, constraints: Constraints) {
        for filter in self.values.chunks_exact_mut(self.shape.taps()) {
            constraints.project(filter, self.shape.channels);
        }
    }
}

/// What learned filters must satisfy besides having unit norm.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Constraints {
    /// Nothing more.
    #[default]
    None,
    /// Each channel of each filter sums to zero. Filters need more than one pixel.
    ZeroMean,
    /// No value is negative.
    Nonnegative,
}

impl Constraints {
    /// Whether filters can also be kept to this `rank` across their channels.
    pub fn admit_rank(self, rank: usize) -> bool {
        rank == 1 || rank > 1 && self != Self::Nonnegative
    }

    /// Moves `filter` to the nearest unit vector that satisfies the constraints.
    pub(crate) fn project(self, filter: &mut [f32], channels: usize) {
        if self == Self::Nonnegative && filter.iter().all(|&v| v <= 0.0) {
            let largest = (0..filter.len()).max_by(|&a, &b| filter[a].total_cmp(&filter[b]));
            filter.fill(0.0);
            filter[largest.unwrap_or(0)] = 1.0;
        }
        self.restrict(filter, channels);
        if dot(filter, filter) < 1e-30 {
            // Every unit vector is as near to zero as any other.
            filter[0] = 1.0;
            self.restrict(filter, channels);
        }
        let scale = dot(filter, filter).max(1e-30).sqrt().recip() as f32;
        filter.iter_mut().for_each(|v| *v *= scale);
    }

    fn restrict(self, filter: &mut [f32], channels: usize) {
        match self {
            Self::None => {}
            Self::Nonnegative => filter.iter_mut().for_each(|v| *v = v.max(0.0)),
            Self::ZeroMean => {
                let pixels = (filter.len() / channels) as f64;
                for c in 0..channels {
                    let sum: f64 = filter[c..].iter().step_by(channels).map(|&v| v as f64).sum();
                    let mean = (sum / pixels) as f32;
                    filter[c..].iter_mut().step_by(channels).for_each(|v| *v -= mean);
                }
            }
        }
    }
}

/// An inner product in double precision, summed in a fixed order that vectorises.
#[inline(always)]
pub(crate) fn dot(a: &[f32], b: &[f32]) -> f64 {
    let ((a, a_tail), (b, b_tail)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut lanes = [0.0; 8];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..8 {
            lanes[lane] += a[lane] as f64 * b[lane] as f64;
        }
    }
    let tail = a_tail.iter().zip(b_tail).map(|(&a, &b)| a as f64 * b as f64);
    lanes.into_iter().chain(tail).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn projection_gives_feasible_unit_vectors_even_from_degenerate_filters() {
        for start in [[0.0; 4], [2.0; 4], [-3.0, -1.0, -2.0, -4.0], [1.0, -2.0, 0.5, 3.0]] {
            for constraints in [Constraints::None, Constraints::ZeroMean, Constraints::Nonnegative]
            {
                let mut filter = start;
                constraints.project(&mut filter, 1);
                assert!((dot(&filter, &filter) - 1.0).abs() < 1e-6, "{start:?} {constraints:?}");
                match constraints {
                    Constraints::None => {}
                    Constraints::ZeroMean => assert!(filter.iter().sum::<f32>().abs() < 1e-6),
                    Constraints::Nonnegative => assert!(filter.iter().all(|&v| v >= 0.0)),
                }
            }
        }
    }

    #[test]
    fn arrays_round_trip_in_sporco_axis_order() {
        let array = Array4::from_shape_fn((2, 4, 3, 5), |(p, q, c, m)| {
            (((m * 2 + p) * 4 + q) * 3 + c) as f32
        });
        let dictionary = Dictionary::from_array(array.view()).unwrap();
        assert!(dictionary.values().iter().enumerate().all(|(i, &v)| v == i as f32));
        assert_eq!(dictionary.to_array(), array);
    }

    #[test]
    fn impossible_dictionaries_are_refused() {
        assert!(Shape::new(0, 8, 8, 1).is_err());
        assert!(Shape::new(8, 8, 8, 513).is_err());
        assert!(Shape::new(usize::MAX, usize::MAX, 8, 1).is_err());
        let shape = Shape::new(1, 1, 2, 1).unwrap();
        assert!(Dictionary::new(shape, vec![0.0]).is_err());
        assert!(Dictionary::new(shape, vec![0.0, f32::NAN]).is_err());
    }
}
