//! Writing results. A result is its input with other values, so it is stored as that was.
//!
//! An [`Original`] has all that an image's file holds besides the values that are worked on. A
//! [`Writer`] puts new values in their place, and an [`OutputFormat`] says beforehand whether it can
//! hold the outcome.

mod array;
mod format;
mod metadata;
mod number;
mod original;
mod picture;
mod storage;
pub(crate) mod tiff;
mod wav;
mod writer;

pub use self::format::OutputFormat;
pub(crate) use self::metadata::{Chunk, Metadata, Recording, Resolution, Unit};
pub(crate) use self::number::{Codec, Number};
pub use self::original::Original;
pub use self::picture::encode_png;
pub(crate) use self::storage::{Colours, Storage};
pub use self::writer::Writer;
