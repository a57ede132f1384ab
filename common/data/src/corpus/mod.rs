//! Finding the images of a corpus.

mod clutter;
mod fingerprint;
mod key_list;
mod manifest;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use globset::{Glob, GlobSet, GlobSetBuilder};
use serde::{Deserialize, Serialize};

pub use self::fingerprint::{Digest, Fingerprint};
pub use self::manifest::Manifest;
use crate::store::Listed;
use crate::{Credentials, Location, Store, StoreError};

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
    /// The list of keys cannot be read.
    #[error("--manifest {}: {}", .0.display(), .1)]
    KeyList(PathBuf, String),
    /// A glob is malformed.
    #[error("--include or --exclude: {0}")]
    Glob(String),
    /// The keys do not fit.
    #[error("the keys exceed the limit of 4 GiB; train on a part of the corpus")]
    TooManyKeys,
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

/// A store, and the keys in it that should be images.
pub struct Corpus {
    /// The folder or prefix that keys are relative to.
    pub store: Store,
    /// The keys; never none.
    pub manifest: Manifest,
    /// Everything else.
    pub census: Census,
}

impl Corpus {
    /// Finds the images at `data`, which is a folder, a prefix or one file.
    pub async fn open(
        data: &Location,
        selection: &Selection,
        credentials: Credentials,
    ) -> Result<Self, CorpusError> {
        let store = Store::open(data.clone(), credentials)?;
        match data.local_path() {
            Some(path) if path.is_file() && selection.manifest.is_none() => {
                return Self::single(&store);
            }
            Some(path) if !path.exists() => return Err(CorpusError::Missing(data.clone())),
            _ => {}
        }
        let mut sieve = Sieve::new(selection)?;
        if let Some(path) = &selection.manifest {
            key_list::read(path, data, |key| sieve.offer(key, false))?;
        } else {
            let (mut outcome, mut entries) = (Ok(()), 0u64);
            let visit = |listed| {
                entries += 1;
                match listed {
                    Listed::File { key, empty } if outcome.is_ok() => {
                        outcome = sieve.offer(&key, empty)
                    }
                    Listed::File { .. } => {}
                    Listed::Odd { key, reason } => sieve.offer_odd(key, reason),
                }
            };
            store.list(visit).await?;
            outcome?;
            if entries == 0
                && data.split().is_some()
                && store.get("").await.is_ok_and(|o| o.size() > 0)
            {
                return Self::single(&store);
            }
        }
        let (manifest, census) = sieve.finish();
        if let Some(path) = &selection.manifest
            && !manifest.has_readable_key(&store).await?
        {
            let reason = match manifest.keys().next() {
                Some(key) => format!(
                    "its keys, such as {}, cannot be read; they must be relative to DATA",
                    data.join(key)
                ),
                None => "it names no images".into(),
            };
            return Err(CorpusError::KeyList(path.clone(), reason));
        }
        if manifest.is_empty() {
            let others = census.passed_over + census.excluded + census.unreachable.len() as u64;
            return Err(CorpusError::Empty(data.clone(), others));
        }
        Ok(Self { store, manifest, census })
    }

    fn single(file: &Store) -> Result<Self, CorpusError> {
        let named = file.root().split().filter(|(_, name)| !name.contains('\n'));
        let (folder, name) = named.ok_or_else(|| CorpusError::Missing(file.root().clone()))?;
        let mut manifest = Manifest::default();
        manifest.push(name)?;
        Ok(Self { store: file.with_root(folder), manifest, census: Census::default() })
    }
}

/// Sorts keys into the manifest and the census.
struct Sieve {
    include: GlobSet,
    exclude: GlobSet,
    run_folders: BTreeSet<String>,
    manifest: Manifest,
    census: Census,
}

impl Sieve {
    fn new(selection: &Selection) -> Result<Self, CorpusError> {
        let compile = |patterns: &[String]| {
            let mut set = GlobSetBuilder::new();
            for pattern in patterns {
                set.add(Glob::new(pattern)?);
            }
            set.build()
        };
        let compile =
            |patterns| compile(patterns).map_err(|error| CorpusError::Glob(error.to_string()));
        Ok(Self {
            include: compile(&selection.include)?,
            exclude: compile(&selection.exclude)?,
            run_folders: BTreeSet::new(),
            manifest: Manifest::default(),
            census: Census::default(),
        })
    }

    fn offer(&mut self, key: &str, empty: bool) -> Result<(), CorpusError> {
        self.run_folders.extend(clutter::run_folder(key).map(str::to_owned));
        if key.len() > manifest::MAX_KEY || key.bytes().any(|byte| byte.is_ascii_control()) {
            self.offer_odd(
                key.into(),
                "the name has a control character or is too long; rename it".into(),
            );
        } else if self.wants(key, empty) {
            self.manifest.push(key)?;
        }
        Ok(())
    }

    fn offer_odd(&mut self, key: String, reason: String) {
        if self.wants(&key, false) {
            self.census.unreachable.insert(key, reason);
        }
    }

    fn wants(&mut self, key: &str, empty: bool) -> bool {
        let matches = |globs: &GlobSet| (!globs.is_empty()).then(|| globs.is_match(key));
        if clutter::is_clutter(key, empty) {
            self.census.passed_over += 1;
        } else if matches(&self.include) == Some(false) || matches(&self.exclude) == Some(true) {
            self.census.excluded += 1;
        } else {
            return true;
        }
        false
    }

    fn finish(mut self) -> (Manifest, Census) {
        self.manifest.sort(|key| {
            let of_a_run =
                self.run_folders.iter().any(|folder| clutter::belongs_to_run(key, folder));
            self.census.passed_over += u64::from(of_a_run);
            !of_a_run
        });
        (self.manifest, self.census)
    }
}
