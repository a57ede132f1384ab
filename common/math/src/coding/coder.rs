//! Posing a problem, and choosing its solver.

use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;

use ndarray::{Array3, ArrayView3, s};

use super::error::{MAX_ADMM_CHANNELS, MAX_ADMM_COEFFICIENTS, MAX_DENSE_COEFFICIENTS};
use super::problem::{Problem, memory, offsets};
use super::settings::DENSEST;
use super::tiles::window::is_cramped;
use super::{
    Boundary, CanSpare, Coding, CodingError, Penalty, Plans, Solution, Solver, Weights, admm,
    blocks, descent,
};
use crate::{Dictionary, Simd};

/// Left to choose, the coder gives ADMM no more than this.
const MAX_CHOSEN_ADMM_COEFFICIENTS: usize = 1 << 25;

/// Solves CBPDN for one dictionary.
#[derive(Clone, Copy, Debug)]
pub struct Coder<'a> {
    pub(crate) dictionary: &'a Dictionary,
    coding: Coding,
    weights: Weights<'a>,
    mu_weights: Weights<'a>,
    stop: Option<&'a AtomicBool>,
    plans: Option<&'a Plans>,
    can_spare: CanSpare,
}

impl<'a> Coder<'a> {
    /// A coder that uses `dictionary` as it is, whatever the norms of its filters.
    pub fn new(dictionary: &'a Dictionary, coding: Coding) -> Self {
        let (weights, mu_weights) = (Weights::Uniform, Weights::Uniform);
        Self {
            dictionary,
            coding,
            weights,
            mu_weights,
            stop: None,
            plans: None,
            can_spare: |_| true,
        }
    }

    /// The same coder, with `weights` on its ℓ1 penalty.
    #[must_use]
    pub fn with_weights(self, weights: Weights<'a>) -> Self {
        Self { weights, ..self }
    }

    /// The same coder, with `weights` on the second term of its [`Penalty`].
    #[must_use]
    pub fn with_mu_weights(self, weights: Weights<'a>) -> Self {
        Self { mu_weights: weights, ..self }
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

    /// The same coder, which fails with [`CodingError::OutOfMemory`] where it would take memory that
    /// `can_spare` denies it. That changes no code.
    #[must_use]
    pub fn asking(self, can_spare: CanSpare) -> Self {
        Self { can_spare, ..self }
    }

    pub(crate) fn lambda(&self) -> f32 {
        self.coding.lambda
    }

    pub(crate) fn simd(&self) -> Simd {
        self.coding.simd
    }

    /// The smallest λ that makes the code of `signal` zero, free coefficients apart. With a joint
    /// penalty, a smaller one may do so too.
    pub fn largest_useful_lambda(&self, signal: ArrayView3<'_, f32>) -> Result<f32, CodingError> {
        let problem = self.pose(signal)?;
        let is_cramped = is_cramped(problem.grid(), problem.shape);
        let score = if is_cramped { admm::largest_score } else { descent::largest_score };
        problem.unless_stopped(score(&problem))
    }

    /// Codes a signal of (rows, columns, channels), in which NaN marks missing values.
    pub fn solve(&self, signal: ArrayView3<'_, f32>) -> Result<Solution, CodingError> {
        let problem = self.pose(signal)?;
        if self.coding.has_second_term() {
            return Ok(solve_together(&[problem])?.remove(0));
        }
        let coefficients = problem.pixels() * problem.shape.filters;
        let (channels, is_cramped) =
            (problem.shape.channels, is_cramped(problem.grid(), problem.shape));
        let suits_admm = || {
            problem.mask.is_none()
                && coefficients <= MAX_CHOSEN_ADMM_COEFFICIENTS
                && self.coding.prefers_admm(problem.shape, DENSEST)
                && self.coding.prefers_admm(problem.shape, problem.density())
        };
        let by_admm = match self.coding.solver {
            Solver::Auto => is_cramped || suits_admm(),
            Solver::Cd => false,
            Solver::Admm => true,
        };
        match by_admm {
            true if channels > MAX_ADMM_CHANNELS => Err(CodingError::TooManyChannels(channels)),
            true if coefficients > MAX_ADMM_COEFFICIENTS => {
                Err(CodingError::TooLarge(coefficients))
            }
            true => problem.ask_for_admm().and_then(|()| problem.conclude(admm::solve(&problem))),
            false if is_cramped => Err(CodingError::Cramped),
            false => {
                problem.ask_for_descent()?;
                problem.conclude(descent::solve(&problem, None))
            }
        }
    }

    /// Codes several `planes`, such as the colours of an image, each with its own weights on the ℓ1
    /// penalty in place of the coder's. A joint penalty ties them together, and each functional then
    /// has an equal share of it. Under any other they are coded one by one.
    pub fn solve_planes(
        &self,
        planes: &[(ArrayView3<'_, f32>, Weights<'a>)],
    ) -> Result<Vec<Solution>, CodingError> {
        let coders = planes.iter().map(|&(plane, weights)| (self.with_weights(weights), plane));
        if self.coding.penalty != Penalty::Joint
            || !self.coding.has_second_term()
            || planes.is_empty()
        {
            return coders.map(|(coder, plane)| coder.solve(plane)).collect();
        }
        solve_together(
            &coders.map(|(coder, plane)| coder.pose(plane)).collect::<Result<Vec<_>, _>>()?,
        )
    }

    /// Codes with the weights `wᵢ = 1 / (Dᵀs)ᵢ²`, which spare what clearly is in the signal.
    pub(crate) fn solve_guided(
        &self,
        signal: ArrayView3<'_, f32>,
    ) -> Result<Solution, CodingError> {
        let problem = self.pose(signal)?;
        problem.conclude(descent::solve(&problem, Some(&problem.signal)))
    }

    pub(super) fn pose(&self, signal: ArrayView3<'_, f32>) -> Result<Problem<'a>, CodingError> {
        let shape = self.dictionary.shape();
        let (rows, columns, channels) = signal.dim();
        if !(self.coding.lambda > 0.0 && self.coding.lambda.is_finite()) {
            return Err(CodingError::Lambda(self.coding.lambda));
        }
        if !(self.coding.mu >= 0.0 && self.coding.mu.is_finite()) {
            return Err(CodingError::Mu(self.coding.mu));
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
        self.mu_weights.check((grid.0, grid.1, shape.filters))?;
        memory::ask_to_pose(self.can_spare, grid.0 * grid.1 * channels)?;
        let mut coding = self.coding;
        coding.effort = coding.effort.for_problem(rows * columns, self.weights.has_free());
        let asked = self.coding.effort;
        let mut padded = Array3::from_elem(grid, f32::NAN);
        padded.slice_mut(s![..rows, ..columns, ..]).assign(&signal);
        let masked = padded.fold(false, |any, v| any | v.is_nan());
        let mask = masked.then(|| padded.mapv(|v| if v.is_nan() { 0.0 } else { 1.0 }));
        if masked {
            padded.mapv_inplace(|v| if v.is_nan() { 0.0 } else { v });
        }
        let Self { dictionary, weights, mu_weights, stop, plans, can_spare, .. } = *self;
        let mut problem = Problem {
            dictionary,
            shape,
            coding,
            asked,
            weights,
            mu_weights,
            stop,
            plans,
            can_spare,
            refused_bytes: OnceLock::new(),
            signal: padded,
            mask,
            offsets: Vec::new(),
        };
        problem.offsets = (0..channels).filter_map(|c| offsets::take(&mut problem, c)).collect();
        Ok(problem)
    }
}

/// Solves for at least one plane, under a penalty with a second term.
fn solve_together(planes: &[Problem]) -> Result<Vec<Solution>, CodingError> {
    let first @ Problem { coding, shape, mu_weights, .. } = &planes[0];
    let coefficients = planes.len() * first.pixels() * shape.filters;
    if coding.solver == Solver::Admm {
        Err(CodingError::PenaltyOfAdmm)
    } else if coding.penalty == Penalty::Gradient && matches!(mu_weights, Weights::Coefficients(_))
    {
        Err(CodingError::GradientWeights)
    } else if planes.iter().any(|plane| plane.grid() != first.grid()) {
        Err(CodingError::Planes)
    } else if coefficients > MAX_DENSE_COEFFICIENTS {
        Err(CodingError::TooLargeForPenalty(coefficients))
    } else if is_cramped(first.grid(), *shape) {
        Err(CodingError::Cramped)
    } else {
        first.ask_for_maps(planes.len())?;
        let solutions = blocks::solve(planes).into_iter();
        solutions.zip(planes).map(|(solution, plane)| plane.conclude(solution)).collect()
    }
}
