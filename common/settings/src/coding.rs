//! The options of coding, as they are given.

use ocdl_math::{Boundary, Coding, Effort, Penalty, Solver};
use serde::Deserialize;

use crate::check::{self, Result, Rivals};
#[cfg(feature = "cli")]
use crate::choices;
use crate::flag::{ACCURACY, ITERATIONS, LAMBDA, LAMBDA_RATIO, MU, PENALTY, SOLVER, TOLERANCE};

/// How to code.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::Args), command(next_help_heading = "Coding"))]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct CodingOptions {
    /// Weight of the l1 penalty [default: the model's, or follows the data]
    #[cfg_attr(feature = "cli", arg(long, value_name = "VALUE"))]
    pub lambda: Option<f32>,
    /// Lambda as a share of the smallest that gives zero codes
    #[cfg_attr(feature = "cli", arg(long, value_name = "R"))]
    pub lambda_ratio: Option<f32>,
    /// Keep coefficients free of negative values [default: as in the run]
    #[cfg_attr(feature = "cli", arg(long, num_args = 0, default_missing_value = "true"))]
    pub nonnegative_codes: Option<bool>,
    /// A second term beside the l1 norm: half the squares of the coefficients, their norms across
    /// channels, or half the squares of their differences [default: l1, which is none]
    #[cfg_attr(feature = "cli", arg(long, value_parser = choices::penalty()))]
    pub penalty: Option<Penalty>,
    /// Weight of the second term of --penalty
    #[cfg_attr(feature = "cli", arg(long, value_name = "VALUE"))]
    pub mu: Option<f32>,
    /// Sparse coding algorithm
    #[cfg_attr(feature = "cli", arg(long, default_value = "auto"))]
    #[cfg_attr(feature = "cli", arg(value_parser = choices::solver()))]
    pub solver: Solver,
    /// What lies beyond the edge: the other side, or missing data [default: the model's]
    #[cfg_attr(feature = "cli", arg(long, value_parser = choices::boundary()))]
    pub boundary: Option<Boundary>,
    /// Relative duality gap at which to stop; single precision may not get below 1e-5 [default: 1e-3]
    #[cfg_attr(feature = "cli", arg(long, value_name = "GAP"))]
    pub tolerance: Option<f32>,
    /// Stop sooner instead, once a cautious estimate of the relative error is below this
    #[cfg_attr(feature = "cli", arg(long, value_name = "E"))]
    pub accuracy: Option<f32>,
    /// Stop after this many rounds instead, without computing the gap
    #[cfg_attr(feature = "cli", arg(long, value_name = "N"))]
    pub iterations: Option<u16>,
}

impl CodingOptions {
    /// Checks them, and sets those that are given in `coding`. A ratio is left to whoever has the data.
    pub fn resolve(&self, mut coding: Coding) -> Result<Coding> {
        coding.lambda = self.lambda.unwrap_or(coding.lambda);
        coding.nonnegative = self.nonnegative_codes.unwrap_or(coding.nonnegative);
        coding.penalty = self.penalty.unwrap_or(coding.penalty);
        coding.mu = self.mu.unwrap_or(coding.mu);
        coding.solver = self.solver;
        coding.boundary = self.boundary.unwrap_or(coding.boundary);
        coding.effort = (self.tolerance.map(|gap| Effort::Gap(gap.into())))
            .or(self.accuracy.map(|error| Effort::Accuracy(error.into())))
            .or(self.iterations.map(|count| Effort::Iterations(count.into())))
            .unwrap_or_default();

        check::not_both(&self.rivals())?;
        check::within(LAMBDA, Some(coding.lambda), check::POSITIVE)?;
        check::within(LAMBDA_RATIO, self.lambda_ratio, 1e-9..=1.0)?;
        check::within(TOLERANCE, self.tolerance, 1e-12..=1.0)?;
        check::within(ACCURACY, self.accuracy, 1e-5..=1.0)?;
        check::within(ITERATIONS, self.iterations, 1..=u16::MAX)?;
        check::within(MU, self.mu, 0.0..=1e20)?;
        self.check_penalty().map(|()| coding)
    }

    /// Whether they leave λ to the model.
    pub fn needs_lambda(&self) -> bool {
        self.lambda.or(self.lambda_ratio).is_none()
    }

    /// The same with λ in place of a ratio, given the `largest` λ of any use. Data that has none gets
    /// zero codes with any λ.
    #[must_use]
    pub fn with_ratio_of(mut self, largest: Option<f32>) -> Self {
        if let Some((ratio, largest)) = self.lambda_ratio.take().zip(largest) {
            self.lambda = Some(ratio * largest);
            tracing::info!("{LAMBDA_RATIO} {ratio} gives {LAMBDA} {}", ratio * largest);
        }
        self
    }

    fn check_penalty(&self) -> Result<()> {
        let has_second_term = self.penalty.is_some_and(|penalty| penalty != Penalty::L1);
        let weight = format_args!("needs {MU}, the weight of its second term");
        check::require(!has_second_term || self.mu.is_some(), PENALTY, weight)?;
        let term = format_args!("needs a {PENALTY} other than l1");
        check::require(has_second_term || self.mu.is_none(), MU, term)?;
        let solver = format_args!("admm takes only the l1 {PENALTY}; leave it out");
        check::require(!has_second_term || self.solver != Solver::Admm, SOLVER, solver)
    }

    /// The pairs that rule each other out.
    pub fn rivals(&self) -> [Rivals; 4] {
        let tolerance = (TOLERANCE, self.tolerance.is_some());
        let accuracy = (ACCURACY, self.accuracy.is_some());
        let iterations = (ITERATIONS, self.iterations.is_some());
        let lambdas =
            [(LAMBDA, self.lambda.is_some()), (LAMBDA_RATIO, self.lambda_ratio.is_some())];
        [lambdas, [tolerance, accuracy], [tolerance, iterations], [accuracy, iterations]]
    }
}
