//! The sorted keys of a corpus, at four bytes a key beyond their text.

use std::sync::Arc;

use super::CorpusError;
use crate::store::{Address, Listed, name_of};
use crate::{Store, StoreError, is_dataset};

/// The longest key that a manifest holds, in bytes.
pub(super) const MAX_KEY: usize = 4096;

const PROBES: usize = 32;
/// Keys are first sorted in runs of this many, which fit in the cache. Merging the runs, and any
/// later walk in order, then reads each run's text from front to back instead of at random.
const RUN: usize = 1 << 14;

/// A sorted list of distinct keys. That of an image within a file comes with its place there, so a
/// manifest is also the index of a corpus's archives and stacks. Clones share their keys.
#[derive(Clone, Debug, Default)]
pub struct Manifest {
    /// The keys, each ended by a newline.
    text: Arc<String>,
    /// Where each key starts, in sorted order.
    starts: Arc<Vec<u32>>,
}

impl Manifest {
    /// Adds an address, or a key that has no control characters. [`Manifest::sort`] must follow.
    pub(super) fn push(&mut self, key: &str) -> Result<(), CorpusError> {
        u32::try_from(self.text.len() + key.len() + 1).map_err(|_| CorpusError::TooManyKeys)?;
        let (text, starts) = self.parts();
        starts.push(text.len() as u32);
        text.push_str(key);
        text.push('\n');
        if starts.len().is_multiple_of(RUN) {
            self.sort_last_run();
        }
        Ok(())
    }

    fn parts(&mut self) -> (&mut String, &mut Vec<u32>) {
        (Arc::make_mut(&mut self.text), Arc::make_mut(&mut self.starts))
    }

    fn sort_last_run(&mut self) {
        let (text, starts) = self.parts();
        let run = starts.last_chunk_mut::<RUN>().expect("called after a whole run");
        let arrived = text.split_off(run[0] as usize);
        let mut keys: Vec<&str> = arrived.split_inclusive('\n').collect();
        keys.sort_unstable();
        for (start, key) in run.iter_mut().zip(keys) {
            *start = text.len() as u32;
            text.push_str(key);
        }
    }

    /// Sorts the keys, and drops repeats and those that `keep` refuses.
    pub(super) fn sort(&mut self, keep: impl FnMut(&str) -> bool) {
        self.retain(keep);
        let (text, starts) = self.parts();
        // The stable sort is the one that finds runs and merges them.
        starts.sort_by_key(|&start| key_at(text, start));
        starts.dedup_by_key(|start| key_at(text, *start));
    }

    /// That of these `keys`, which have no control characters.
    pub(super) fn of<'a>(mut keys: impl Iterator<Item = &'a str>) -> Result<Self, CorpusError> {
        let mut manifest = Self::default();
        keys.try_for_each(|key| manifest.push(key))?;
        manifest.sort(|_| true);
        Ok(manifest)
    }

    /// The keys of all files below the root of `store`, which need not exist.
    pub async fn of_files(store: &Store) -> Result<Self, CorpusError> {
        let (mut manifest, mut outcome) = (Self::default(), Ok(()));
        let visit = |listed| match listed {
            Listed::File { key, .. } if outcome.is_ok() && !key.contains(['\n', '\t']) => {
                outcome = manifest.push(&key);
            }
            _ => {}
        };
        store.list_if_there(visit).await?;
        outcome?;
        manifest.sort(|_| true);
        Ok(manifest)
    }

    /// The index of `key`, if it is one of its keys.
    pub fn position(&self, key: &str) -> Option<usize> {
        let first = self.starts.partition_point(|&start| key_at(&self.text, start) < key);
        (first < self.len() && self.key(first) == key).then_some(first)
    }

    /// Keeps the keys that `keep` accepts.
    pub fn retain(&mut self, mut keep: impl FnMut(&str) -> bool) {
        let (text, starts) = self.parts();
        starts.retain(|&start| keep(name_of(key_at(text, start))));
    }

    /// Keeps the images of the files that `keep` accepts.
    pub(super) fn retain_files(&mut self, keep: impl Fn(&str) -> bool) {
        let (text, starts) = self.parts();
        starts.retain(|&start| keep(Address::parse(key_at(text, start)).file()));
    }

    /// That of the images of the files that `keep` accepts, and of all those of `other`.
    pub fn joined(&self, keep: impl Fn(&str) -> bool, other: &Self) -> Result<Self, CorpusError> {
        let own = (0..self.len()).filter(|&index| keep(self.file(index)));
        let others = (0..other.len()).map(|index| other.address(index));
        Self::of(own.map(|index| self.address(index)).chain(others))
    }

    /// The number of keys.
    pub fn len(&self) -> usize {
        self.starts.len()
    }

    /// Whether there are no keys.
    pub fn is_empty(&self) -> bool {
        self.starts.is_empty()
    }

    /// The key at `index`, which must be below [`Manifest::len`].
    pub fn key(&self, index: usize) -> &str {
        name_of(self.address(index))
    }

    /// What a [`Store`] or a [`Loader`](crate::Loader) needs to read the image at `index`. For a
    /// whole file that is its key.
    pub fn address(&self, index: usize) -> &str {
        key_at(&self.text, self.starts[index])
    }

    /// The key of the file that holds the image at `index`.
    pub fn file(&self, index: usize) -> &str {
        Address::parse(self.address(index)).file()
    }

    /// The size that this file had, if it had to be looked into.
    pub fn file_size(&self, index: usize) -> Option<u64> {
        Address::parse(self.address(index)).extent.map(|extent| extent.file_size)
    }

    /// The bytes of the image at `index`, if they are a part of a file.
    pub fn bytes(&self, index: usize) -> Option<u64> {
        Address::parse(self.address(index)).extent.map(|extent| extent.len())
    }

    /// The index of the first image of each file.
    pub fn first_images(&self) -> impl Iterator<Item = usize> + Clone {
        self.files_by_first_image().map(|(index, _)| index)
    }

    /// The keys of the files that hold its images, in order.
    pub fn files(&self) -> impl Iterator<Item = &str> + Clone {
        self.files_by_first_image().map(|(_, file)| file)
    }

    fn files_by_first_image(&self) -> impl Iterator<Item = (usize, &str)> + Clone {
        let (all, mut last) = ((0..self.len()).map(|index| (index, self.file(index))), None);
        all.filter(move |&(_, file)| last.replace(file) != Some(file))
    }

    /// Those of them that are folders, as a Zarr store is.
    pub fn folders(&self) -> impl Iterator<Item = &str> {
        let is_marked = |index| {
            Address::parse(self.address(index)).extent.is_some_and(|own| own.marker.is_some())
        };
        self.files_by_first_image()
            .filter(move |&(index, _)| is_marked(index))
            .map(|(_, file)| file)
    }

    /// Whether `file` is one of those.
    pub fn has_file(&self, file: &str) -> bool {
        self.position(file)
            .or(self.first_within(file))
            .is_some_and(|index| self.file(index) == file)
    }

    /// The index of the first key below a folder or within a file.
    pub fn first_within(&self, holder: &str) -> Option<usize> {
        let prefix = if holder.is_empty() { String::new() } else { format!("{holder}/") };
        let first =
            self.starts.partition_point(|&start| key_at(&self.text, start) < prefix.as_str());
        (first < self.len() && self.key(first).starts_with(&prefix)).then_some(first)
    }

    /// All keys, in order.
    pub fn keys(&self) -> impl ExactSizeIterator<Item = &str> {
        (0..self.len()).map(|index| self.key(index))
    }

    /// Up to 32 addresses, evenly spread.
    pub fn spread(&self) -> impl ExactSizeIterator<Item = &str> {
        (0..self.len()).step_by(self.len().div_ceil(PROBES).max(1)).map(|index| self.address(index))
    }

    /// Whether any of a few evenly spread keys can be read from `store`.
    pub async fn has_readable_key(&self, store: &Store) -> Result<bool, StoreError> {
        for key in self.spread().collect::<Vec<_>>() {
            match store.get(key).await {
                Err(StoreError::NotFound(_))
                    if is_dataset(key) && store.marker(key).await?.is_some() =>
                {
                    return Ok(true);
                }
                Err(error) if error.is_about_the_object() => {}
                result => return result.map(|_| true),
            }
        }
        Ok(false)
    }

    fn lines(&self) -> impl Iterator<Item = &[u8]> + Clone {
        let line = |&start: &u32| {
            &self.text.as_bytes()[start as usize..][..=key_at(&self.text, start).len()]
        };
        self.starts.iter().map(line)
    }

    /// The CRC-32 of the stored form.
    pub fn checksum(&self) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        self.lines().for_each(|line| hasher.update(line));
        hasher.finalize()
    }

    /// Stores the keys in order, one to a line.
    pub async fn save(&self, store: &Store, key: &str) -> Result<(), StoreError> {
        store.put_pieces(key, self.text.len(), self.lines()).await
    }

    /// Reads what [`Manifest::save`] stored. Returns `None` unless it matches `checksum`.
    pub async fn load(store: &Store, key: &str, checksum: u32) -> Result<Option<Self>, StoreError> {
        let object = store.get(key).await?;
        if u32::try_from(object.size()).is_err() {
            return Ok(None);
        }
        let bytes = Vec::from(object.bytes().await?);
        let intact = crc32fast::hash(&bytes) == checksum;
        Ok(String::from_utf8(bytes).ok().filter(|_| intact).map(|text| {
            let start = |next: &mut u32, line: &str| {
                Some(std::mem::replace(next, *next + line.len() as u32))
            };
            Self {
                starts: Arc::new(text.split_inclusive('\n').scan(0, start).collect()),
                text: text.into(),
            }
        }))
    }
}

fn key_at(text: &str, start: u32) -> &str {
    let rest = &text[start as usize..];
    memchr::memchr(b'\n', rest.as_bytes()).map_or(rest, |end| &rest[..end])
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn keys_come_out_sorted_and_distinct_across_runs() {
        let mut rng = fastrand::Rng::with_seed(0);
        let mut key =
            |_| (0..rng.usize(1..9)).map(|_| [' ', '/', 'a', 'é'][rng.usize(..4)]).collect();
        for count in [RUN - 1, RUN, 3 * RUN + 5] {
            let keys: Vec<String> = (0..count).map(&mut key).collect();
            let mut manifest = Manifest::default();
            keys.iter().for_each(|key| manifest.push(key).unwrap());
            manifest.sort(|key| key != "a");
            let expected: BTreeSet<&str> = keys.iter().map(String::as_str).collect();
            assert!(expected.iter().all(|&key| manifest.position(key).is_some() == (key != "a")));
            assert!(manifest.keys().eq(expected.into_iter().filter(|&key| key != "a")));
        }
    }
}
