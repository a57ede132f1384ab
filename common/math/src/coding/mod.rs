//! Convolutional basis pursuit denoising (CBPDN):
//!
//! ```text
//! minimise over x   ½‖W(Σₘ dₘ ∗ xₘ − s)‖² + λ Σ wᵢ|xᵢ|
//! ```
//!
//! `W` is zero at missing values and one elsewhere. The weights `w` are one, except in denoising.
//! Wohlberg, *Efficient Algorithms for Convolutional Sparse Representations* (2016).

mod admm;
mod descent;
mod duality;
mod fft;
mod scan;
mod screen;
mod simd;
mod sweep;
#[cfg(test)]
mod tests;
mod tile;
mod window;

use ndarray::{Array3, ArrayView3, s};
use serde::{Deserialize, Serialize};

pub use self::simd::Simd;
use crate::{Dictionary, Shape, SparseCode};

/// ADMM keeps about 20 bytes for each pixel and filter.
const MAX_ADMM_COEFFICIENTS: usize = 1 << 28;
/// Its time grows with the cube of the channels.
const MAX_ADMM_CHANNELS: usize = 16;

/// Which algorithm solves the problem.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Solver {
    /// The one expected to be faster.
    #[default]
    Auto,
    /// Working-set coordinate descent. Memory grows with pixels.
    Cd,
    /// FFT-domain ADMM. Memory grows with pixels times filters.
    Admm,
}

/// What lies beyond the edges of a signal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Boundary {
    /// The opposite edge.
    #[default]
    Circular,
    /// Missing data. The code's grid gains a margin of one filter less one pixel, below and to the
    /// right, whose far end wraps round to the first rows and columns.
    Open,
}

/// When a solver stops.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Effort {
    /// At this relative duality gap, or when the solver stops making progress.
    Gap(f64),
    /// After this many rounds of descent or iterations of ADMM.
    Iterations(usize),
    /// After the small, fixed number of iterations that learning needs.
    Learning,
}

/// The settings of a [`Coder`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Coding {
    /// The weight λ of the ℓ1 penalty.
    pub lambda: f32,
    /// The algorithm.
    pub solver: Solver,
    /// The boundary condition.
    pub boundary: Boundary,
    /// The stopping rule.
    pub effort: Effort,
    /// The instruction set.
    pub simd: Simd,
}

impl Coding {
    /// A circular problem, solved to a relative gap of 10⁻³ by the fastest means.
    pub fn new(lambda: f32) -> Self {
        Self {
            lambda,
            solver: Solver::Auto,
            boundary: Boundary::Circular,
            effort: Effort::Gap(1e-3),
            simd: Simd::best(),
        }
    }

    /// About how much memory it takes to highpass and code each pixel of an image.
    pub fn bytes_per_pixel(&self, shape: Shape) -> u64 {
        let Shape { filters, channels, .. } = shape;
        let for_admm = filters * (16 + 4 * channels) + 4 * channels * channels;
        let maps = if self.solver == Solver::Admm { for_admm } else { 0 };
        (64 * shape.channels + maps) as u64
    }
}

/// Why a signal cannot be coded.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CodingError {
    /// λ is not a positive number.
    #[error("lambda must be positive and finite, not {0}")]
    Lambda(f32),
    /// The signal and the dictionary differ in channels.
    #[error("the image has {0} channels and the dictionary {1}")]
    Channels(usize, usize),
    /// The signal is smaller than a filter.
    #[error("too small: {0}x{1} pixels cannot hold a filter of {2}x{3}")]
    TooSmall(usize, usize, usize, usize),
    /// A value is infinite, or large enough to overflow.
    #[error("holds values that are infinite or beyond ±1e10")]
    NotFinite,
    /// ADMM would need too much memory.
    #[error(
        "too large for ADMM: {0} pixels times filters, and the limit is {MAX_ADMM_COEFFICIENTS}; \
         use the cd solver"
    )]
    TooLarge(usize),
    /// ADMM would take too long.
    #[error("ADMM takes up to {MAX_ADMM_CHANNELS} channels, not {0}; use the cd solver")]
    TooManyChannels(usize),
}

/// A code, and how good it is.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The coefficients.
    pub code: SparseCode,
    /// The signal less its reconstruction on the code's grid, and zero where data is missing.
    pub residual: Array3<f32>,
    /// The value of the objective.
    pub functional: f64,
    /// A bound on the functional's relative distance from the optimum, under [`Effort::Gap`].
    pub gap: Option<f64>,
}

/// Solves CBPDN for one dictionary.
#[derive(Clone, Copy, Debug)]
pub struct Coder<'a> {
    pub(crate) dictionary: &'a Dictionary,
    coding: Coding,
}

impl<'a> Coder<'a> {
    /// A coder that uses `dictionary` as it is, whatever the norms of its filters.
    pub fn new(dictionary: &'a Dictionary, coding: Coding) -> Self {
        Self { dictionary, coding }
    }

    /// Codes a signal of (rows, columns, channels), in which NaN marks missing values.
    pub fn solve(&self, signal: ArrayView3<'_, f32>) -> Result<Solution, CodingError> {
        let problem = self.pose(signal)?;
        let coefficients = problem.pixels() * self.dictionary.shape().filters;
        let channels = problem.shape.channels;
        match self.coding.solver {
            Solver::Admm if channels > MAX_ADMM_CHANNELS => {
                Err(CodingError::TooManyChannels(channels))
            }
            Solver::Admm if coefficients > MAX_ADMM_COEFFICIENTS => {
                Err(CodingError::TooLarge(coefficients))
            }
            Solver::Admm => Ok(admm::solve(&problem)),
            Solver::Auto | Solver::Cd => Ok(descent::solve(&problem, None)),
        }
    }

    /// Codes with the weights `wᵢ = 1 / (Dᵀs)ᵢ²`, which spare what clearly is in the signal.
    pub(crate) fn solve_weighted(
        &self,
        signal: ArrayView3<'_, f32>,
    ) -> Result<Solution, CodingError> {
        let problem = self.pose(signal)?;
        Ok(descent::solve(&problem, Some(&problem.signal)))
    }

    fn pose(&self, signal: ArrayView3<'_, f32>) -> Result<Problem<'a>, CodingError> {
        let shape = self.dictionary.shape();
        let (rows, columns, channels) = signal.dim();
        if !(self.coding.lambda > 0.0 && self.coding.lambda.is_finite()) {
            return Err(CodingError::Lambda(self.coding.lambda));
        }
        if channels != shape.channels {
            return Err(CodingError::Channels(channels, shape.channels));
        }
        if rows < shape.height || columns < shape.width {
            return Err(CodingError::TooSmall(rows, columns, shape.height, shape.width));
        }
        if signal.fold(false, |any, v| any | (v.abs() > 1e10)) {
            return Err(CodingError::NotFinite);
        }
        let grid = match self.coding.boundary {
            Boundary::Circular => (rows, columns, channels),
            Boundary::Open => (rows + shape.height - 1, columns + shape.width - 1, channels),
        };
        let mut padded = Array3::from_elem(grid, f32::NAN);
        padded.slice_mut(s![..rows, ..columns, ..]).assign(&signal);
        let masked = padded.fold(false, |any, v| any | v.is_nan());
        let mask = masked.then(|| padded.mapv(|v| if v.is_nan() { 0.0 } else { 1.0 }));
        if masked {
            padded.mapv_inplace(|v| if v.is_nan() { 0.0 } else { v });
        }
        Ok(Problem {
            dictionary: self.dictionary,
            shape,
            coding: self.coding,
            signal: padded,
            mask,
        })
    }
}

/// A checked problem on a circular grid. All arrays are in standard layout.
struct Problem<'a> {
    dictionary: &'a Dictionary,
    shape: Shape,
    coding: Coding,
    /// Zero where data is missing.
    signal: Array3<f32>,
    mask: Option<Array3<f32>>,
}

impl Problem<'_> {
    fn grid(&self) -> (usize, usize) {
        (self.signal.dim().0, self.signal.dim().1)
    }

    fn pixels(&self) -> usize {
        self.grid().0 * self.grid().1
    }
}

pub(crate) fn flat(array: &Array3<f32>) -> &[f32] {
    array.as_slice().expect("arrays made here are in standard layout")
}

fn flat_mut(array: &mut Array3<f32>) -> &mut [f32] {
    array.as_slice_mut().expect("arrays made here are in standard layout")
}
