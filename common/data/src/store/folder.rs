//! Folders that stand for one file, as a Zarr store does. An object within marks each as such.

use std::collections::BTreeSet;
use std::io;
use std::ops::Range;
use std::path::Path;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};

use super::scan::READS_AT_ONCE;
use super::{Extent, Listed, Stamp, Store, StoreError};

/// The names of the objects that mark such a folder. The first that it has describes it.
pub(crate) const MARKERS: [&str; 3] = ["zarr.json", ".zarray", ".zgroup"];
/// The stamp of one has the checksum of the start of so many objects, and of so many bytes of each.
const SAMPLED: (usize, u64) = (16, 16 << 10);

/// The objects of such a folder, for a parser. A key that leads out of it is an error.
pub(crate) trait Folder: Send + Sync {
    /// Reads a span of each of these objects, side by side. One that does not exist gives nothing.
    fn read(&self, wanted: Vec<(String, Span)>) -> io::Result<Vec<Option<Fetched>>>;

    /// The names of the folders directly within the one at `key`.
    fn folders(&self, key: &str) -> io::Result<Vec<String>>;
}

/// Which bytes of an object are wanted.
#[derive(Clone)]
pub(crate) enum Span {
    /// All, or none if it has more than so many.
    All(u64),
    /// The first so many, or as many as it has.
    First(u64),
    Last(u64),
    /// These, of an object that is known to have this size.
    Within(Range<u64>, u64),
}

impl Span {
    pub fn of(&self, size: u64) -> Range<u64> {
        match *self {
            Self::All(limit) => 0..if size > limit { 0 } else { size },
            Self::First(len) => 0..len.min(size),
            Self::Last(len) => size.saturating_sub(len)..size,
            Self::Within(ref bytes, _) => bytes.start.min(size)..bytes.end.min(size),
        }
    }
}

pub(crate) struct Fetched {
    /// That of the whole object.
    pub size: u64,
    pub bytes: Bytes,
}

/// The folder that `key` marks, if it is a marker's.
pub(crate) fn marked_by(key: &str) -> Option<&str> {
    let (folder, name) = key.rsplit_once('/').unwrap_or(("", key));
    MARKERS.contains(&name).then_some(folder)
}

/// The key of `name` within `folder`. Either may be empty.
pub(crate) fn key_in(folder: &str, name: &str) -> String {
    match (folder, name) {
        (only, "") | ("", only) => only.into(),
        _ => format!("{folder}/{name}"),
    }
}

impl Store {
    /// The marker of the folder at `key`, if it has one.
    pub(crate) async fn marker(&self, key: &str) -> Result<Option<Extent>, StoreError> {
        for marker in MARKERS {
            match self.stat(&key_in(key, marker)).await {
                Ok(Stamp { size: size @ 1.., .. }) => {
                    return Ok(Some(Extent { marker: Some(marker), ..Extent::whole(key, size) }));
                }
                Err(error) if !error.is_about_the_object() => return Err(error),
                _ => {}
            }
        }
        Ok(None)
    }

    /// One stamp for all that a marked folder holds, with the size of its marker.
    pub(crate) async fn stamp_of_folder(&self, key: &str) -> Result<Option<Stamp>, StoreError> {
        let Some(marker) = self.marker(key).await? else { return Ok(None) };
        let (mut all, mut some) =
            (Stamp { size: marker.file_size, ..Stamp::default() }, BTreeSet::new());
        let add = |listed| {
            if let Listed::File { key, stamp: Some(stamp) } = listed {
                all.include(&key, stamp);
                // Those with the least hashes are spread evenly, in any order of listing.
                some.insert((crc32fast::hash(key.as_bytes()), key, stamp.size));
                if some.len() > SAMPLED.0 {
                    some.pop_last();
                }
            }
        };
        let folder = self.with_root(self.root.join(key));
        let start = |(_, key, size)| (key, Span::Within(0..SAMPLED.1, size));
        let sampled = match folder.list(add).await {
            Ok(()) => {
                folder.read_all(some.into_iter().map(start).collect(), &marker.object("")).await
            }
            Err(error) => Err(error),
        };
        match sampled {
            Ok(found) => {
                let sums = found.iter().flatten().map(|own| crc32fast::hash(&own.bytes));
                Ok(Some(Stamp { checksum: sums.fold(all.checksum, u32::wrapping_add), ..all }))
            }
            Err(error) if error.is_transient() => Err(error),
            // Credentials that allow no listing leave the marker to go by.
            Err(_) => self.stamp(&marker.object(key)).await,
        }
    }

    /// Does [`Folder::read`], with keys from the root. An object counts as absent only while the
    /// `marker` is there, so that a disk which has gone away is not read as an empty array.
    pub(super) async fn read_all(
        &self,
        wanted: Vec<(String, Span)>,
        marker: &str,
    ) -> Result<Vec<Option<Fetched>>, StoreError> {
        let read = |(key, span): (String, Span)| async move {
            match self.read_span(&key, &span).await {
                Err(StoreError::NotFound(_)) if !matches!(span, Span::Within(..)) => {
                    self.check_links(&key).map(|()| None)
                }
                found => found.map(Some),
            }
        };
        let found: Vec<_> =
            stream::iter(wanted).map(read).buffered(READS_AT_ONCE).try_collect().await?;
        if found.iter().any(Option::is_none) {
            self.stat(marker).await?;
        }
        Ok(found)
    }

    /// Refuses an absent object if a link on the way to it leads nowhere, as in a store of
    /// git-annex.
    fn check_links(&self, key: &str) -> Result<(), StoreError> {
        let (location, why) = (
            self.root.join(key),
            "a link to it leads nowhere; fetch or mount what that stands for",
        );
        let path = location.local_path().unwrap_or_default();
        match path.ancestors().take_while(|own| !own.exists()).any(Path::is_symlink) {
            true => Err(StoreError::Unreadable(location, why.into())),
            false => Ok(()),
        }
    }

    async fn read_span(&self, key: &str, span: &Span) -> Result<Fetched, StoreError> {
        let size = match *span {
            Span::All(limit) => {
                let object = self.outlast(|| self.get_once(key, None)).await?;
                let size = object.size();
                let bytes = if size > limit { Bytes::new() } else { object.bytes().await? };
                return Ok(Fetched { size, bytes });
            }
            Span::First(_) | Span::Last(_) => self.stat(key).await?.size,
            Span::Within(_, size) => size,
        };
        let extent = Extent::whole(key, size).narrowed(span.of(size));
        let bytes = match extent.bytes.is_empty() {
            true => Bytes::new(),
            false => self.read_extent(key, &extent).await?,
        };
        Ok(Fetched { size, bytes })
    }
}
