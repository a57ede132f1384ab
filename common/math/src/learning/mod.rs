//! Online convolutional dictionary learning:
//!
//! ```text
//! minimise over unit-norm d   Σ_τ (τ/t)ᵖ · ½‖Σₘ dₘ ∗ x_τ,ₘ − s_τ‖²
//! ```
//!
//! Liu, Garcia-Cardona, Wohlberg and Yin, *Online Convolutional Dictionary Learning* (2017).
//! An [`Accumulator`] sums [`Observation`]s into [`Statistics`]; those of one step make a
//! [`Batch`]; the [`Learner`] merges it under the [`Forgetting`] factor and updates the dictionary.

mod fista;
mod forgetting;
mod grid;
mod learner;
mod observation;
mod renewal;
mod statistics;
mod sums;
#[cfg(test)]
mod tests;

pub use forgetting::Forgetting;
pub use learner::Learner;
pub use observation::{Observation, Patch};
pub use statistics::{Accumulator, Statistics, StatisticsError};
pub use sums::Batch;
