//! Images in and out. The content decides the format, and sizes are checked before allocating.

mod array;
mod common;
mod jpeg;
mod output;
mod raster;
mod tiff;

use std::panic::{AssertUnwindSafe, catch_unwind};

use bytes::Bytes;
use image::ImageFormat;
use serde::{Deserialize, Serialize};

pub use self::output::{Depth, Encoding, OutputFormat};
pub use self::raster::{Note, Raster};

/// Why a file gives no image.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ImageError {
    /// It has no bytes.
    #[error("empty file")]
    Empty,
    /// It is in no known format.
    #[error("not a PNG, JPEG, TIFF, WebP, BMP, GIF, PNM or .npy image")]
    Unknown,
    /// It is damaged, or uses a feature that is not supported.
    #[error("cannot decode: {0}")]
    Undecodable(String),
    /// It has more bytes than allowed.
    #[error("too large: {0} bytes, and the limit is {1}; raise --max-bytes")]
    TooManyBytes(u64, u64),
    /// It has more pixels than allowed.
    #[error("too large: {0}x{1} pixels, and the limit is {2}; raise --max-pixels")]
    TooManyPixels(u64, u64, u64),
    /// A value is infinite or enormous.
    #[error("non-finite: holds values that are infinite or beyond ±1e9")]
    NotFinite,
    /// This machine cannot hold it. Another one might.
    #[error("too large: {} {} bytes for its pixels; give ocdl more memory, or cut the image up", Self::OUT_OF_MEMORY, .0)]
    OutOfMemory(usize),
}

impl ImageError {
    /// The words by which [`ImageError::OutOfMemory`] is known once it has been sent on as text.
    pub const OUT_OF_MEMORY: &str = "this machine cannot spare";
}

fn undecodable(reason: impl ToString) -> ImageError {
    ImageError::Undecodable(reason.to_string().trim().replace('\n', " "))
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

#[derive(Clone, Copy)]
enum Format {
    Common(ImageFormat),
    Tiff,
    Array,
}

/// What a header says.
#[derive(Clone, Copy)]
struct Header {
    height: u64,
    width: u64,
    /// About how much memory decoding takes for each pixel.
    pixel_bytes: u64,
}

/// A file whose header has been read and found within the limits.
pub struct ImageFile {
    bytes: Bytes,
    format: Format,
    header: Header,
    white_level: Option<f32>,
}

impl ImageFile {
    /// Reads the header.
    pub fn open(bytes: Bytes, reading: Reading) -> Result<Self, ImageError> {
        reading.limits.check_bytes(bytes.len() as u64)?;
        let format = sniff(&bytes)?;
        let header @ Header { height, width, .. } = contained(|| match format {
            Format::Common(format) => common::header(&bytes, format),
            Format::Tiff => tiff::header(&bytes),
            Format::Array => array::header(&bytes),
        })?;
        match height.saturating_mul(width) {
            0 => Err(undecodable("it has no pixels")),
            pixels if pixels > reading.limits.max_pixels => {
                Err(ImageError::TooManyPixels(height, width, reading.limits.max_pixels))
            }
            _ => Ok(Self { bytes, format, header, white_level: reading.white_level }),
        }
    }

    /// About how many bytes [`ImageFile::decode`] needs.
    pub(crate) fn memory(&self) -> u64 {
        self.pixels().saturating_mul(self.header.pixel_bytes)
    }

    pub(crate) fn pixels(&self) -> u64 {
        self.header.height.saturating_mul(self.header.width)
    }

    /// Decodes the first page.
    pub fn decode(self) -> Result<Raster, ImageError> {
        self.decode_with_room_for(0)
    }

    /// Does that only if `working` more bytes can be had too.
    pub(crate) fn decode_with_room_for(self, working: u64) -> Result<Raster, ImageError> {
        // An allocation that fails later aborts the process, so try one first.
        let memory = self.memory().saturating_add(working).try_into().unwrap_or(usize::MAX);
        let mut trial = Vec::<u8>::new();
        trial.try_reserve_exact(memory).map_err(|_| ImageError::OutOfMemory(memory))?;
        drop(std::hint::black_box(trial));
        let stored = contained(|| match self.format {
            Format::Common(format) => common::decode(&self.bytes, format, self.header),
            Format::Tiff => tiff::decode(&self.bytes),
            Format::Array => array::decode(&self.bytes),
        })?;
        Raster::new(stored, self.white_level)
    }
}

fn sniff(bytes: &[u8]) -> Result<Format, ImageError> {
    use ImageFormat::{Bmp, Gif, Jpeg, Png, Pnm, WebP};
    match bytes {
        [] => Err(ImageError::Empty),
        [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => Ok(Format::Tiff),
        _ if bytes.starts_with(crate::npy::MAGIC) => Ok(Format::Array),
        _ => match image::guess_format(bytes) {
            Ok(format @ (Png | Jpeg | WebP | Bmp | Gif | Pnm)) => Ok(Format::Common(format)),
            _ => Err(ImageError::Unknown),
        },
    }
}

/// A decoder that panics on a damaged file should cost that file, not the process.
fn contained<T>(decode: impl FnOnce() -> Result<T, ImageError>) -> Result<T, ImageError> {
    catch_unwind(AssertUnwindSafe(decode))
        .unwrap_or_else(|_| Err(undecodable("the file is damaged")))
}

fn zeroed<T: bytemuck::Zeroable>(len: usize) -> Result<Vec<T>, ImageError> {
    let vector = bytemuck::allocation::try_zeroed_vec(len);
    vector.map_err(|()| ImageError::OutOfMemory(len.saturating_mul(size_of::<T>())))
}
