//! Why a call failed, in the terms that a caller branches on.

use std::error::Error as StdError;
use std::fmt::{self, Display};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use ocdl_coordinator::{RunError, ServerError};
use ocdl_data::{CorpusError, FormatError, ImageError, LoadError, StoreError};
use ocdl_math::{CodingError, FitError};
use ocdl_settings::flag::{Flag, LAMBDA, MANIFEST};
use ocdl_settings::{Redacted, SettingError};
use ocdl_worker::WorkerError;

/// The result of a call to this library.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure. Its text is complete: it names the file or the option, the cause and the remedy. Its
/// source is the error of a lower layer that it came from, if there was one.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    option: Option<Flag<'static>>,
    /// It is only ever read, so a panic cannot leave it broken.
    source: Option<Arc<AssertUnwindSafe<Box<dyn StdError + Send + Sync>>>>,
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

    /// The option that is at fault, by the name of its field, such as `filter_size`.
    pub fn option(&self) -> Option<&'static str> {
        self.option.map(|Flag(name)| name)
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, message: message.to_string(), option: None, source: None }
    }

    pub(crate) fn invalid(message: impl Display) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    /// One that an `option` is at fault for, which the `message` names too.
    pub(crate) fn of_option(option: Flag<'static>, message: impl Display) -> Self {
        Self { option: Some(option), ..Self::invalid(message) }
    }

    /// One with the text of its `source`.
    pub(crate) fn caused(kind: ErrorKind, source: impl StdError + Send + Sync + 'static) -> Self {
        let without = Self::new(kind, &source);
        Self { source: Some(Arc::new(AssertUnwindSafe(Box::new(source)))), ..without }
    }

    /// Puts the `subject` in front.
    pub(crate) fn about(self, subject: impl Display) -> Self {
        Self { message: format!("{subject}: {self}"), ..self }
    }

    /// Puts a `hint` at the end.
    pub(crate) fn hinting(self, hint: impl Display) -> Self {
        Self { message: format!("{self}; {hint}"), ..self }
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Redacted(&self.message).fmt(f)
    }
}

impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        Some(&*self.source.as_ref()?.0)
    }
}

impl From<SettingError> for Error {
    fn from(SettingError { flag, message }: SettingError) -> Self {
        Self::of_option(flag, message)
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        let kind = match error {
            StoreError::NotFound(_) | StoreError::NoBucket(_) => ErrorKind::NotFound,
            StoreError::Denied(_) => ErrorKind::Denied,
            StoreError::Full(..) => ErrorKind::Failed,
            _ if error.is_transient() => ErrorKind::Failed,
            _ => ErrorKind::Invalid,
        };
        Self::caused(kind, error)
    }
}

impl From<CorpusError> for Error {
    fn from(error: CorpusError) -> Self {
        let (kind, option) = match error {
            CorpusError::Store(error) => return error.into(),
            CorpusError::Missing(_) => (ErrorKind::NotFound, None),
            CorpusError::KeyList(..) => (ErrorKind::Invalid, Some(MANIFEST)),
            _ => (ErrorKind::Invalid, None),
        };
        Self { option, ..Self::caused(kind, error) }
    }
}

impl From<ImageError> for Error {
    fn from(error: ImageError) -> Self {
        Self::caused(ErrorKind::Unusable, error)
    }
}

impl From<FormatError> for Error {
    fn from(error: FormatError) -> Self {
        Self::caused(ErrorKind::Invalid, error)
    }
}

impl From<CodingError> for Error {
    fn from(error: CodingError) -> Self {
        match error {
            CodingError::Stopped => Self::caused(ErrorKind::Stopped, error),
            _ => Self::caused(ErrorKind::Unusable, error),
        }
    }
}

impl From<FitError> for Error {
    fn from(error: FitError) -> Self {
        match error {
            FitError::Stopped => Self::caused(ErrorKind::Stopped, error),
            _ => Self::caused(ErrorKind::Unusable, error),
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
        let (kind, option) = match error {
            RunError::Store(error) => return error.into(),
            RunError::Corpus(error) => return error.into(),
            RunError::Setting(error) => return error.into(),
            RunError::Stopped => (ErrorKind::Stopped, None),
            RunError::LambdaTooLarge(..) => (ErrorKind::Invalid, Some(LAMBDA)),
            Flat | MostlyUnusable { .. } | Unskippable(_) => (ErrorKind::Unusable, None),
            _ if error.is_wrong_call() => (ErrorKind::Invalid, None),
            _ => (ErrorKind::Failed, None),
        };
        Self { option, ..Self::caused(kind, error) }
    }
}

impl From<ServerError> for Error {
    fn from(error: ServerError) -> Self {
        match error {
            ServerError::Bind(..) => Self::caused(ErrorKind::Failed, error),
            _ => Self::caused(ErrorKind::Invalid, error),
        }
    }
}

impl From<WorkerError> for Error {
    fn from(error: WorkerError) -> Self {
        let kind = match error {
            WorkerError::Refused(_) | WorkerError::Store(_) => ErrorKind::Invalid,
            WorkerError::Stopped => ErrorKind::Stopped,
            _ => ErrorKind::Failed,
        };
        Self::caused(kind, error)
    }
}
