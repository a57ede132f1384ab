//! Everything that ocdl reads and writes: object stores, corpora, images, dictionaries and codes.

mod archive;
mod array;
mod codes;
mod corpus;
mod dictionary;
pub mod flag;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod image;
mod loader;
mod output;
mod picture;
mod pool;
mod reading;
mod secrets;
mod store;
mod text;

pub use self::array::RawArray;
pub use self::array::axes::{Axes, Layout};
pub use self::array::spool::{Spool, encode_array};
pub use self::codes::Codes;
pub use self::corpus::{
    Census, Corpus, CorpusError, Digest, Doubt, Fingerprint, Indexed, Inventory, Manifest, Nature,
    Progress, RESULTS_FILE, Search, Selection, Stamps, Surveying, holders_of, is_tiff,
};
pub use self::dictionary::{
    decode_dictionary, encode_dictionary, encode_dictionary_with, has_filters_first,
    list_beside_dictionary, number_beside_dictionary,
};
pub use self::image::{ImageFile, Images, Note, Raster, differing_rates};
pub use self::loader::{Fetched, LoadError, Loader, Reservation};
pub use self::output::{Original, OutputFormat, Writer, encode_png};
pub use self::picture::dictionary_picture;
pub use self::pool::Pool;
pub use self::reading::{ImageError, Limits, Reading};
pub use self::secrets::Redacted;
pub use self::store::{
    Credentials, Likeness, Location, Object, Patience, Skipping, Stamp, Store, StoreError, name_of,
};
pub use self::text::{Printable, text_reader};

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
