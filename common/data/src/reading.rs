//! The settings and limits under which files become images, and why some do not.

use std::io::{Read, Seek, SeekFrom};
use std::panic::{AssertUnwindSafe, catch_unwind};

use serde::{Deserialize, Serialize};

pub(crate) const BEST_DEFLATE_RATIO: u64 = 1032;

use crate::flag::{MAX_BYTES, MAX_PIXELS};

/// Why a file gives no image.
#[derive(Debug, thiserror::Error)]
pub enum ImageError {
    /// It has no bytes.
    #[error("empty file")]
    Empty,
    /// It is in no known format.
    #[error("not a PNG, JPEG, TIFF, WebP, BMP, GIF, PNM, .npy, .npz or .mat image, nor a WAV file")]
    Unknown,
    /// It is damaged, or uses a feature that is not supported.
    #[error("cannot decode: {0}")]
    Undecodable(String),
    /// It has more bytes than allowed.
    #[error("too large: {0} bytes, and the limit is {1}; raise {MAX_BYTES}")]
    TooManyBytes(u64, u64),
    /// It has more pixels than allowed.
    #[error("too large: {0}x{1} pixels, and the limit is {2}; raise {MAX_PIXELS}")]
    TooManyPixels(u64, u64, u64),
    /// A value is infinite or enormous.
    #[error(
        "non-finite: holds values that are infinite or beyond ±1e9; rescale them, or make them NaN"
    )]
    NotFinite,
    /// This machine cannot hold it. Another one might.
    #[error(
        "too large: this machine cannot spare {0} bytes for its pixels; give ocdl more memory, or cut the image up"
    )]
    OutOfMemory(usize),
    /// It is sound, but cannot be used as it is. The text has the remedy.
    #[error("{0}")]
    Unsuitable(String),
}

pub(crate) fn undecodable(reason: impl ToString) -> ImageError {
    ImageError::Undecodable(reason.to_string().trim().replace('\n', " "))
}

pub(crate) fn unsuitable(reason: impl ToString) -> ImageError {
    ImageError::Unsuitable(reason.to_string())
}

/// The largest images that are read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Limits {
    /// The size of a file.
    pub max_bytes: u64,
    /// Rows times columns.
    pub max_pixels: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_bytes: 2 << 30, max_pixels: 160_000_000 }
    }
}

impl Limits {
    /// Refuses a file by its size, before it is fetched.
    pub fn check_bytes(self, bytes: u64) -> Result<(), ImageError> {
        if bytes > self.max_bytes {
            Err(ImageError::TooManyBytes(bytes, self.max_bytes))
        } else {
            Ok(())
        }
    }
}

/// How files become values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Reading {
    /// What is refused.
    #[serde(flatten)]
    pub limits: Limits,
    /// The stored value that stands for 1 in files of more than 8 bits. By default it is the
    /// largest that the type holds, and 1 for floats.
    pub white_level: Option<f32>,
}

/// A decoder that panics on a damaged file should cost that file, not the process.
pub(crate) fn catching_panics<T>(
    decode: impl FnOnce() -> Result<T, ImageError>,
) -> Result<T, ImageError> {
    catch_unwind(AssertUnwindSafe(decode))
        .unwrap_or_else(|_| Err(undecodable("the file is damaged")))
}

pub(crate) fn zeroed<T: bytemuck::Zeroable>(len: usize) -> Result<Vec<T>, ImageError> {
    let vector = bytemuck::allocation::try_zeroed_vec(len);
    vector.map_err(|()| ImageError::OutOfMemory(len.saturating_mul(size_of::<T>())))
}

/// Exactly `len` bytes of `source`.
pub(crate) fn read_exactly(source: &mut impl Read, len: u64) -> Result<Vec<u8>, ImageError> {
    let mut bytes = zeroed(len.try_into().unwrap_or(usize::MAX))?;
    source.read_exact(&mut bytes).map_err(damaged)?;
    Ok(bytes)
}

/// Unpacks `packed` bytes that claim to give `len`, and reads on so that a checksum is checked.
pub(crate) fn inflate(mut source: impl Read, packed: u64, len: u64) -> Result<Vec<u8>, ImageError> {
    if len / BEST_DEFLATE_RATIO > packed {
        return Err(undecodable("truncated: too few bytes for the size that it states"));
    }
    let bytes = read_exactly(&mut source, len)?;
    std::io::copy(&mut source.take(64), &mut std::io::sink()).map_err(damaged)?;
    Ok(bytes)
}

/// Up to `len` bytes from `start` on.
pub(crate) fn read_at(
    source: &mut (impl Read + Seek),
    start: u64,
    len: u64,
) -> Result<Vec<u8>, ImageError> {
    let mut bytes = Vec::new();
    source.seek(SeekFrom::Start(start)).map_err(damaged)?;
    source.take(len).read_to_end(&mut bytes).map_err(damaged)?;
    Ok(bytes)
}

pub(crate) fn damaged(error: std::io::Error) -> ImageError {
    match error.kind() {
        std::io::ErrorKind::UnexpectedEof => undecodable("truncated: the data ends early"),
        _ => undecodable(error),
    }
}
