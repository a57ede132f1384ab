//! Online convolutional dictionary learning, on arrays in memory and on corpora of any size.
//!
//! An [`Engine`] does all that reads or writes a [`Location`], and a [`Model`] all that is done to
//! one [`Image`].
//!
//! ```
//! use ocdl::ndarray::Array2;
//! use ocdl::{CodingOptions, Data, Engine, Image, Progress, TrainOptions};
//! use std::ops::ControlFlow;
//!
//! let squares = |side: usize| {
//!     Array2::from_shape_fn((48, 48), |(i, j)| ((i / side + j / side) % 2) as f32)
//! };
//! let (engine, data) = (Engine::new()?, Data::from_arrays((5..12).map(squares))?);
//! # let folder = tempfile::tempdir()?;
//! # let run = folder.path().to_str().unwrap();
//!
//! let mut options = TrainOptions::default();
//! (options.filters, options.samples, options.out) = (Some(8), Some(40), Some(run.parse()?));
//! engine.train(&data, &options, |progress: &Progress| {
//!     println!("{progress}");
//!     ControlFlow::Continue(()) // Break stops the run, and the same call then resumes it.
//! })?;
//!
//! let (model, coding) = (engine.load(&run.parse()?, ())?, CodingOptions::default());
//! let image = Image::from(squares(7));
//! let decoded = model.decode(&model.encode(&image, &coding)?)?;
//! assert!((decoded.values() - image.values()).pow2().mean() < Some(0.01));
//!
//! let denoised = model.denoise(&image, Some(0.05))?;
//! let scratch = Array2::from_shape_fn((48, 48), |(i, j)| i == j);
//! let mended = model.inpaint(&denoised, Some(scratch.view()))?;
//! assert_eq!(mended.values().dim(), (48, 48, 1));
//!
//! assert_eq!(engine.evaluate(&model, &data, &coding, ())?.images.len(), 7);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! [`Data::at`] names a folder, a prefix or an archive instead, and [`Engine::apply`] writes the
//! codes, the restored images or the events of a whole corpus.
//! Each option has the name and the default of its
//! flag, and messages call it by that flag unless another [`Spelling`] is adopted.
//! Warnings go to [`tracing`](https://docs.rs/tracing).

mod apply;
#[cfg(feature = "cli")]
pub mod cli;
mod cluster;
mod corpus;
mod data;
mod engine;
mod error;
mod find;
mod image;
mod model;
mod progress;
mod train;

pub use ndarray;
pub use ocdl_coordinator::{Listeners, Security};
pub use ocdl_data::{Credentials, Indexed, Note, RawArray};
pub use ocdl_math::{
    Boundary, ChannelScales, Coefficient, Dictionary, Event, Forgetting, Outliers, Penalty, Scales,
    Shape, Simd, Solver, SparseCode, StatisticsKind, Weights,
};
pub use ocdl_proto::{Status, Tls, Token};
pub use ocdl_settings::flag::{Flag, Spelling};
pub use ocdl_settings::units::{BatchSize, FilterSize};
pub use ocdl_settings::{
    Axes, CodingOptions, Initial, Location, ModelSettings, Rate, ReadOptions, Redacted,
    TrainOptions,
};

pub use self::apply::{Applied, Operation, Output, Shard};
pub use self::cluster::{ClusterOptions, Coordinator, Remote, WorkerOptions};
pub use self::corpus::Skipped;
pub use self::corpus::evaluate::{Evaluation, Scored};
pub use self::corpus::inspect::{Finding, Inspected, Inspection};
pub use self::data::{Data, DataWriter};
pub use self::engine::{Engine, EngineOptions};
pub use self::error::{Error, ErrorKind, Result};
pub use self::find::{Columns, Events, Found};
pub use self::image::{Image, Stack};
pub use self::model::{Codes, Model, PenaltyWeights, Score};
pub use self::progress::{Progress, Watch};
pub use self::train::{Fitted, Learner, Step, Trained};
