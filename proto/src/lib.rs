//! The protocol between ocdl's coordinator and its workers.
//!
//! Both sides speak in [`Directive`]s and [`WorkerReport`]s. In one process these travel through channels;
//! over gRPC they are encoded as `ocdl/v1/coordinator.proto` says, and checked on arrival.

mod client;
mod directives;
mod messages;
mod reports;
mod security;
#[cfg(test)]
mod tests;

/// The generated messages, client and server.
#[allow(missing_docs)]
pub mod v1 {
    tonic::include_proto!("ocdl.v1");
}

pub use client::{Client, ClientError, describe, is_refusal, is_still_opening, still_opening};
pub use directives::DirectiveEncoder;
pub use messages::{
    Contribution, Directive, Failure, Job, SampleRemark, Task, VERSION, WorkerReport, build_name,
    checksum,
};
pub use reports::{MAX_REPORT_BYTES, ReportReader, report_messages};
pub use security::{Tls, Token};
pub use v1::{Damped, Hello, Prefetch, Sample, Status, Tally};

/// A message that breaks the protocol.
#[derive(Debug, thiserror::Error)]
#[error("protocol violation: {0}")]
pub struct Violation(String);

impl Violation {
    fn new(reason: impl ToString) -> Self {
        Self(reason.to_string())
    }

    fn status(self) -> tonic::Status {
        tonic::Status::invalid_argument(self.to_string())
    }

    fn unless(holds: bool, reason: &str) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(Self::new(reason)) }
    }
}
