//! Online convolutional dictionary learning:
//!
//! ```text
//! minimise over unit-norm d   Σ_τ (τ/t)ᵖ · ½‖Σₘ dₘ ∗ x_τ,ₘ − s_τ‖²
//! ```
//!
//! Liu, Garcia-Cardona, Wohlberg and Yin, *Online Convolutional Dictionary Learning* (2017).
//! An [`Accumulator`] sums [`Observation`]s into [`Statistics`]; those of one step make a
//! [`Batch`]; the [`Learner`] merges it under the [`Forgetting`] factor and updates the dictionary.
//! [`Momentum`] lets it do with far fewer steps, and [`Settling`] says when it may stop.
//! A [`Weighing`] keeps [`Outliers`] from steering it. A [`Trainer`] puts these together.

mod accumulator;
mod autocorrelation;
mod cost_map;
mod costs;
mod cross;
mod fista;
mod fit;
mod forgetting;
mod grid;
mod kind;
mod learner;
mod long_rows;
mod method;
mod momentum;
mod observation;
mod outliers;
mod pairs;
mod pieces;
mod quadratic;
mod renewal;
mod settling;
mod statistics;
pub mod stored;
mod sums;
#[cfg(test)]
mod tests;
mod trainer;

pub use accumulator::Accumulator;
pub use costs::{CostHistory, Costs};
pub use fit::{Coded, Fit, FitError};
pub use forgetting::Forgetting;
pub use kind::StatisticsKind;
pub use learner::Learner;
pub use method::{Method, Stepping};
pub use momentum::Momentum;
pub use observation::{Observation, Patch};
pub use outliers::{Damping, Outliers, Weighing};
pub use settling::Settling;
pub use statistics::{Statistics, StatisticsError};
pub use sums::Batch;
pub use trainer::Trainer;
