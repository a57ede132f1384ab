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
//! A [`Coder`] codes signals, and a [`Trainer`] learns from them. A [`Finder`] and a
//! [`PatternTrainer`] do the same with one coefficient for each event. Work is spread over the
//! current rayon pool, and no result depends on its size.

mod buckets;
mod code;
mod coding;
mod cosine;
mod dictionary;
mod feasible;
mod fft;
mod learning;
mod linear;
mod patterns;
mod quantile;
mod rank;
mod regions;
mod restore;
mod scales;
mod signal;
mod simd;
mod start;
#[cfg(test)]
mod testing;
mod values;

pub use self::code::{Coefficient, SparseCode};
pub use self::coding::{
    Boundary, CanSpare, Coder, Coding, CodingError, Effort, Penalty, Plans, Solution, Solver,
    Stitched, Stitcher, Weights,
};
pub use self::dictionary::{Constraints, Dictionary, DictionaryError, Shape};
pub use self::learning::{
    Accumulator, Batch, Coded, Costs, Damping, Fit, FitError, Forgetting, Method, Observation,
    Outliers, Patch, Settling, Statistics, StatisticsError, StatisticsKind, Stepping, Trainer,
    Weighing, stored,
};
pub use self::patterns::{
    Background, Event, Evidence, Finder, Habit, Habits, Origin, PatternTrainer, Patterns, Portrait,
};
pub use self::rank::Factor;
pub use self::regions::{Region, sample_regions};
pub use self::restore::Restorer;
pub use self::scales::Scales;
pub use self::signal::balance::ChannelScales;
pub use self::signal::flat::is_flat;
pub use self::signal::highpass::{Split, highpass};
pub use self::signal::noise::{Noise, NoiseError, NoiseSummary};
pub use self::signal::split::Splitter;
pub use self::signal::survey::{Details, Levels, Survey, ValueRange};
pub use self::simd::Simd;
