//! Tar and zip archives: where their members are. Damage costs only the members that it touches.

mod tar;
pub(crate) mod zip;

use std::io::{Read, Seek};
use std::ops::Range;

use serde::{Deserialize, Serialize};

use self::zip::Zipped;
use crate::ImageError;
use crate::reading::{read_at, unsuitable};

pub(crate) const COMPRESSED_TAR: &str = "a compressed tar cannot be read from the middle; \
    decompress it to a .tar (gunzip, unxz or unzstd), or repack it as a .zip";

/// A file in an archive.
#[derive(Serialize, Deserialize)]
pub(crate) struct Member {
    /// As the archive gives it, so anything at all.
    pub name: String,
    /// Its bytes, and how they are packed; or why they cannot be read.
    pub place: Result<(Range<u64>, Option<Zipped>), Fault>,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Fault {
    /// It concerns this member alone.
    Unreadable(String),
    /// Other members may be lost with it.
    Loss(String),
}

impl Member {
    /// Whether it says that others may be lost.
    fn is_loss(&self) -> bool {
        matches!(self.place, Err(Fault::Loss(_)))
    }

    /// Stands for whatever was lost from `offset` on.
    fn damage(offset: u64, reason: &'static str) -> Self {
        Self { name: format!("(byte {offset})"), place: Err(Fault::Loss(reason.into())) }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Tar,
    Zip,
}

impl Kind {
    /// Tells the kind by the start of a file.
    pub fn of(head: &[u8]) -> Option<Self> {
        if tar::is_header(head) {
            Some(Self::Tar)
        } else {
            (zip::first_name(head).is_some() || head.starts_with(zip::END)).then_some(Self::Zip)
        }
    }

    /// The kind that a name stands for.
    pub fn named(key: &str) -> Option<Self> {
        [(".tar", Self::Tar), (".zip", Self::Zip)]
            .into_iter()
            .find_map(|(extension, kind)| has_suffix(key, extension).then_some(kind))
    }

    /// The members of an archive of `len` bytes, which its contents may show to be of another kind.
    pub fn members(
        self,
        mut source: impl Read + Seek,
        len: u64,
    ) -> Result<Vec<Member>, ImageError> {
        let head = read_at(&mut source, 0, 512)?;
        if Self::of(&head).is_none() && is_compressed(&head) {
            return Err(unsuitable(COMPRESSED_TAR));
        }
        match Self::of(&head).unwrap_or(self) {
            Self::Tar => tar::members(source, len),
            Self::Zip => zip::members(source, len),
        }
    }
}

/// Whether `head` is the start of gzip, bzip2, xz or Zstandard.
pub(crate) fn is_compressed(head: &[u8]) -> bool {
    let magics: [&[u8]; 4] = [b"\x1f\x8b", b"BZh", b"\xfd7zXZ\0", b"\x28\xb5\x2f\xfd"];
    magics.iter().any(|magic| head.starts_with(magic))
}

pub(crate) fn is_compressed_tar(key: &str) -> bool {
    [".tar.gz", ".tgz", ".tar.bz2", ".tbz2", ".tar.xz", ".txz", ".tar.zst", ".tar.lz4"]
        .iter()
        .any(|extension| has_suffix(key, extension))
}

fn has_suffix(key: &str, suffix: &str) -> bool {
    let start = key.len().saturating_sub(suffix.len());
    key.as_bytes()[start..].eq_ignore_ascii_case(suffix.as_bytes())
}
