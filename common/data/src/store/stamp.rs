//! What a store says of a file, by which a change shows without reading it.

use std::fs::Metadata;
use std::time::UNIX_EPOCH;

use object_store::ObjectMeta;

/// A file at one moment. The default is like no file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    pub(crate) size: u64,
    /// In nanoseconds since 1970.
    pub(crate) modified: u64,
    /// The CRC-32 of a bucket's ETag, and that of the contents. Zero is unknown.
    pub(crate) etag: u32,
    pub(crate) checksum: u32,
}

/// What two stamps say of their file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Likeness {
    /// It has not been written since.
    Same,
    /// It has been written again, with the same bytes.
    Copy,
    /// It has been written again, perhaps with the same bytes.
    Rewritten,
    /// It has other contents.
    Different,
}

impl Stamp {
    pub(super) fn of_file(metadata: &Metadata) -> Self {
        let age = metadata.modified().ok().and_then(|at| at.duration_since(UNIX_EPOCH).ok());
        let modified = age.unwrap_or_default().as_nanos() as u64;
        Self { size: metadata.len(), modified, ..Self::default() }
    }

    /// A listing and a request for one object differ in their quotes, and in parts of a second.
    pub(super) fn of_object(meta: &ObjectMeta) -> Self {
        let etag = meta.e_tag.as_deref().unwrap_or_default().trim_matches('"');
        let modified = meta.last_modified.timestamp().unsigned_abs().saturating_mul(1_000_000_000);
        Self { size: meta.size, modified, etag: crc32fast::hash(etag.as_bytes()), checksum: 0 }
    }

    /// The size of the file.
    pub fn size(self) -> u64 {
        self.size
    }

    /// Compares it with an `earlier` one of the same file.
    pub fn likeness(self, earlier: Self) -> Likeness {
        let agree = |own: u32, other: u32| (own != 0 && other != 0).then_some(own == other);
        let is_untouched =
            agree(self.etag, earlier.etag).unwrap_or(self.modified == earlier.modified);
        match agree(self.checksum, earlier.checksum) {
            _ if self.size != earlier.size => Likeness::Different,
            Some(false) => Likeness::Different,
            _ if is_untouched => Likeness::Same,
            Some(true) => Likeness::Copy,
            None => Likeness::Rewritten,
        }
    }

    /// Whether its file was written after that of `other`.
    pub fn is_newer_than(self, other: Self) -> bool {
        self.modified > other.modified
    }

    /// Makes it that of a folder which also has this `file` at `key`. The order of the calls does not
    /// matter.
    pub(super) fn include(&mut self, key: &str, file: Self) {
        let hash = |number: u64| crc32fast::hash(&[key.as_bytes(), &number.to_le_bytes()].concat());
        self.modified = self.modified.max(file.modified);
        self.etag = self.etag.wrapping_add(hash(file.version()));
        self.checksum = self.checksum.wrapping_add(hash(file.size));
    }

    fn version(self) -> u64 {
        if self.etag == 0 { self.modified } else { self.etag.into() }
    }

    /// One that changes when either file is written again, and is as new as the newer.
    #[must_use]
    pub fn joined(self, other: Self) -> Self {
        let parts = [self.version(), other.version(), other.size].map(u64::to_le_bytes);
        let (modified, etag) =
            (self.modified.max(other.modified), crc32fast::hash(parts.as_flattened()));
        Self { size: self.size, modified, etag, checksum: 0 }
    }
}
