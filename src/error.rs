//! Why a call failed, in the terms that a caller branches on.

use std::fmt::Display;

use ocdl_coordinator::{RunError, ServerError};
use ocdl_data::{CorpusError, ImageError, LoadError, StoreError};
use ocdl_math::CodingError;
use ocdl_worker::WorkerError;

/// The result of a call to this library.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure. Its text names the file or the option, and the remedy.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// What went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An option or an argument cannot work.
    Invalid,
    /// A file, a folder or a bucket does not exist.
    NotFound,
    /// The credentials or permissions do not suffice.
    Denied,
    /// The images cannot be read or coded.
    Unusable,
    /// A [`Watch`](crate::Watch) asked for a stop.
    Stopped,
    /// Anything else, which may pass.
    Failed,
}

impl Error {
    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, message: message.to_string() }
    }

    pub(crate) fn invalid(message: impl Display) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    /// Puts the `subject` in front.
    pub(crate) fn about(self, subject: impl Display) -> Self {
        Self::new(self.kind, format_args!("{subject}: {self}"))
    }

    /// Puts a `hint` at the end.
    pub(crate) fn hinting(self, hint: impl Display) -> Self {
        Self::new(self.kind, format_args!("{self}; {hint}"))
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        let kind = match error {
            StoreError::NotFound(_) | StoreError::NoBucket(_) => ErrorKind::NotFound,
            StoreError::Denied(_) => ErrorKind::Denied,
            _ if error.is_transient() => ErrorKind::Failed,
            _ => ErrorKind::Invalid,
        };
        Self::new(kind, error)
    }
}

impl From<CorpusError> for Error {
    fn from(error: CorpusError) -> Self {
        match error {
            CorpusError::Store(error) => error.into(),
            CorpusError::Missing(_) => Self::new(ErrorKind::NotFound, error),
            _ => Self::invalid(error),
        }
    }
}

impl From<ImageError> for Error {
    fn from(error: ImageError) -> Self {
        Self::new(ErrorKind::Unusable, error)
    }
}

impl From<CodingError> for Error {
    fn from(error: CodingError) -> Self {
        match error {
            CodingError::Stopped => Self::new(ErrorKind::Stopped, error),
            _ => Self::new(ErrorKind::Unusable, error),
        }
    }
}

impl From<LoadError> for Error {
    fn from(error: LoadError) -> Self {
        match error {
            LoadError::Store(error) => error.into(),
            LoadError::Image { error, .. } => error.into(),
        }
    }
}

impl From<RunError> for Error {
    fn from(error: RunError) -> Self {
        use RunError::{Flat, MostlyUnusable, Unskippable};
        let kind = match error {
            RunError::Store(error) => return error.into(),
            RunError::Corpus(error) => return error.into(),
            RunError::Stopped => ErrorKind::Stopped,
            Flat | MostlyUnusable { .. } | Unskippable(_) => ErrorKind::Unusable,
            _ if error.is_wrong_call() => ErrorKind::Invalid,
            _ => ErrorKind::Failed,
        };
        Self::new(kind, error)
    }
}

impl From<ServerError> for Error {
    fn from(error: ServerError) -> Self {
        match error {
            ServerError::Bind(..) => Self::new(ErrorKind::Failed, error),
            _ => Self::invalid(error),
        }
    }
}

impl From<WorkerError> for Error {
    fn from(error: WorkerError) -> Self {
        match error {
            WorkerError::Refused(_) | WorkerError::Store(_) => Self::invalid(error),
            WorkerError::Stopped => Self::new(ErrorKind::Stopped, error),
            _ => Self::new(ErrorKind::Failed, error),
        }
    }
}
