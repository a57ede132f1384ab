//! Everything that ocdl reads and writes: object stores, corpora, images, dictionaries and codes.

mod codes;
mod corpus;
mod dictionary;
mod image;
mod loader;
mod npy;
mod store;
mod text;

pub use self::codes::Codes;
pub use self::corpus::{Census, Corpus, CorpusError, Digest, Fingerprint, Manifest, Selection};
pub use self::dictionary::{decode_dictionary, dictionary_picture, encode_dictionary};
pub use self::image::{
    Depth, Encoding, ImageError, ImageFile, Limits, Note, OutputFormat, Raster, Reading,
};
pub use self::loader::{Fetched, LoadError, Loader, Reservation};
pub use self::store::{Credentials, Location, Object, Store, StoreError};
pub use self::text::{Printable, text_reader};

/// Why the contents of a dictionary or codes file cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct FormatError(String);

impl FormatError {
    fn new(reason: impl ToString) -> Self {
        Self(reason.to_string())
    }
}
