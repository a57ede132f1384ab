//! Convolutional basis pursuit denoising (CBPDN):
//!
//! ```text
//! minimise over x   ½‖W(Σₘ dₘ ∗ xₘ − s)‖² + λ Σ wᵢ|xᵢ|
//! ```
//!
//! `W` is zero at missing values and one elsewhere. The weights `w` are one unless they are given,
//! and x may be held non-negative.
//! Wohlberg, *Efficient Algorithms for Convolutional Sparse Representations* (2016).

mod admm;
mod descent;
mod duality;
mod estimate;
mod fft;
mod kernels;
mod multiplier;
mod penalty;
mod problem;
mod scan;
mod screen;
mod simd;
mod sweep;
#[cfg(test)]
mod tests;
mod tile;
mod window;

use std::sync::atomic::AtomicBool;

use ndarray::{Array3, ArrayView3, s};
use serde::{Deserialize, Serialize};

pub use self::penalty::Weights;
pub(crate) use self::problem::flat;
use self::problem::{Problem, flat_mut};
pub use self::simd::Simd;
use crate::{Dictionary, Shape, SparseCode};

/// ADMM keeps about 20 bytes for each pixel and filter.
const MAX_ADMM_COEFFICIENTS: usize = 1 << 28;
/// Its time grows with the cube of the channels.
const MAX_ADMM_CHANNELS: usize = 16;

/// Left to choose, the coder gives ADMM no more than this.
const MAX_CHOSEN_ADMM_COEFFICIENTS: usize = 1 << 25;
/// Where the two solvers were measured to tie, and the density beyond which codes fill up no more.
const ADMM_ADVANTAGE: f32 = 300.0;
const DENSEST: f32 = 30.0;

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
    /// At this relative duality gap, or when the solver stops making progress. With weights of
    /// zero there is no gap, and this is taken for an [`Effort::Accuracy`].
    Gap(f64),
    /// After this many rounds of descent or iterations of ADMM.
    Iterations(usize),
    /// After the small, fixed number of iterations that learning needs.
    Learning,
    /// Once a cautious estimate of the functional's relative error is below this. It is no proof,
    /// and takes less time than one.
    Accuracy(f64),
}

impl Effort {
    fn runs_to_an_accuracy(self) -> bool {
        matches!(self, Self::Gap(_) | Self::Accuracy(_))
    }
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
    /// Whether no coefficient may be negative.
    pub nonnegative: bool,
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
            nonnegative: false,
        }
    }

    /// About how much memory it takes to highpass and code each pixel of an image.
    pub fn bytes_per_pixel(&self, shape: Shape) -> u64 {
        let Shape { filters, channels, .. } = shape;
        let for_admm = filters * (16 + 4 * channels) + 4 * channels * channels;
        let maps = if self.solver == Solver::Admm || self.prefers_admm(shape, DENSEST) {
            for_admm
        } else {
            0
        };
        (64 * shape.channels + maps) as u64
    }

    /// Descent pays for each tap of each non-zero, and ADMM for each filter. So ADMM is the faster
    /// for dense codes of a few large filters.
    fn prefers_admm(&self, shape: Shape, density: f32) -> bool {
        let filters = shape.filters as f32;
        let advantage =
            shape.taps() as f32 / (filters * filters.sqrt().sqrt()) * density.min(DENSEST);
        let is_open = self.solver == Solver::Auto && self.effort.runs_to_an_accuracy();
        is_open && shape.channels == 1 && shape.height > 1 && advantage > ADMM_ADVANTAGE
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
    /// The weights do not fit the code, or are out of range.
    #[error(
        "weights must be 0 or from 1e-10 to 1e10, one for each of {2} filters or of {0}x{1}x{2} coefficients"
    )]
    Weights(usize, usize, usize),
    /// The flag of [`Coder::stopped_by`] was set.
    #[error("stopped before it was done")]
    Stopped,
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
    weights: Weights<'a>,
    stop: Option<&'a AtomicBool>,
}

impl<'a> Coder<'a> {
    /// A coder that uses `dictionary` as it is, whatever the norms of its filters.
    pub fn new(dictionary: &'a Dictionary, coding: Coding) -> Self {
        Self { dictionary, coding, weights: Weights::Uniform, stop: None }
    }

    /// The same coder, with `weights` on its penalty.
    #[must_use]
    pub fn with_weights(self, weights: Weights<'a>) -> Self {
        Self { weights, ..self }
    }

    /// The same coder, which gives up soon after `flag` is set.
    #[must_use]
    pub fn stopped_by(self, flag: &'a AtomicBool) -> Self {
        Self { stop: Some(flag), ..self }
    }

    /// The smallest λ that makes the code of `signal` zero, free coefficients apart.
    pub fn largest_useful_lambda(&self, signal: ArrayView3<'_, f32>) -> Result<f32, CodingError> {
        let problem = self.pose(signal)?;
        problem.unless_stopped(descent::largest_score(&problem))
    }

    /// Codes a signal of (rows, columns, channels), in which NaN marks missing values.
    pub fn solve(&self, signal: ArrayView3<'_, f32>) -> Result<Solution, CodingError> {
        let problem = self.pose(signal)?;
        let coefficients = problem.pixels() * self.dictionary.shape().filters;
        let channels = problem.shape.channels;
        let suits_admm = || {
            problem.mask.is_none()
                && coefficients <= MAX_CHOSEN_ADMM_COEFFICIENTS
                && self.coding.prefers_admm(problem.shape, DENSEST)
                && self.coding.prefers_admm(problem.shape, problem.density())
        };
        match self.coding.solver {
            Solver::Admm if channels > MAX_ADMM_CHANNELS => {
                Err(CodingError::TooManyChannels(channels))
            }
            Solver::Admm if coefficients > MAX_ADMM_COEFFICIENTS => {
                Err(CodingError::TooLarge(coefficients))
            }
            Solver::Admm => problem.unless_stopped(admm::solve(&problem)),
            Solver::Auto if suits_admm() => problem.unless_stopped(admm::solve(&problem)),
            Solver::Auto | Solver::Cd => problem.unless_stopped(descent::solve(&problem, None)),
        }
    }

    /// Codes with the weights `wᵢ = 1 / (Dᵀs)ᵢ²`, which spare what clearly is in the signal.
    pub(crate) fn solve_guided(
        &self,
        signal: ArrayView3<'_, f32>,
    ) -> Result<Solution, CodingError> {
        let problem = self.pose(signal)?;
        problem.unless_stopped(descent::solve(&problem, Some(&problem.signal)))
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
        self.weights.check((grid.0, grid.1, shape.filters))?;
        let mut coding = self.coding;
        if let (Effort::Gap(tolerance), true) = (coding.effort, self.weights.has_free()) {
            coding.effort = Effort::Accuracy(tolerance);
        }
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
            coding,
            weights: self.weights,
            stop: self.stop,
            signal: padded,
            mask,
        })
    }
}
