//! Exit codes: 2 for a wrong call or setting, 128 + n after signal n, and 1 for any other failure.

use std::error::Error;
use std::fmt::Display;
use std::io;
use std::process::ExitCode;

use ocdl_coordinator::{RunError, ServerError};
use ocdl_data::{CorpusError, Printable, StoreError};
use ocdl_worker::WorkerError;

use crate::signals;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct WrongCall(String);

/// An error that repeating the call cannot cure.
pub fn wrong_call(message: impl Display) -> anyhow::Error {
    WrongCall(message.to_string()).into()
}

/// Tells the user about `error`, and returns the code to exit with.
pub fn report(error: &anyhow::Error) -> ExitCode {
    // A reader such as `head` that has seen enough needs no explanation.
    if error
        .downcast_ref()
        .is_none_or(|error: &io::Error| error.kind() != io::ErrorKind::BrokenPipe)
    {
        tracing::error!("{}", Printable(format_args!("{error:#}")));
    }
    match signals::received() {
        Some(signal) => ExitCode::from(128 + signal),
        None if error.chain().any(is_wrong_call) => ExitCode::from(2),
        None => ExitCode::FAILURE,
    }
}

fn is_wrong_call(error: &(dyn Error + 'static)) -> bool {
    let is_lasting = |error: &StoreError| !error.is_passing();
    error.is::<WrongCall>()
        || error.downcast_ref().is_some_and(RunError::is_wrong_call)
        || error.downcast_ref().is_some_and(is_lasting)
        || error
            .downcast_ref()
            .is_some_and(|e| !matches!(e, CorpusError::Store(e) if !is_lasting(e)))
        || error.downcast_ref().is_some_and(|e| !matches!(e, ServerError::Bind(..)))
        || matches!(error.downcast_ref(), Some(WorkerError::Refused(_) | WorkerError::Store(_)))
}
