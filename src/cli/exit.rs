//! Exit codes: 2 for a wrong call or setting, 128 + n after signal n, and 1 for any other failure.

use std::io;

use ocdl_data::Printable;

use super::signals;
use crate::{Error, ErrorKind};

pub type Outcome = Result<(), Failure>;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Library(#[from] Error),
    /// Of the process itself, such as its standard output.
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Tells the user about `failure`, and returns the code to exit with.
pub fn report(failure: Failure) -> u8 {
    use ErrorKind::{Denied, Invalid, NotFound};
    // A reader such as `head` that has seen enough needs no explanation.
    if !matches!(&failure, Failure::Io(error) if error.kind() == io::ErrorKind::BrokenPipe) {
        tracing::error!("{}", Printable(&failure));
    }
    match (signals::received(), failure) {
        (Some(signal), _) => 128 + signal,
        (None, Failure::Library(error)) if matches!(error.kind(), Invalid | NotFound | Denied) => 2,
        (None, _) => 1,
    }
}
