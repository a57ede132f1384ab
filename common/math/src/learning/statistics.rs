//! Compact Â and b̂: the spectra, on the small grid, of
//!
//! ```text
//! Aₘₙ[δ] = Σⱼ xₘ[j] xₙ[j + δ]        bₘ[p] = Σⱼ xₘ[j] s[j + p]
//! ```
//!
//! Â is Hermitian in each bin: a symmetric real part plus an antisymmetric imaginary part. Their sum
//! is one real M×M matrix from which both can be recovered, and that is what is stored.

use super::grid::{self, Dft};
use super::{Observation, Patch};
use crate::{Shape, SparseCode};

const MAX_GRAM_VALUES: usize = 1 << 26;

/// Why values do not make statistics.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StatisticsError {
    /// Â would be too large.
    #[error(
        "the statistics of a {0} dictionary exceed the limit of 256 MiB; \
         use fewer or smaller filters"
    )]
    TooLarge(Shape),
    /// An array has the wrong length.
    #[error("the statistics do not fit a {0} dictionary")]
    Length(Shape),
    /// A value is NaN or infinite.
    #[error("the statistics hold NaN or infinite values")]
    NotFinite,
}

/// The weighted sum of some samples' Â and b̂.
#[derive(Clone, Debug, PartialEq)]
pub struct Statistics {
    pub(super) shape: Shape,
    /// Â by bin, row and column, followed by b̂.
    pub(super) values: Vec<f32>,
    pub(super) worst: Patch,
}

impl Statistics {
    /// The number of values in the statistics of a dictionary, if they are within the limit.
    pub fn len_for(shape: Shape) -> Result<usize, StatisticsError> {
        match gram_len(shape) {
            ..=MAX_GRAM_VALUES => Ok(total_len(shape)),
            _ => Err(StatisticsError::TooLarge(shape)),
        }
    }

    /// Checks values that came from elsewhere.
    pub fn new(shape: Shape, values: Vec<f32>, worst: Patch) -> Result<Self, StatisticsError> {
        if values.len() != Self::len_for(shape)? || worst.values.len() != shape.taps() {
            return Err(StatisticsError::Length(shape));
        }
        let finite = |values: &[f32]| values.iter().fold(true, |all, v| all & v.is_finite());
        if !(finite(&values) && finite(&worst.values) && worst.misfit.is_finite()) {
            return Err(StatisticsError::NotFinite);
        }
        Ok(Self { shape, values, worst })
    }

    /// Â by bin, row and column, followed by b̂.
    pub fn values(&self) -> &[f32] {
        &self.values
    }

    /// The worst fitted patch of the samples.
    pub fn worst(&self) -> &Patch {
        &self.worst
    }
}

pub(super) fn gram_len(shape: Shape) -> usize {
    grid::bins(shape) * shape.filters * shape.filters
}

pub(super) fn total_len(shape: Shape) -> usize {
    gram_len(shape) + 2 * grid::bins(shape) * shape.channels * shape.filters
}

/// Sums observations. The order in which they are added decides the last bits.
#[derive(Clone, Debug)]
pub struct Accumulator {
    shape: Shape,
    /// Each pair of non-zeros once, by first filter, row lag, column lag and second filter.
    lags: Vec<f32>,
    cross: Vec<f32>,
    worst: Option<Patch>,
}

impl Accumulator {
    /// An empty sum.
    pub fn new(shape: Shape) -> Self {
        let lags = shape.height * (2 * shape.width - 1) * shape.filters * shape.filters;
        Self { shape, lags: vec![0.0; lags], cross: vec![0.0; shape.values()], worst: None }
    }

    /// Adds an observation, which must come from a dictionary of this accumulator's shape.
    pub fn add(&mut self, observation: &Observation, weight: f32) {
        assert_eq!(observation.cross.len(), self.cross.len(), "observed with another shape");
        Patch::keep_worse(&mut self.worst, &observation.worst);
        // Smaller weights add nothing but slow, subnormal numbers.
        if weight > 1e-12 {
            self.cross.iter_mut().zip(&observation.cross).for_each(|(sum, b)| *sum += weight * b);
            self.add_pairs(&observation.code, weight);
        }
    }

    /// An optimal code has no more non-zeros than the signal has values, so even for dense codes
    /// this costs less than the M²/2 image-sized FFTs that would give the same lags.
    fn add_pairs(&mut self, code: &SparseCode, weight: f32) {
        let Shape { filters, height, width, .. } = self.shape;
        let neighbours = Neighbours::new(code, self.shape);
        let (rows, reach) = (code.grid().0, 2 * width - 1);
        let per_row = reach * filters;
        let mut rank = 0;
        for (index, c) in code.coefficients().iter().enumerate() {
            let (row, column) = (c.row as usize, c.column as usize);
            let previous = index.checked_sub(1).map(|index| code.coefficients()[index]);
            let shares_pixel = previous.is_some_and(|p| (p.row, p.column) == (c.row, c.column));
            rank = if shares_pixel { rank + 1 } else { 0 };

            let value = weight * c.value;
            let lags = &mut self.lags[c.filter as usize * height * per_row..][..height * per_row];
            // The pair of a coefficient with itself is counted again with the mirrored lags.
            lags[(width - 1) * filters + c.filter as usize] += 0.5 * value * c.value;
            for (shift, lags) in lags.chunks_exact_mut(per_row).enumerate() {
                let row = if row + shift < rows { row + shift } else { row + shift - rows };
                let near = match shift {
                    0 => &neighbours.between(row, column + width - 1, column + reach)[rank + 1..],
                    _ => neighbours.between(row, column, column + reach),
                };
                for &(key, other) in near {
                    lags[key - column * filters] += value * other;
                }
            }
        }
    }

    /// Transforms the sums to the Fourier grid.
    pub fn finish(self) -> Statistics {
        let Self { shape, lags, cross, worst } = self;
        let (filters, pairs) = (shape.filters, shape.filters * shape.filters);
        let count = lags.len() / pairs;
        let mut by_lag = Vec::with_capacity(lags.len());
        for lag in 0..count {
            for m in 0..filters {
                by_lag.extend_from_slice(&lags[(m * count + lag) * filters..][..filters]);
            }
        }
        drop(lags);
        let half = Dft::of_lags(shape).forward(&by_lag);
        drop(by_lag);

        // Â = Ĥ + Ĥᴴ, so its real and imaginary parts add up to (Re + Im) + (Re − Im)ᵀ.
        let mut values = Vec::with_capacity(total_len(shape));
        for bin in 0..grid::bins(shape) {
            let [re, im] = grid::parts(shape, bin, pairs).map(|part| &half[part]);
            let difference: Vec<f32> = re.iter().zip(im).map(|(re, im)| re - im).collect();
            let mirrored = grid::transposed(&difference, filters);
            values.extend(re.iter().zip(im).zip(mirrored).map(|((re, im), t)| re + im + t));
        }
        values.extend(Dft::of_filters(shape).forward_filters(&cross));
        let worst = worst.unwrap_or_else(|| Patch { misfit: 0.0, values: vec![0.0; shape.taps()] });
        Statistics { shape, values, worst }
    }
}

/// A code's rows, extended periodically by W − 1 columns on each side and indexed by column.
struct Neighbours {
    /// `extended column × filters + filter`, and the value.
    entries: Vec<(usize, f32)>,
    /// The first entry at or after each extended position.
    starts: Vec<u32>,
    line: usize,
}

impl Neighbours {
    fn new(code: &SparseCode, shape: Shape) -> Self {
        let ((rows, columns), margin) = (code.grid(), shape.width - 1);
        let line = columns + 2 * margin;
        let mut entries = Vec::with_capacity(code.coefficients().len() * line / columns);
        let mut starts = vec![0u32; rows * line + 1];
        for row in code.coefficients().chunk_by(|a, b| a.row == b.row) {
            for period in 0..3 {
                for c in row {
                    let column =
                        (c.column as usize + period * columns + margin).wrapping_sub(columns);
                    if column < line {
                        entries.push((column * shape.filters + c.filter as usize, c.value));
                        starts[c.row as usize * line + column + 1] += 1;
                    }
                }
            }
        }
        let mut total = 0;
        for start in &mut starts {
            total += *start;
            *start = total;
        }
        Self { entries, starts, line }
    }

    fn between(&self, row: usize, from: usize, to: usize) -> &[(usize, f32)] {
        let starts = &self.starts[row * self.line..];
        &self.entries[starts[from] as usize..starts[to] as usize]
    }
}
