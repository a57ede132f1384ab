//! Convolutional sparse coding and online dictionary learning, without I/O or async.
//!
//! The model is `s[i, j, c] ≈ Σ d[m, p, q, c] · x[i − p, j − q, m]`, with circular indices and
//! SPORCO's conventions throughout. A signal is an `ndarray` of shape (rows, columns, channels) in
//! which NaN marks a missing value.
//!
//! ```
//! use ndarray::Array3;
//! use ocdl_math::{Coder, Coding, Dictionary, Shape};
//!
//! let dictionary = Dictionary::random(Shape::new(16, 5, 5, 1)?, 0);
//! let stripes = Array3::from_shape_fn((32, 32, 1), |(_, j, _)| (j as f32).sin());
//! let solution = Coder::new(&dictionary, Coding::new(0.1)).solve(stripes.view())?;
//! assert!(solution.gap.is_some_and(|gap| gap <= 1e-3));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A [`Coder`] codes signals, and a [`Trainer`] learns from them.
//! Work is spread over the current rayon pool, and no result depends on its size.

mod balance;
mod buckets;
mod code;
mod coding;
mod dictionary;
mod fill;
mod highpass;
mod learning;
mod noise;
mod patterns;
mod quantile;
mod regions;
mod restore;
mod scales;
mod survey;
#[cfg(test)]
mod testing;

pub use balance::ChannelScales;
pub use code::{Coefficient, SparseCode};
pub use coding::{
    Boundary, CanSpare, Coder, Coding, CodingError, Effort, Penalty, Plans, Simd, Solution, Solver,
    Weights,
};
pub use dictionary::{Constraints, Dictionary, DictionaryError, Shape};
pub use highpass::{Split, highpass, highpass_margin, highpass_region};
pub use learning::{
    Accumulator, Batch, Coded, CostHistory, Costs, Damping, Fit, FitError, Forgetting, Learner,
    Method, Momentum, Observation, Outliers, Patch, Settling, Statistics, StatisticsError,
    StatisticsKind, Stepping, Trainer, Weighing, stored,
};
pub use noise::{Noise, NoiseError};
pub use regions::{Region, sample_regions};
pub use restore::Restorer;
pub use scales::Scales;
pub use survey::{Survey, is_flat};
