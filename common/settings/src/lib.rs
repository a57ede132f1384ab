//! What ocdl is asked to do, stated once.
//!
//! *Options* are what a caller gave, and are `None` where nothing was given. Their fields are also the
//! command's flags and Python's keywords. Once the data and any stored run are known,
//! [`TrainOptions::resolve`] turns them into [`RunSettings`], in which nothing is left open. Workers,
//! checkpoints and `run.json` get those in their serialised form, and a model keeps its own part, the
//! [`ModelSettings`].
//!
//! Each group of settings has a file, in which it is declared, resolved and checked.

// The help of options states defaults in brackets.
#![allow(rustdoc::broken_intra_doc_links)]

mod adapt;
pub mod axes;
pub mod check;
#[cfg(feature = "cli")]
pub mod choices;
mod coding;
mod filters;
pub mod flag;
mod location;
mod model;
mod options;
mod rate;
mod run;
mod sampling;
pub mod saved;
mod secrets;
mod source;
pub mod units;

pub use self::adapt::Summary;
pub use self::axes::Axes;
pub use self::check::SettingError;
pub use self::coding::CodingOptions;
pub use self::filters::{Filters, Nature};
pub use self::location::{Location, Provider};
pub use self::model::{Initial, ModelSettings, Open};
pub use self::options::TrainOptions;
pub use self::rate::Rate;
pub use self::run::RunSettings;
pub use self::sampling::Sampling;
pub use self::secrets::Redacted;
pub use self::source::{Expected, Layout, Limits, ReadOptions, Reading, Selection, Source};
