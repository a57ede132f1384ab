//! Posing a problem, and choosing its solver.

use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;

use ndarray::{Array3, ArrayView3, s};

use super::error::{MAX_ADMM_CHANNELS, MAX_ADMM_COEFFICIENTS, MAX_DENSE_COEFFICIENTS};
use super::problem::{Problem, memory, offsets};
use super::reduction::Reduction;
use super::settings::DENSEST;
use super::tiles::window::is_cramped;
use super::{
    Boundary, CanSpare, Coding, CodingError, Penalty, Plans, Solution, Solver, Weights, admm,
    blocks, descent, gram,
};
use crate::{Dictionary, Simd};

/// Left to choose, the coder gives ADMM no more than this.
const MAX_CHOSEN_ADMM_COEFFICIENTS: usize = 1 << 25;

/// Solves CBPDN for one dictionary.
#[derive(Clone, Copy, Debug)]
pub struct Coder<'a> {
    pub(crate) dictionary: &'a Dictionary,
    pub(super) coding: Coding,
    pub(super) weights: Weights<'a>,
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

    /// The same coder, which fails with [`CodingError::OutOfMemory`] where it would take memory
    /// that `can_spare` denies it. That changes no code.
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
        problem.unless_stopped(if is_cramped {
            admm::largest_score(&problem)
        } else {
            largest_score(&problem)
        })
    }

    /// Codes a signal of (rows, columns, channels), in which NaN marks missing values.
    pub fn solve(&self, signal: ArrayView3<'_, f32>) -> Result<Solution, CodingError> {
        let shape = self.dictionary.shape();
        let may_reduce = Reduction::is_possible(shape) && signal.dim().2 == shape.channels;
        let reduction =
            may_reduce.then(|| self.plans.unwrap_or(&Plans::default()).reduction(self.dictionary));
        match reduction
            .flatten()
            .and_then(|own| Some((own.project(signal, self.coding.simd)?, own)))
        {
            Some((projection, reduction)) => reduction.solve(self, signal, &projection),
            None => self.solve_as_it_is(signal),
        }
    }

    pub(super) fn with_dictionary(self, dictionary: &'a Dictionary) -> Self {
        Self { dictionary, ..self }
    }

    pub(super) fn solve_as_it_is(
        &self,
        signal: ArrayView3<'_, f32>,
    ) -> Result<Solution, CodingError> {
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
            false => descend(&problem),
        }
    }

    /// Codes several `planes`, such as the colours of an image, each with its own weights on the ℓ1
    /// penalty in place of the coder's. A joint penalty ties them together, and each functional
    /// then has an equal share of it. Under any other they are coded one by one.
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
        let mut problem = self.pose_with_offsets(signal)?;
        let channels = 0..problem.shape.channels;
        problem.offsets = channels.filter_map(|c| offsets::take(&mut problem, c)).collect();
        Ok(problem)
    }

    pub(super) fn pose_with_offsets(
        &self,
        signal: ArrayView3<'_, f32>,
    ) -> Result<Problem<'a>, CodingError> {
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
        Ok(Problem {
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
            columns: grid.1,
            wants_dual: false,
            offsets: Vec::new(),
        })
    }
}

/// Solves by the descent that is expected to be faster.
pub(super) fn descend(problem: &Problem) -> Result<Solution, CodingError> {
    problem.ask_for_descent()?;
    let by_gram = gram::suits(problem).then(|| gram::solve(problem)).flatten();
    problem.conclude(by_gram.unwrap_or_else(|| descent::solve(problem, None)))
}

/// The largest weighted correlation with the signal, as that descent will find it.
pub(super) fn largest_score(problem: &Problem) -> f32 {
    if gram::suits(problem) {
        gram::largest_score(problem)
    } else {
        descent::largest_score(problem)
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
