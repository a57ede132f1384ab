//! The stamps of many files, at 32 bytes each.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;

use futures::{StreamExt, TryStreamExt, stream};

use crate::store::Listed;
use crate::{Holds, Likeness, Stamp, Store, StoreError, is_dataset};

const LOOKS_AT_ONCE: usize = 32;
/// Checksums are taken of no more local files than this, and of no more bytes.
const CHECKSUMS: (usize, u64) = (4096, 256 << 20);
/// The hash of the key, the size and the time, and the two checksums as one number.
const WORDS: usize = 4;

/// Files by the hashes of their keys, each with its stamp.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Stamps(Vec<(u64, Stamp)>);

impl Stamps {
    /// [`Stamps::sort`] must follow.
    pub(super) fn push(&mut self, key: &str, stamp: Stamp) {
        self.0.push((hash(key), stamp));
    }

    pub(super) fn sort(&mut self) {
        self.0.sort_by_key(|&(key, _)| key);
        self.0.dedup_by_key(|&mut (key, _)| key);
    }

    /// Those of all files below the root of `store`.
    pub async fn list(store: &Store) -> Result<Self, StoreError> {
        let mut stamps = Self::default();
        let visit = |listed| {
            if let Listed::File { key, stamp: Some(stamp) } = listed {
                stamps.push(&key, stamp);
            }
        };
        store.list_if_there(visit).await?;
        stamps.sort();
        Ok(stamps)
    }

    /// Asks the `store` for those of the `files` that it lacks.
    pub async fn look_up<'a>(
        &mut self,
        store: &Store,
        files: impl Iterator<Item = &'a str>,
    ) -> Result<(), StoreError> {
        let lacking: Vec<String> =
            files.filter(|file| self.get(file).is_none()).map(Into::into).collect();
        let look = |file: String| async move {
            let stamp = match store.stamp(&file).await? {
                None if is_dataset(&file) || Holds::of(&file).is_none() => {
                    store.stamp_of_folder(&file).await?
                }
                stamp => stamp,
            };
            Ok::<_, StoreError>(stamp.map(|stamp| (hash(&file), stamp)))
        };
        let looks = stream::iter(lacking).map(look).buffer_unordered(LOOKS_AT_ONCE);
        let found: Vec<_> = looks.try_collect().await?;
        self.0.extend(found.into_iter().flatten());
        self.sort();
        Ok(())
    }

    /// Gives checksums to the first local `files`, and to those that had one `earlier`, so that a file
    /// which is merely written again shows as the same. One that has not been written is not read.
    pub async fn add_checksums<'a>(
        &mut self,
        store: &Store,
        files: impl Iterator<Item = &'a str>,
        earlier: &Self,
    ) {
        let (mut due, (mut count, mut bytes)) = (Vec::<(usize, PathBuf)>::new(), CHECKSUMS);
        for file in files.take_while(|_| store.root().local_path().is_some()) {
            let Some(index) = self.position(file) else { continue };
            let (stamp, was) = (&mut self.0[index].1, earlier.get(file).unwrap_or_default());
            let has_room = count > 0 && stamp.size <= bytes;
            if has_room {
                (count, bytes) = (count - 1, bytes - stamp.size);
            }
            if was.checksum != 0 && stamp.likeness(was) == Likeness::Same {
                stamp.checksum = was.checksum;
            } else if has_room || was.checksum != 0 && was.size == stamp.size {
                due.extend(store.root().join(file).local_path().map(|path| (index, path)));
            }
        }
        let read = |(index, path)| Some((index, checksum(path)?));
        let sums = tokio::task::spawn_blocking(move || due.into_iter().filter_map(read).collect());
        for (index, checksum) in sums.await.unwrap_or_else(|_| Vec::new()) {
            self.0[index].1.checksum = checksum;
        }
    }

    /// That of `file`.
    pub fn get(&self, file: &str) -> Option<Stamp> {
        self.position(file).map(|index| self.0[index].1)
    }

    fn position(&self, file: &str) -> Option<usize> {
        self.0.binary_search_by_key(&hash(file), |&(key, _)| key).ok()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Their stored form: four little-endian numbers of 64 bits for each, and a CRC-32 of all that.
    pub fn to_bytes(&self) -> Vec<u8> {
        let words = |&(key, Stamp { size, modified, etag, checksum }): &(u64, Stamp)| {
            [key, size, modified, u64::from(checksum) << 32 | u64::from(etag)]
        };
        let mut bytes = Vec::with_capacity(8 * WORDS * self.0.len() + 4);
        bytes.extend(self.0.iter().flat_map(words).flat_map(u64::to_le_bytes));
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    /// Reads that form, unless it is damaged.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (body, sum) = bytes.split_last_chunk()?;
        let entry = |words: &[[u8; 8]; WORDS]| {
            let [key, size, modified, both] = words.map(u64::from_le_bytes);
            (key, Stamp { size, modified, etag: both as u32, checksum: (both >> 32) as u32 })
        };
        let entries = body.as_chunks().0.as_chunks().0.iter().map(entry);
        (crc32fast::hash(body) == u32::from_le_bytes(*sum)).then(|| Self(entries.collect()))
    }
}

impl<'a> FromIterator<(&'a str, Stamp)> for Stamps {
    fn from_iter<I: IntoIterator<Item = (&'a str, Stamp)>>(files: I) -> Self {
        let mut stamps = Self::default();
        files.into_iter().for_each(|(key, stamp)| stamps.push(key, stamp));
        stamps.sort();
        stamps
    }
}

/// FNV-1a, fixed here since the hashes are stored.
fn hash(key: &str) -> u64 {
    let add = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01B3);
    key.bytes().fold(0xCBF2_9CE4_8422_2325, add)
}

fn checksum(path: PathBuf) -> Option<u32> {
    let mut file = BufReader::with_capacity(1 << 16, std::fs::File::open(path).ok()?);
    let mut hasher = crc32fast::Hasher::new();
    while let block @ [_, ..] = file.fill_buf().ok()? {
        hasher.update(block);
        let len = block.len();
        file.consume(len);
    }
    Some(hasher.finalize())
}
