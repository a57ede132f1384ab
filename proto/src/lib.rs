//! The protocol between ocdl's coordinator and its workers.
//!
//! Both sides speak in [`Order`]s and [`Report`]s. In one process these travel through channels;
//! over gRPC they are encoded as `ocdl/v1/coordinator.proto` says, and checked on arrival.

mod client;
mod messages;
mod orders;
mod reports;
mod security;
#[cfg(test)]
mod tests;

/// The generated messages, client and server.
#[allow(missing_docs)]
pub mod wire {
    tonic::include_proto!("ocdl.v1");
}

pub use client::{Client, ClientError, describe, is_refusal};
pub use messages::{Hello, Job, Order, Outcome, Remark, Report, Sample, Tally, Task, build_name};
pub use orders::{OrderDecoder, OrderEncoder};
pub use reports::{MAX_REPORT_BYTES, ReportDecoder, encode_report};
pub use security::{Tls, Token};
pub use wire::Status;

/// A message that breaks the protocol.
#[derive(Debug, thiserror::Error)]
#[error("protocol violation: {0}")]
pub struct Violation(String);

impl Violation {
    fn new(reason: impl ToString) -> Self {
        Self(reason.to_string())
    }

    fn unless(holds: bool, reason: &str) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(Self::new(reason)) }
    }
}
