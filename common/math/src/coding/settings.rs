//! The settings of a coder.

use serde::{Deserialize, Serialize};

use crate::{Shape, Simd};

/// Where the two solvers were measured to tie, and the density beyond which codes fill up no more.
const ADMM_ADVANTAGE: f32 = 300.0;
pub(super) const DENSEST: f32 = 30.0;
/// An estimate relies on many places converging side by side. On fewer than these, the functional
/// falls in steps, with long pauses between them.
const FEW_PLACES: usize = 4096;
/// Where those leave no proof either, the estimate must be this many times smaller.
const CAUTION: f64 = 30.0;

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

/// What is added to `λ Σ w|x|`. Each term has the factor μ, and may have weights v of its own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Penalty {
    /// Nothing.
    #[default]
    L1,
    /// `½ Σ v x²`, which shares a pattern out among filters that are alike.
    ElasticNet,
    /// `Σ v ‖x‖₂` over the channels that a grey dictionary codes, which makes them use the same
    /// filters at the same places.
    Joint,
    /// `½ Σ v ‖∇x‖²`, by circular differences along rows and columns, which makes maps smooth.
    Gradient,
}

/// When a solver stops. The default is a gap of 10⁻³.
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
    /// and takes less time than one. On a small signal a proof stands in for it.
    Accuracy(f64),
}

impl Default for Effort {
    fn default() -> Self {
        Self::Gap(1e-3)
    }
}

impl Effort {
    /// The rule that does what this one promises, on so many `places`. Free coefficients leave no
    /// gap.
    pub(super) fn for_problem(self, places: usize, has_free: bool) -> Self {
        match (self, places < FEW_PLACES, has_free) {
            (Self::Gap(error) | Self::Accuracy(error), true, true) => {
                Self::Accuracy(error / CAUTION)
            }
            (Self::Accuracy(error), true, false) => Self::Gap(error),
            (Self::Gap(error), false, true) => Self::Accuracy(error),
            _ => self,
        }
    }

    pub(super) fn runs_to_an_accuracy(self) -> bool {
        matches!(self, Self::Gap(_) | Self::Accuracy(_))
    }
}

/// The settings of a [`Coder`](crate::Coder).
///
/// Runs, folders of results and workers all get them in this type's serialised form, in which each
/// has the name of its option. One that is added needs a `serde(default)` that turns it off.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Coding {
    /// The weight λ of the ℓ1 penalty.
    pub lambda: f32,
    /// The algorithm.
    pub solver: Solver,
    /// The boundary condition.
    pub boundary: Boundary,
    /// The stopping rule.
    #[serde(skip)]
    pub effort: Effort,
    /// The instruction set.
    #[serde(skip, default = "Simd::best")]
    pub simd: Simd,
    /// Whether no coefficient may be negative.
    #[serde(default, rename = "nonnegative_codes")]
    pub nonnegative: bool,
    /// What is added to the ℓ1 penalty.
    #[serde(default, skip_serializing_if = "is_default")]
    pub penalty: Penalty,
    /// The weight μ of that.
    #[serde(default, skip_serializing_if = "is_default")]
    pub mu: f32,
}

/// A setting that is off is left out, as it is in the folders of results that were made without it.
fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Default for Coding {
    /// With the λ that suits photographs.
    fn default() -> Self {
        Self::new(0.1)
    }
}

impl Coding {
    /// A circular problem, solved to a relative gap of 10⁻³ by the fastest means.
    pub fn new(lambda: f32) -> Self {
        Self {
            lambda,
            solver: Solver::Auto,
            boundary: Boundary::Circular,
            effort: Effort::default(),
            simd: Simd::best(),
            nonnegative: false,
            penalty: Penalty::L1,
            mu: 0.0,
        }
    }

    /// Whether a long signal can be coded [in pieces](crate::Stitcher), as it cannot by ADMM or
    /// with a second term.
    pub fn allows_pieces(&self) -> bool {
        self.solver != Solver::Admm && !self.has_second_term()
    }

    pub(super) fn has_second_term(&self) -> bool {
        self.penalty != Penalty::L1 && self.mu != 0.0
    }

    /// Descent pays for each tap of each non-zero, and ADMM for each filter. So ADMM is the faster
    /// for dense codes of a few large filters.
    pub(super) fn prefers_admm(&self, shape: Shape, density: f32) -> bool {
        let filters = shape.filters as f32;
        let advantage =
            shape.taps() as f32 / (filters * filters.sqrt().sqrt()) * density.min(DENSEST);
        let is_open = self.solver == Solver::Auto && self.effort.runs_to_an_accuracy();
        is_open && shape.channels == 1 && shape.height > 1 && advantage > ADMM_ADVANTAGE
    }
}
