//! File formats. Each implements [`Format`](format::Format), and has a line in [`list`]. A file's
//! contents decide its format, and sizes are checked before memory is allocated.

mod address;
mod arrays;
mod audio;
pub(crate) mod codecs;
pub(crate) mod dataset;
mod edf;
mod file;
mod fits;
mod foreign;
pub(crate) mod format;
mod gathering;
mod hdf5;
mod images;
pub(crate) mod jpeg;
pub(crate) mod list;
mod output;
mod picture;
mod pieces;
mod table;
mod tiff;
mod wav;
pub(crate) mod zarr;

pub(crate) use self::address::{Content, Cut};
pub use self::file::ImageFile;
pub(crate) use self::file::{Header, least_of};
pub use self::format::Holds;
pub(crate) use self::format::{Index, Part, Place, Stack};
pub use self::images::Images;
pub use self::list::{extension_of, is_dataset};
pub use self::output::{OutputFormat, Writer};
pub use self::picture::encode_png;
pub(crate) use self::pieces::LONG_RECORDING;
pub(crate) use self::zarr::NOT_A_FOLDER;
