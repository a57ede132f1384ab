//! Why a file gives no image, and ways to read one that cannot be trusted.

use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use ocdl_settings::Limits;
use ocdl_settings::flag::{MAX_BYTES, MAX_PIXELS};

pub(crate) const BEST_DEFLATE_RATIO: u64 = 1032;

/// Why a file gives no image.
#[derive(Clone, Debug, thiserror::Error)]
pub enum ImageError {
    /// It has no bytes.
    #[error("empty file")]
    Empty,
    /// It is in none of these formats.
    #[error("not a {0} file")]
    Unknown(String),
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

/// Refuses a file by its size, before it is fetched.
pub(crate) fn check_bytes(limits: Limits, bytes: u64) -> Result<(), ImageError> {
    match bytes > limits.max_bytes {
        true => Err(ImageError::TooManyBytes(bytes, limits.max_bytes)),
        false => Ok(()),
    }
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

/// Exactly these `bytes` of `source`.
pub(crate) fn read_range(
    source: &mut (impl Read + Seek),
    bytes: Range<u64>,
) -> Result<Vec<u8>, ImageError> {
    source.seek(SeekFrom::Start(bytes.start)).map_err(damaged)?;
    read_exactly(source, bytes.end - bytes.start)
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

/// Why the contents of a dictionary or codes file cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct FormatError(String);

impl FormatError {
    pub(crate) fn new(reason: impl ToString) -> Self {
        Self(reason.to_string())
    }

    pub(crate) fn of(error: ImageError) -> Self {
        match error {
            ImageError::Undecodable(reason) => Self(reason),
            other => Self::new(other),
        }
    }
}
