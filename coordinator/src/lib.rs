//! The coordinator: schedules tasks, merges their statistics, and keeps the run folder.
//!
//! A pure state machine decides who does what, and hands results on in a fixed order. A [`Run`]
//! learns from them, and a second state machine decides what it saves. Workers reach it through its [`Hub`]: directly in one process, or through a
//! [`Server`] over gRPC.

mod error;
mod plan;
mod record;
mod report;
mod run;
mod schedule;
mod serve;
mod survey;

pub use error::RunError;
pub use plan::RunPlan;
pub use record::fit::Marked;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub use record::fuzzing;
pub use record::trainer::{decode_trainer, encode_trainer};
pub use report::patterns_page;
pub use run::Run;
pub use run::layout::{DICTIONARY_FILE, RECORD_FILE, RUN_FILES, is_run_folder};
pub use run::outputs::FoundPatterns;
pub use schedule::region_seed;
pub use serve::hub::Hub;
pub use serve::server::{Listeners, Security, Server, ServerError};
pub use survey::survey;
