//! The coordinator: schedules tasks, merges their statistics, and keeps the run folder.
//!
//! A pure state machine decides who does what, and hands results on in a fixed order. A [`Run`]
//! learns from them. Workers reach it through its [`Hub`]: directly in one process, or through a
//! [`Server`] over gRPC.

mod checkpoint;
mod error;
mod folder;
mod grpc;
mod hub;
mod ledger;
mod outputs;
mod phase;
mod plan;
mod report;
mod run;
mod schedule;
mod scheduler;
mod server;
mod session;
mod settings;
mod test_set;
mod trainer;
mod web;

pub use error::RunError;
pub use hub::Hub;
pub use outputs::{DICTIONARY_FILE, RECORD_FILE, settings_of_record};
pub use plan::{Length, Plan};
pub use run::Run;
pub use server::{Listeners, Security, Server, ServerError};
pub use settings::{BatchSize, Settings, Stepping};
