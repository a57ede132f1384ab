//! Everything that ocdl reads and writes: object stores, corpora, images, dictionaries and codes.

mod archive;
mod array;
mod codes;
mod corpus;
mod dictionary;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod image;
mod loader;
mod output;
mod picture;
mod reading;
mod store;
mod text;

pub use self::array::RawArray;
pub use self::array::spool::{Spool, encode_array};
pub use self::codes::Codes;
pub use self::corpus::{
    Census, Corpus, CorpusError, Digest, Doubt, Fingerprint, Indexed, Inventory, Manifest,
    Progress, RESULTS_FILE, Search, Stamps, holders_of, is_tiff,
};
pub use self::dictionary::{
    array_beside_dictionary, decode_dictionary, encode_dictionary, encode_dictionary_with,
    has_filters_first,
};
pub use self::image::{ImageFile, Images, Note, Raster, differing_rates};
pub use self::loader::{Fetched, LoadError, Loader, Reservation};
pub use self::output::{Original, OutputFormat, Writer, encode_png};
pub use self::picture::dictionary_picture;
pub use self::reading::ImageError;
pub use self::store::{
    Chores, Credentials, Likeness, Object, Patience, Skipping, Stamp, Store, StoreError, name_of,
};
pub use self::text::{NUL_IN_TEXT, Printable, open_text};

/// Why the contents of a dictionary or codes file cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct FormatError(String);

impl FormatError {
    fn new(reason: impl ToString) -> Self {
        Self(reason.to_string())
    }

    fn of(error: ImageError) -> Self {
        match error {
            ImageError::Undecodable(reason) => Self(reason),
            other => Self::new(other),
        }
    }
}
