//! Why a corpus was not found, or one of its images not loaded.

use std::path::PathBuf;

use ocdl_settings::Location;
use ocdl_settings::flag::{EXCLUDE, INCLUDE, MANIFEST};

use super::census::Census;
use crate::{ImageError, StoreError};

/// Why a corpus cannot be found.
#[derive(Debug, thiserror::Error)]
pub enum CorpusError {
    /// The store failed.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// The path does not exist.
    #[error("{0}: no such file or folder")]
    Missing(Location),
    /// Nothing is left to read.
    #[error("{0}: no images here ({1} other files passed over or excluded)")]
    Empty(Location, u64),
    /// The list of keys cannot be read.
    #[error("{MANIFEST} {}: {}", .0.display(), .1)]
    KeyList(PathBuf, String),
    /// A glob is malformed.
    #[error("{INCLUDE} or {EXCLUDE}: {0}")]
    Glob(String),
    /// The keys do not fit.
    #[error("the keys exceed the limit of 4 GiB; train on a part of the corpus")]
    TooManyKeys,
    /// There are files, and none gives an image. The census has the reasons.
    #[error("{}: {}", .0, .1.example())]
    Unreadable(Location, Box<Census>),
    /// This machine cannot hold a stack that must be unpacked, or an image that must be surveyed.
    #[error("{0}")]
    OutOfMemory(String),
}

/// Why an image was not loaded.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    /// The store did not deliver it.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// It is there, and is no usable image.
    #[error("{error}")]
    Image {
        /// What is wrong with it.
        error: ImageError,
        /// The size of the file.
        bytes: u64,
    },
}
