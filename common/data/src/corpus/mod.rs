//! Finding the images of a corpus.

mod census;
mod clutter;
mod contents;
mod error;
mod fingerprint;
mod index;
mod inventory;
mod key_list;
mod loader;
mod manifest;
mod nature;
mod progress;
mod search;
mod shared_index;
mod sieve;
mod stamps;

use std::path::Path;

use ocdl_settings::Location;
use ocdl_settings::flag::DATA;

pub use self::census::Census;
pub use self::error::{CorpusError, LoadError};
pub use self::fingerprint::{Digest, Fingerprint};
pub use self::inventory::{Doubt, Inventory};
pub use self::loader::{Fetched, Loader, Reservation};
pub use self::manifest::Manifest;
pub use self::progress::{Indexed, Indexing};
pub use self::search::Search;
use self::sieve::{Opening, Scope, Sieve, Size};
pub use self::stamps::Stamps;
use crate::array::Container;
use crate::formats::{Holds, is_dataset};
use crate::store::Listed;
use crate::{Stamp, Store, StoreError, archive};

/// The name of the file that marks a folder of results.
pub const RESULTS_FILE: &str = ".ocdl.json";

/// A store, and the keys in it that should be images.
pub struct Corpus {
    /// The folder, prefix or archive that keys are relative to.
    pub store: Store,
    /// The keys; never none.
    pub manifest: Manifest,
    /// Everything else.
    pub census: Census,
    /// Those of the files that a listing showed. There are none if no folder was listed.
    pub stamps: Stamps,
}

impl Corpus {
    /// Finds the images at `data`, and indexes the archives and stacks there. They are read by
    /// their [`Manifest::address`].
    pub async fn search(data: &Location, search: &Search) -> Result<Self, CorpusError> {
        Self::search_among(data, search, &|_| true).await?.unless_empty(data, search)
    }

    /// Does that for the files whose keys are `wanted`, of which there may be none. It looks into no
    /// others.
    pub async fn search_among(
        data: &Location,
        search: &Search,
        wanted: &(dyn Fn(&str) -> bool + Sync),
    ) -> Result<Self, CorpusError> {
        let opening = Opening {
            stacks: search.layout.has_stacks(),
            arrays: search.layout.may_have_stacks(),
            parts: !search.whole_files,
        };
        let mut store = search.open(data)?;
        if data.local_path().is_some_and(|path| !path.exists()) {
            return Err(CorpusError::Missing(data.clone()));
        }
        let (mut sieve, mut stamps) = (Sieve::new(&search.selection, opening)?, Stamps::default());
        if let Some(path) = &search.selection.manifest {
            let is_archive = is_archive(&store).await.or_else(absent)?;
            key_list::read(path, data, |key| sieve.offer_named(key, is_archive))?;
            check_named(&store, path, &Manifest::of(sieve.some_files())?).await?;
        } else if store.is_named_folder().await? {
            store = offer_single(&store, opening, &mut sieve)?;
        } else if !list_into(&store, &mut sieve, &mut stamps).await? {
            if is_archive(&store).await? {
                sieve.archives.insert(String::new(), Scope::LISTED);
            } else {
                store = offer_single(&store, opening, &mut sieve)?;
            }
        } else if sieve.is_one_folder() {
            (sieve, stamps) = (Sieve::new(&search.selection, opening)?, Stamps::default());
            store = offer_single(&store, opening, &mut sieve)?;
        }
        sieve.gather_folders();
        sieve.open_only(wanted);
        index::expand(&store, search, &mut sieve).await?;
        let (mut manifest, census) = sieve.finish()?;
        manifest.retain_files(wanted);
        if let Some(path) = &search.selection.manifest {
            check_named(&store, path, &manifest).await?;
        }
        Ok(Self { store, manifest, census, stamps })
    }

    fn unless_empty(self, data: &Location, search: &Search) -> Result<Self, CorpusError> {
        if !self.manifest.is_empty() {
            return Ok(self);
        }
        let (census, data) = (self.census, data.clone());
        Err(match &search.selection.manifest {
            _ if !census.unreachable.is_empty() => CorpusError::Unreadable(data, census.into()),
            Some(path) => CorpusError::KeyList(path.clone(), "it names no images".into()),
            None => CorpusError::Empty(data, census.passed_over + census.excluded),
        })
    }

    /// About how many images the names that cannot be read stand for. A loss within a file is taken to
    /// have as many as a file has on average.
    pub fn lost_images(&self) -> u64 {
        let Census { unreachable, losses, .. } = &self.census;
        let files = if losses.is_empty() { 1 } else { self.manifest.files().count().max(1) };
        (unreachable.len() + losses.len() * (self.manifest.len() / files).saturating_sub(1)) as u64
    }

    /// A loader of its images, for the `search` that found them. It reports one as missing only once
    /// that is [known](Inventory) to be no outage.
    pub fn loader(&self, search: &Search) -> Loader {
        search.loader(&self.store).with_inventory(Inventory::new(&self.store, &self.manifest))
    }
}

impl Store {
    /// Whether its root is one file, which is no archive.
    pub async fn is_single_file(&self) -> Result<bool, StoreError> {
        let local = self.root().local_path();
        if self.root().split().is_none() {
            return Ok(false);
        }
        match self.get("").await {
            // Buckets mark folders with empty objects.
            Ok(object) if object.size() == 0 => Ok(local.is_some()),
            Ok(_) => Ok(!is_archive(self).await?),
            Err(error) => Ok(absent(error)?
                || local.is_some_and(|path| path.is_file())
                || self.is_named_folder().await?),
        }
    }

    /// Whether its root is named like a Zarr store or a part of one, and is so. That spares a listing.
    async fn is_named_folder(&self) -> Result<bool, StoreError> {
        let is_named = self.root().path().split('/').any(is_dataset);
        Ok(is_named && self.marker("").await?.is_some())
    }
}

/// The keys of the files that may hold the image called `name`: the root, each folder above it, and
/// itself.
pub fn holders_of(name: &str) -> impl Iterator<Item = &str> {
    let folders = name.match_indices('/').map(|(end, _)| &name[..end]);
    std::iter::once("").chain(folders).chain([name])
}

/// Offers all below the root to `sieve`. Returns false if the root is a file.
async fn list_into(
    store: &Store,
    sieve: &mut Sieve,
    stamps: &mut Stamps,
) -> Result<bool, CorpusError> {
    if store.root().local_path().is_some_and(|path| path.is_file()) {
        return Ok(false);
    }
    let (mut outcome, mut entries) = (Ok(()), 0u64);
    let visit = |listed| {
        entries += 1;
        match listed {
            Listed::File { key, stamp } if outcome.is_ok() => {
                stamp.into_iter().for_each(|stamp| stamps.push(&key, stamp));
                outcome = sieve.offer(&key, Size::of(stamp.map(Stamp::size)));
            }
            Listed::File { .. } => {}
            Listed::Odd { key, reason } => sieve.offer_odd(key, reason),
        }
    };
    store.list(visit).await?;
    outcome?;
    stamps.sort();
    let may_be_file = entries == 0 && store.root().split().is_some();
    Ok(!(may_be_file && store.get("").await.map(|object| object.size() > 0).or_else(absent)?))
}

/// Answers a question about a file with no, if the `error` shows that there is none to be had.
fn absent(error: StoreError) -> Result<bool, StoreError> {
    if error.is_about_the_object() { Ok(false) } else { Err(error) }
}

/// A `list` of keys none of which can be read is a mistake, and not an outage to wait for.
async fn check_named(store: &Store, list: &Path, keys: &Manifest) -> Result<(), CorpusError> {
    let Some(key) = keys.keys().next() else { return Ok(()) };
    if keys.has_readable_key(store).await? {
        return Ok(());
    }
    let file = store.root().join(key);
    let reason =
        format!("its keys, such as {file}, cannot be read; they must be relative to {DATA}");
    Err(CorpusError::KeyList(list.into(), reason))
}

/// Whether the root, which must be a file, is a tar or a zip, by its contents or else by its name.
async fn is_archive(store: &Store) -> Result<bool, StoreError> {
    let Some((_, name)) = store.root().split() else { return Ok(false) };
    let head = store.get("").await?.head().await?;
    let is_named = archive::Kind::named(name).is_some();
    Ok(is_named || archive::Kind::of(&head).is_some() && Container::of(&head).is_none())
}

/// Offers the `file` itself, whatever its name, and returns the store that its key is relative to.
fn offer_single(file: &Store, opening: Opening, sieve: &mut Sieve) -> Result<Store, CorpusError> {
    let named = file.root().split().filter(|(_, name)| !name.contains('\n'));
    let (folder, name) = named.ok_or_else(|| CorpusError::Missing(file.root().clone()))?;
    if archive::is_compressed_tar(name) {
        sieve.offer_loss(name.into(), archive::COMPRESSED_TAR.into());
    } else if (opening.parts && Holds::of(name) != Some(Holds::Picture)
        || Holds::of(name).is_none()
        || is_dataset(name)
        || opening.stacks && Holds::of(name) != Some(Holds::Recording)
        || opening.arrays && Holds::of(name) == Some(Holds::Array))
        && !name.contains('\t')
    {
        // One file is worth a look, even if it is not named like a stack.
        sieve.stacks.insert(name.into(), Scope::LISTED);
    } else {
        sieve.manifest.push(name)?;
    }
    Ok(file.with_root(folder))
}
