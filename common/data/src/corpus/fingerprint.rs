//! Telling one corpus from another by the contents of a few of its files.

use std::collections::BTreeMap;

use futures::{TryStreamExt, future};
use serde::{Deserialize, Serialize};

use crate::{Store, StoreError};

/// A fingerprint covers so much of a file.
const HEAD_BYTES: usize = 1 << 20;

/// The size of a file, and the CRC-32 of its first bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Digest {
    /// Of the whole file.
    pub size: u64,
    /// Of as many bytes as were asked for.
    pub checksum: u32,
}

impl Digest {
    /// Reads up to `limit` bytes of `key`.
    pub async fn of(store: &Store, key: &str, limit: usize) -> Result<Self, StoreError> {
        let object = store.get(key).await?;
        let (size, mut chunks) = (object.size(), object.chunks());
        let (mut hasher, mut left) = (crc32fast::Hasher::new(), limit);
        while left > 0
            && let Some(chunk) = chunks.try_next().await?
        {
            let wanted = &chunk[..left.min(chunk.len())];
            hasher.update(wanted);
            left -= wanted.len();
        }
        Ok(Self { size, checksum: hasher.finalize() })
    }
}

/// The digests of a few files of a corpus, over their first mebibyte.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Fingerprint(BTreeMap<String, Digest>);

impl Fingerprint {
    /// Reads `keys` side by side, and leaves out those that cannot be read now.
    pub async fn take<'a>(store: &Store, keys: impl Iterator<Item = &'a str>) -> Self {
        let mut reads = Vec::new();
        for key in keys {
            reads.push(Self::entry(store, key));
        }
        future::join_all(reads).await.into_iter().flatten().collect()
    }

    async fn entry(store: &Store, key: &str) -> Option<(String, Digest)> {
        Some((key.to_owned(), Digest::of(store, key, HEAD_BYTES).await.ok()?))
    }

    /// Each file's key and digest.
    pub fn files(&self) -> impl ExactSizeIterator<Item = (&str, Digest)> {
        self.0.iter().map(|(key, digest)| (key.as_str(), *digest))
    }

    /// The keys of those files.
    pub fn keys(&self) -> impl ExactSizeIterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    /// The first file that both have, with other contents.
    pub fn difference_from(&self, other: &Self) -> Option<&str> {
        self.differences_from(other).next()
    }

    /// All such files.
    pub fn differences_from<'a, 'b>(
        &'a self,
        other: &'b Self,
    ) -> impl Iterator<Item = &'a str> + use<'a, 'b> {
        let differs = |(key, own): &(&str, Digest)| other.0.get(*key).is_some_and(|d| d != own);
        self.files().filter(differs).map(|(key, _)| key)
    }

    /// Whether both have all of `file`, with the same contents.
    pub fn vouches_for(&self, file: &str, other: &Self) -> bool {
        let own = self.0.get(file).filter(|digest| digest.size <= HEAD_BYTES as u64);
        own.is_some() && own == other.0.get(file)
    }

    /// Whether `other` has more than half of these files, and none with other contents.
    pub fn is_confirmed_by(&self, other: &Self) -> bool {
        let shared = self.keys().filter(|key| other.0.contains_key(*key)).count();
        2 * shared > self.0.len() && self.difference_from(other).is_none()
    }

    /// Takes over the digests that `newer` has, and keeps the others.
    pub fn update(&mut self, newer: Self) {
        self.0.extend(newer.0);
    }
}

impl FromIterator<(String, Digest)> for Fingerprint {
    fn from_iter<I: IntoIterator<Item = (String, Digest)>>(files: I) -> Self {
        Self(files.into_iter().collect())
    }
}
