//! Online convolutional dictionary learning:
//!
//! ```text
//! minimise over unit-norm d   Σ_τ (τ/t)ᵖ · ½‖Σₘ dₘ ∗ x_τ,ₘ − s_τ‖²
//! ```
//!
//! Liu, Garcia-Cardona, Wohlberg and Yin, *Online Convolutional Dictionary Learning* (2017).
//!
//! - `statistics`: an [`Accumulator`] sums [`Observation`]s into [`Statistics`], and those of one step
//!   make a [`Batch`].
//! - `update`: that is merged under the [`Forgetting`] factor, and FISTA updates the dictionary.
//! - `outliers`: a [`Weighing`] keeps junk from steering it.
//!
//! A [`Trainer`] puts these together, and [`Settling`] says when it may stop.

mod method;
mod outliers;
mod settling;
mod statistics;
pub mod stored;
#[cfg(test)]
mod tests;
mod trainer;
mod update;

pub use self::method::{Method, Stepping};
pub use self::outliers::costs::Costs;
pub use self::outliers::{Damping, Outliers, Weighing};
pub use self::settling::Settling;
pub use self::statistics::Statistics;
pub use self::statistics::accumulator::Accumulator;
pub use self::statistics::kind::{StatisticsError, StatisticsKind};
pub use self::statistics::observation::{Observation, Patch};
pub use self::statistics::sums::Batch;
pub use self::trainer::Trainer;
pub use self::update::fit::{Coded, Fit, FitError};
pub use self::update::forgetting::Forgetting;
pub(crate) use self::update::refit;
