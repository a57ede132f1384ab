//! Finding the images of a corpus.

mod clutter;
mod fingerprint;
mod index;
mod key_list;
mod manifest;
mod nature;
mod scale;
mod sieve;
mod survey;

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

pub use self::fingerprint::{Digest, Fingerprint};
pub use self::index::{Indexed, Progress};
pub use self::manifest::Manifest;
pub use self::nature::Nature;
use self::sieve::{Opening, Scope, Sieve, Size};
pub use self::survey::Surveying;
use crate::array::Container;
use crate::flag::{DATA, EXCLUDE, INCLUDE, MANIFEST};
use crate::store::Listed;
use crate::{
    Credentials, Layout, Loader, Location, Printable, Reading, Store, StoreError, archive,
};

/// Why a corpus cannot be found.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CorpusError {
    /// The store failed.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// The path does not exist.
    #[error("{0}: no such file or folder")]
    Missing(Location),
    /// Nothing is left to read.
    #[error("{0}: no images here ({1} other files passed over or excluded)")]
    Empty(Location, u64),
    /// Nothing is left to read but tables of text, such as this one.
    #[error("{}: no images here; {} was passed over, since {}", .0, Printable(.1), crate::image::foreign::TABLE)]
    Tables(Location, String),
    /// The list of keys cannot be read.
    #[error("{MANIFEST} {}: {}", .0.display(), .1)]
    KeyList(PathBuf, String),
    /// A glob is malformed.
    #[error("{INCLUDE} or {EXCLUDE}: {0}")]
    Glob(String),
    /// The keys do not fit.
    #[error("the keys exceed the limit of 4 GiB; train on a part of the corpus")]
    TooManyKeys,
    /// There are files, and none gives an image. The census has the reasons.
    #[error("{}: {}", .0, .1.example())]
    Unreadable(Location, Box<Census>),
    /// This machine cannot hold a stack that must be unpacked.
    #[error("{0}")]
    OutOfMemory(String),
}

/// Which files below a location make the corpus.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Selection {
    /// A local file of keys, read in place of a listing.
    pub manifest: Option<PathBuf>,
    /// If there are any of these globs, a key must match one. `*` matches slashes too.
    pub include: Vec<String>,
    /// A key must match none of these globs.
    pub exclude: Vec<String>,
}

/// How to find the images of a corpus, with those within archives and stacks.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Search {
    /// Which of them count. An archive or a stack is a folder to its globs and keys.
    pub selection: Selection,
    /// What the axes of arrays are.
    pub layout: Layout,
    /// The limits on files.
    pub reading: Reading,
    /// What to do when the environment has no credentials.
    pub credentials: Credentials,
    /// Where indexing can be watched.
    pub progress: Progress,
    /// Whether a long recording is one image, rather than pieces that are read by their ranges.
    pub whole_recordings: bool,
}

/// What a listing found besides the corpus.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Census {
    /// System files, sidecars, folder markers and run folders.
    pub passed_over: u64,
    /// Files that the globs ruled out.
    pub excluded: u64,
    /// Names that cannot be read, with the reason.
    pub unreachable: BTreeMap<String, String>,
}

impl Census {
    fn example(&self) -> String {
        let Some((key, reason)) = self.unreachable.first_key_value() else { return String::new() };
        let others = match self.unreachable.len() - 1 {
            0 => String::new(),
            others => format!(" (and {others} more)"),
        };
        Printable(format!("no image can be read: {key}: {reason}{others}")).to_string()
    }
}

/// A store, and the keys in it that should be images.
pub struct Corpus {
    /// The folder, prefix or archive that keys are relative to.
    pub store: Store,
    /// The keys; never none.
    pub manifest: Manifest,
    /// Everything else.
    pub census: Census,
}

impl Corpus {
    /// Finds the images at `data`, and indexes the archives and stacks there. They are read by
    /// their [`Manifest::address`].
    pub async fn search(data: &Location, search: &Search) -> Result<Self, CorpusError> {
        let opening = Opening {
            archives: true,
            stacks: search.layout.has_stacks(),
            recordings: !search.whole_recordings,
        };
        Self::find(data, search, opening).await
    }

    /// Whether `data` is one file, which is no archive.
    pub async fn is_single_file(
        data: &Location,
        credentials: Credentials,
    ) -> Result<bool, StoreError> {
        let store = Store::open(data.clone(), credentials)?;
        if data.split().is_none() {
            return Ok(false);
        }
        match store.get("").await {
            // Buckets mark folders with empty objects.
            Ok(object) if object.size() == 0 => Ok(data.local_path().is_some()),
            Ok(_) => Ok(!is_archive(&store).await?),
            Err(error) if error.is_about_the_object() => {
                Ok(data.local_path().is_some_and(|path| path.is_file()))
            }
            Err(error) => Err(error),
        }
    }

    /// A loader of its images, for the `search` that found them.
    pub fn loader(&self, search: &Search, memory: u64) -> Loader {
        Loader::new(self.store.clone(), search.reading, memory).with_layout(search.layout.clone())
    }

    pub(crate) async fn find(
        data: &Location,
        search: &Search,
        opening: Opening,
    ) -> Result<Self, CorpusError> {
        let mut store = Store::open(data.clone(), search.credentials)?;
        if data.local_path().is_some_and(|path| !path.exists()) {
            return Err(CorpusError::Missing(data.clone()));
        }
        let mut sieve = Sieve::new(&search.selection, opening)?;
        let list = search.selection.manifest.as_ref();
        if let Some(path) = list {
            let is_archive = opening.archives && is_archive(&store).await?;
            key_list::read(path, data, |key| sieve.offer_named(key, is_archive))?;
        } else if !list_into(&store, &mut sieve).await? {
            if opening.archives && is_archive(&store).await? {
                sieve.archives.insert(String::new(), Scope::LISTED);
            } else {
                store = offer_single(&store, opening, &mut sieve)?;
            }
        }
        index::expand(&store, search, &mut sieve).await?;
        let table = sieve.table.take();
        let (manifest, census) = sieve.finish()?;
        if let Some(path) = list
            && (census.unreachable.is_empty() || !manifest.is_empty())
            && !manifest.has_readable_key(&store).await?
        {
            let reason = match manifest.keys().next() {
                Some(key) => format!(
                    "its keys, such as {}, cannot be read; they must be relative to {DATA}",
                    data.join(key)
                ),
                None => "it names no images".into(),
            };
            return Err(CorpusError::KeyList(path.clone(), reason));
        }
        let others = census.passed_over + census.excluded + census.unreachable.len() as u64;
        match manifest.is_empty() {
            false => Ok(Self { store, manifest, census }),
            true if opening.archives && !census.unreachable.is_empty() => {
                Err(CorpusError::Unreadable(data.clone(), census.into()))
            }
            true => Err(match table {
                Some(table) => CorpusError::Tables(data.clone(), table),
                None => CorpusError::Empty(data.clone(), others),
            }),
        }
    }
}

/// Offers all below the root to `sieve`. Returns false if the root is a file.
async fn list_into(store: &Store, sieve: &mut Sieve) -> Result<bool, CorpusError> {
    if store.root().local_path().is_some_and(|path| path.is_file()) {
        return Ok(false);
    }
    let (mut outcome, mut entries) = (Ok(()), 0u64);
    let visit = |listed| {
        entries += 1;
        match listed {
            Listed::File { key, bytes } if outcome.is_ok() => {
                outcome = sieve.offer(&key, Size::of(bytes))
            }
            Listed::File { .. } => {}
            Listed::Odd { key, reason } => sieve.offer_odd(key, reason),
        }
    };
    store.list(visit).await?;
    outcome?;
    let may_be_file = entries == 0 && store.root().split().is_some();
    Ok(!(may_be_file && store.get("").await.is_ok_and(|object| object.size() > 0)))
}

/// Whether the root is a tar or a zip, by its contents or else by its name.
async fn is_archive(store: &Store) -> Result<bool, StoreError> {
    let Some((_, name)) = store.root().split() else { return Ok(false) };
    let head = match store.get("").await {
        Ok(object) => object.head().await?,
        Err(error) if error.is_transient() => return Err(error),
        Err(_) => return Ok(false),
    };
    let is_named = archive::Kind::named(name).is_some();
    Ok(is_named || archive::Kind::of(&head).is_some() && Container::of(&head).is_none())
}

/// Offers the `file` itself, whatever its name, and returns the store that its key is relative to.
fn offer_single(file: &Store, opening: Opening, sieve: &mut Sieve) -> Result<Store, CorpusError> {
    let named = file.root().split().filter(|(_, name)| !name.contains('\n'));
    let (folder, name) = named.ok_or_else(|| CorpusError::Missing(file.root().clone()))?;
    if opening.archives && archive::is_compressed_tar(name) {
        sieve.offer_loss(name.into(), archive::COMPRESSED_TAR.into());
    } else if (opening.stacks && !clutter::is_recording(name) || sieve.is_cut(name, Size::Large))
        && !name.contains('\t')
    {
        sieve.stacks.insert(name.into(), Scope::LISTED);
    } else {
        sieve.manifest.push(name)?;
    }
    Ok(file.with_root(folder))
}
