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
mod energy;
mod estimate;
mod fft;
mod kernels;
mod multiplier;
mod penalty;
mod plans;
mod problem;
mod scan;
mod screen;
mod settings;
mod simd;
mod sweep;
#[cfg(test)]
mod tests;
mod tile;
mod window;

use std::sync::atomic::AtomicBool;

use ndarray::{Array3, ArrayView3, s};

pub use self::penalty::Weights;
pub use self::plans::Plans;
pub(crate) use self::problem::flat;
use self::problem::{Problem, flat_mut};
use self::settings::DENSEST;
pub use self::settings::{Boundary, Coding, Effort, Solver};
pub use self::simd::Simd;
pub(crate) use self::simd::largest_magnitude;
use crate::{Dictionary, SparseCode};

/// ADMM keeps about 20 bytes for each pixel and filter.
const MAX_ADMM_COEFFICIENTS: usize = 1 << 28;
/// Its time grows with the cube of the channels.
const MAX_ADMM_CHANNELS: usize = 16;

/// Left to choose, the coder gives ADMM no more than this.
const MAX_CHOSEN_ADMM_COEFFICIENTS: usize = 1 << 25;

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
    /// An estimate of that distance, under [`Effort::Accuracy`]. Like the gap, it is above what was
    /// asked for if the solver gave up.
    pub estimate: Option<f64>,
}

/// Solves CBPDN for one dictionary.
#[derive(Clone, Copy, Debug)]
pub struct Coder<'a> {
    pub(crate) dictionary: &'a Dictionary,
    coding: Coding,
    weights: Weights<'a>,
    stop: Option<&'a AtomicBool>,
    plans: Option<&'a Plans>,
}

impl<'a> Coder<'a> {
    /// A coder that uses `dictionary` as it is, whatever the norms of its filters.
    pub fn new(dictionary: &'a Dictionary, coding: Coding) -> Self {
        Self { dictionary, coding, weights: Weights::Uniform, stop: None, plans: None }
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

    /// The same coder, which shares `plans` with other solves.
    #[must_use]
    pub fn with_plans(self, plans: &'a Plans) -> Self {
        Self { plans: Some(plans), ..self }
    }

    pub(crate) fn lambda(&self) -> f32 {
        self.coding.lambda
    }

    pub(crate) fn simd(&self) -> Simd {
        self.coding.simd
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
        let Self { dictionary, weights, stop, plans, .. } = *self;
        Ok(Problem { dictionary, shape, coding, weights, stop, plans, signal: padded, mask })
    }
}
