//! Which version of its input each result in a folder was made from.
//!
//! A call notes the stamps of its inputs before it writes their results, so a result that is there is
//! always that of the noted version. An input whose result is outdated is noted as unknown until the
//! new one is written. Notes are only ever added, each shard's in files of its own, and of those on one
//! input the newest counts.

use std::cmp::Reverse;

use futures::{StreamExt, TryStreamExt, stream};
use ocdl_data::{Manifest, Stamp, Stamps, Store, StoreError};

use super::Shard;

/// A number that counts up follows this, and then any shard.
const PREFIX: &str = ".ocdl-inputs-";
const READS_AT_ONCE: usize = 16;

pub(super) struct Versions {
    /// The newest come first.
    notes: Vec<Stamps>,
    next_number: u64,
    shard: Option<Shard>,
}

impl Versions {
    /// Reads those that a `listing` of `folder` shows.
    pub async fn read(
        folder: &Store,
        listing: &Manifest,
        shard: Option<Shard>,
    ) -> Result<Self, StoreError> {
        let numbered = |name: &str| {
            let number: u64 = name.strip_prefix(PREFIX)?.split('-').next()?.parse().ok()?;
            Some((Reverse(number), name.to_owned()))
        };
        let mut files: Vec<_> = listing.keys().filter_map(numbered).collect();
        files.sort();
        let next_number = files.first().map_or(0, |(Reverse(number), _)| number.saturating_add(1));
        let read = |(_, name): (_, String)| async move { folder.read(&name).await };
        let files: Vec<_> =
            stream::iter(files).map(read).buffered(READS_AT_ONCE).try_collect().await?;
        let notes = files.into_iter().filter_map(|file| Stamps::from_bytes(&file?)).collect();
        Ok(Self { notes, next_number, shard })
    }

    /// That of the input `key`, if one has been noted.
    pub fn get(&self, key: &str) -> Option<Stamp> {
        self.notes.iter().find_map(|stamps| stamps.get(key))
    }

    /// Notes those of the inputs' `stamps` that are news.
    pub async fn note<'a>(
        &mut self,
        folder: &Store,
        stamps: impl IntoIterator<Item = (&'a str, Stamp)>,
    ) -> Result<(), StoreError> {
        let news: Stamps =
            stamps.into_iter().filter(|&(key, stamp)| self.get(key) != Some(stamp)).collect();
        if !news.is_empty() {
            folder.put(&self.name(self.next_number), news.to_bytes().into()).await?;
            self.notes.insert(0, news);
            self.next_number += 1;
        }
        Ok(())
    }

    /// Removes the only note of a `folder` that has no result.
    pub async fn withdraw(self, folder: &Store) -> Result<(), StoreError> {
        folder.delete(&self.name(0)).await
    }

    fn name(&self, number: u64) -> String {
        format!("{PREFIX}{number:08}{}", Shard::suffix(self.shard))
    }
}
