//! Convolutional basis pursuit denoising (CBPDN):
//!
//! ```text
//! minimise over x   ½‖W(Σₘ dₘ ∗ xₘ − s)‖² + λ Σ wᵢ|xᵢ|
//! ```
//!
//! `W` is zero at missing values and one elsewhere. The weights `w` are one unless they are given,
//! and x may be held non-negative. A [`Penalty`] adds a second term.
//! Wohlberg, *Efficient Algorithms for Convolutional Sparse Representations* (2016).
//!
//! A [`Coder`] poses a `problem`, and gives it to `descent`, `gram`, `blocks` or `admm`. The three
//! descents share their `rounds` and their `tiles`, and all four the rules for `stopping`.
//! A long signal is given to them in `pieces`, and one of many channels after a `reduction`.

mod admm;
mod blocks;
mod coder;
mod cost;
mod descent;
mod error;
mod gram;
mod matcher;
mod pieces;
mod problem;
mod reduction;
mod rounds;
mod scan;
mod settings;
mod solution;
mod stopping;
#[cfg(test)]
mod tests;
mod tiles;

pub use self::coder::Coder;
pub use self::error::CodingError;
pub(crate) use self::matcher::Matcher;
pub use self::pieces::{Stitched, Stitcher};
pub use self::problem::CanSpare;
pub use self::problem::weights::Weights;
pub use self::scan::plans::Plans;
pub use self::settings::{Boundary, Coding, Effort, Penalty, Solver};
pub use self::solution::Solution;
