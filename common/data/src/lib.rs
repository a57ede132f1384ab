//! Everything that ocdl reads and writes: object stores, corpora, images, dictionaries and codes.
//!
//! Each module uses only those that stand above it here.

// Reading what cannot be trusted, and showing it.
mod reading;
mod text;

// Bytes, and what they are packed in.
mod archive;
mod store;

mod array;

mod image;

mod formats;

// The files that ocdl writes for itself.
mod codes;
mod dictionary;
mod picture;
mod spool;

mod corpus;

#[cfg(test)]
mod contract;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;

pub use self::array::RawArray;
pub use self::codes::CodedImage;
pub use self::corpus::{
    Census, Corpus, CorpusError, Digest, Doubt, Fetched, Fingerprint, Indexed, Indexing, Inventory,
    LoadError, Loader, Manifest, RESULTS_FILE, Reservation, Search, Stamps, holders_of,
};
pub use self::dictionary::{
    array_beside_dictionary, decode_dictionary, encode_dictionary, encode_dictionary_with,
    has_filters_first,
};
pub use self::formats::{
    Holds, ImageFile, Images, OutputFormat, Writer, encode_png, extension_of, is_dataset,
};
pub use self::image::{Note, Original, Raster, differing_rates};
pub use self::picture::dictionary_picture;
pub use self::reading::{FormatError, ImageError};
pub use self::spool::{Spool, encode_array};
pub use self::store::{
    Chores, Credentials, Likeness, Object, Patience, Skipping, Stamp, Store, StoreError, name_of,
};
pub use self::text::{NUL_IN_TEXT, Printable, open_text};
