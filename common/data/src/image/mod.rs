//! Images in memory, whatever file they came from.
//!
//! A format's reader gives [`Decoded`] samples, which a [`Raster`] turns into values. For a result it
//! also gives an [`Original`], which has all that the file holds besides those values.

mod decoded;
mod note;
mod offset;
mod original;
mod raster;
mod regions;
mod scale;
mod turns;

pub(crate) use self::decoded::{Decoded, Range, Samples, with_samples};
pub use self::note::{Note, differing_rates};
pub use self::original::Original;
pub(crate) use self::original::directory::{Directory, Field, put};
pub(crate) use self::original::exact;
pub(crate) use self::original::metadata::{Chunk, Metadata, Recording, Resolution, Unit};
pub(crate) use self::original::number::{Codec, Number};
pub(crate) use self::original::stated::{Packing, Stated, Template};
pub(crate) use self::original::storage::{Colours, Storage, is_no_data};
pub use self::raster::Raster;
use self::turns::Turns;

/// The shares of red, green and blue in grey.
pub(crate) const GREY: [f32; 3] = [0.299, 0.587, 0.114];
