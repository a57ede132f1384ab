//! Why a run stops.

use std::time::Duration;

use ocdl_data::{CorpusError, StoreError};
use ocdl_settings::flag::{DATA, INIT, LAMBDA, OUT, STORE_TIMEOUT, STRICT};
use ocdl_settings::{Location, SettingError};

/// Why a run did not start, or did not finish.
#[derive(Debug, thiserror::Error)]
pub enum RunError {
    /// An option cannot work.
    #[error(transparent)]
    Setting(#[from] SettingError),
    /// The bytes of a learner cannot be read.
    #[error("the stored learner cannot be read: {0}")]
    DamagedLearner(String),
    /// The corpus cannot be found.
    #[error(transparent)]
    Corpus(#[from] CorpusError),
    /// A store failed.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// The folder holds another run.
    #[error(
        "{0} holds a run with other settings: {1}; repeat those to resume, or choose another {OUT} (a dictionary can start from this one with {INIT})"
    )]
    Changed(Location, String),
    /// The folder holds a run on other data.
    #[error("{}", Self::Changed(.0.clone(), .1.clone()))]
    OtherData(Location, String),
    /// Files that the run has used are no longer what they were. The text has the remedy.
    #[error("{0} holds a run whose data has changed: {1}")]
    DataChanged(Location, String),
    /// The folder holds something that cannot be resumed, and that would be overwritten.
    #[error(
        "{0} cannot be resumed: {1}; choose another {OUT}, or start from its dictionary with {INIT}"
    )]
    Unresumable(Location, String),
    /// Another coordinator has taken the folder over.
    #[error("fenced: another coordinator has taken over {0}, so this one stops")]
    Fenced(Location),
    /// Every code is zero, so nothing can be learned.
    #[error(
        "every code is zero: {LAMBDA} {0} is too large for the scale of this data; try {LAMBDA} {1}"
    )]
    LambdaTooLarge(f32, f32),
    /// The images have nothing to code.
    #[error("nothing to learn: the images are flat; check {DATA} with `ocdl inspect`")]
    Flat,
    /// More than half of the images were skipped.
    #[error(
        "most images are unusable ({skipped} of {tried}), such as {example}; check {DATA} with `ocdl inspect`"
    )]
    MostlyUnusable {
        /// The distinct images skipped.
        skipped: u64,
        /// The distinct images tried.
        tried: u64,
        /// One of them, with its reason.
        example: String,
    },
    /// Workers keep dying on one image.
    #[error(
        "workers keep dying while they code {0}; give them more memory or remove that image, then resume"
    )]
    Poison(String),
    /// Tasks have done nothing but fail for too long.
    #[error("no task has succeeded within {STORE_TIMEOUT}; the last failure was {0}")]
    Stalled(String),
    /// The run was asked to stop.
    #[error("stopped before the run was done; the same command resumes it")]
    Stopped,
    /// The folder has a file that a run would replace.
    #[error("{0} is not ocdl's, and a run would replace it; move it, or choose another {OUT}")]
    Occupied(Location),
    /// A file cannot be used, and nothing may be skipped.
    #[error("{STRICT}: {0}; mend that file and resume, or leave out {STRICT} to skip it")]
    Unskippable(String),
    /// The only machine cannot hold an image.
    #[error("{0}")]
    OutOfMemory(String),
    /// No worker has been connected for too long.
    #[error("no worker for {0:?}; start some and resume, or raise --wait-for-workers")]
    NoWorkers(Duration),
}

impl RunError {
    /// Whether the call or its settings are at fault, so that repeating it cannot help.
    pub fn is_wrong_call(&self) -> bool {
        match self {
            Self::Store(StoreError::Full(..)) => false,
            Self::Store(error) | Self::Corpus(CorpusError::Store(error)) => !error.is_transient(),
            Self::Corpus(_)
            | Self::DamagedLearner(_)
            | Self::Setting(_)
            | Self::OtherData(..)
            | Self::DataChanged(..)
            | Self::Changed(..)
            | Self::Unresumable(..)
            | Self::Occupied(_)
            | Self::LambdaTooLarge(..) => true,
            _ => false,
        }
    }
}
