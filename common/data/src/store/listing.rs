//! Listings that one odd name cannot end or shorten.
//!
//! object_store gives up on a listing at the first name that its paths cannot express. Local
//! folders are therefore walked directly, and buckets are paged by hand.

use std::io::{self, ErrorKind};
use std::path::PathBuf;

use object_store::list::{PaginatedListOptions, PaginatedListResult};
use object_store::path;
use ocdl_platform::Paths;
use ocdl_settings::flag::MANIFEST;
use tokio::sync::mpsc;

use super::factory::Bucket;
use super::{Stamp, Store, StoreError};
use crate::Printable;

const PAGE: usize = 1000;

/// One entry of a listing. Keys are relative to the store's root.
pub(crate) enum Listed {
    File {
        key: String,
        /// Unless it cannot be had.
        stamp: Option<Stamp>,
    },
    /// Something that cannot be addressed or entered.
    Odd { key: String, reason: String },
}

impl Store {
    /// Calls `visit` with everything below the root, in no particular order.
    pub(crate) async fn list(&self, mut visit: impl FnMut(Listed)) -> Result<(), StoreError> {
        if let Some(bucket) = &self.bucket {
            return self.list_bucket(bucket.as_ref(), visit).await;
        }
        let folder = self.root.local_path().expect("a store without a bucket is local");
        let opened = tokio::fs::read_dir(&folder).await.map(drop);
        opened.map_err(|error| StoreError::new(self.root.clone(), &error))?;
        let (sender, mut receiver) = mpsc::channel(PAGE);
        let walker = tokio::task::spawn_blocking(move || walk(folder, &sender));
        while let Some(listed) = receiver.recv().await {
            visit(listed);
        }
        let walked = walker.await.unwrap_or_else(|error| Err(error.into()));
        walked.map_err(|error| StoreError::Unavailable(self.root.clone(), error.to_string()))
    }

    /// The same, where a folder that does not exist is empty. A bucket has no folders, so "not found"
    /// is never its answer to a listing.
    pub(crate) async fn list_if_there(&self, visit: impl FnMut(Listed)) -> Result<(), StoreError> {
        match self.list(visit).await {
            Err(StoreError::NotFound(_)) if self.bucket.is_none() => Ok(()),
            result => result,
        }
    }

    /// The names of the folders directly within the one at `key`, in order.
    pub(super) async fn folders(&self, key: &str) -> Result<Vec<String>, StoreError> {
        let folder = self.root.join(key);
        let mut names = Vec::new();
        if let Some(bucket) = &self.bucket {
            let prefix = if folder.path().is_empty() { "" } else { &format!("{}/", folder.path()) };
            let mut options =
                PaginatedListOptions { delimiter: Some("/".into()), ..Default::default() };
            while let Page::Plain(page) =
                self.outlast(|| self.page(bucket.as_ref(), prefix, options.clone())).await?
            {
                let found = page.result.common_prefixes;
                names.extend(found.iter().filter_map(|path| path.filename().map(String::from)));
                let is_new = |token: &String| options.page_token.as_ref() != Some(token);
                match page.page_token.filter(|token| !token.is_empty() && is_new(token)) {
                    None => break,
                    token => options.page_token = token,
                }
            }
        } else {
            let path = folder.local_path().expect("a store without a bucket is local");
            let read = move || -> io::Result<Vec<String>> {
                let entries = path.read_dir()?.collect::<io::Result<Vec<_>>>()?.into_iter();
                let folders = entries.filter(|entry| entry.path().is_dir());
                Ok(folders.filter_map(|entry| entry.file_name().into_string().ok()).collect())
            };
            let found = tokio::task::spawn_blocking(read).await.unwrap_or_else(|e| Err(e.into()));
            names = found.map_err(|error| StoreError::new(folder, &error))?;
        }
        names.sort();
        Ok(names)
    }
}

/// A name that leads nowhere or is forbidden is odd. A disk that fails or goes away ends the walk.
fn walk(folder: PathBuf, sender: &mpsc::Sender<Listed>) -> io::Result<()> {
    let is_own_fault = |error: &walkdir::Error| {
        use ErrorKind::{InvalidFilename, NotFound, PermissionDenied};
        let kind = error.io_error().map(io::Error::kind);
        error.path().is_some_and(|path| path.is_symlink())
            || matches!(kind, Some(InvalidFilename | NotFound | PermissionDenied))
                && folder.read_dir().is_ok_and(|mut entries| entries.next().is_some())
    };
    let key = |path: &std::path::Path| {
        let below = path.strip_prefix(&folder).unwrap_or(path);
        Paths::NATIVE.with_slashes(&below.to_string_lossy()).into_owned()
    };
    for entry in walkdir::WalkDir::new(&folder).follow_links(true) {
        let listed = match entry {
            Ok(entry) if !entry.file_type().is_file() => continue,
            Ok(entry) if entry.path().to_str().is_none() => Listed::Odd {
                key: key(entry.path()),
                reason: "the name is not UTF-8; rename it".into(),
            },
            Ok(entry) => Listed::File {
                key: key(entry.path()),
                stamp: entry.metadata().ok().as_ref().map(Stamp::of_file),
            },
            // A link to a folder above leads to nothing new.
            Err(error) if error.loop_ancestor().is_some() => continue,
            Err(error) if !is_own_fault(&error) => return Err(error.into()),
            Err(error) => Listed::Odd {
                key: key(error.path().unwrap_or(&folder)),
                reason: error.io_error().map_or_else(|| error.to_string(), ToString::to_string),
            },
        };
        if sender.blocking_send(listed).is_err() {
            break;
        }
    }
    Ok(())
}

impl Store {
    /// A page with an odd key fails as a whole. Pages are then halved until that key comes first, and
    /// the listing resumes behind it.
    async fn list_bucket(
        &self,
        bucket: &dyn Bucket,
        mut visit: impl FnMut(Listed),
    ) -> Result<(), StoreError> {
        let root = &self.root;
        let prefix =
            if root.path().is_empty() { String::new() } else { format!("{}/", root.path()) };
        let stuck = |reason: String| {
            Err(StoreError::Setup(
                root.clone(),
                format!("{reason}, or name the keys with {MANIFEST}"),
            ))
        };
        let (mut options, mut size, mut last_odd) = (PaginatedListOptions::default(), PAGE, None);
        loop {
            let request = PaginatedListOptions { max_keys: Some(size), ..options.clone() };
            match self.outlast(|| self.page(bucket, &prefix, request.clone())).await? {
                Page::Plain(page) => {
                    for object in page.result.objects {
                        if let Some(key) = object.location.as_ref().strip_prefix(&prefix) {
                            visit(Listed::File {
                                key: key.into(),
                                stamp: Some(Stamp::of_object(&object)),
                            });
                        }
                    }
                    let Some(token) = page.page_token.filter(|token| !token.is_empty()) else {
                        return Ok(());
                    };
                    if options.page_token.as_ref() == Some(&token) {
                        return stuck(
                            "the store sends one page again and again; use another".into(),
                        );
                    }
                    (options.page_token, options.offset, size) =
                        (Some(token), None, PAGE.min(2 * size));
                }
                Page::Odd(_) if size > 1 => size /= 2,
                Page::Odd(path) if last_odd.as_ref().is_some_and(|last| path <= *last) => {
                    return stuck(format!(
                        "the store cannot list past the key {}; rename that",
                        Printable(path)
                    ));
                }
                Page::Odd(path) => {
                    let key = path.strip_prefix(&prefix).unwrap_or(&path).into();
                    let reason = "the key has an empty part or a control character; rename it";
                    visit(Listed::Odd { key, reason: reason.into() });
                    (options.page_token, options.offset, last_odd) =
                        (None, Some(path.clone()), Some(path));
                }
            }
        }
    }

    async fn page(
        &self,
        bucket: &dyn Bucket,
        prefix: &str,
        request: PaginatedListOptions,
    ) -> Result<Page, StoreError> {
        let page =
            match bucket.list_paginated(Some(prefix).filter(|p| !p.is_empty()), request).await {
                Ok(page) => Ok(Page::Plain(page)),
                Err(object_store::Error::InvalidPath {
                    source:
                        path::Error::EmptySegment { path } | path::Error::BadSegment { path, .. },
                }) => Ok(Page::Odd(path)),
                Err(error) => Err(StoreError::new(self.root.clone(), &error)),
            };
        self.experience.listing.weigh(page)
    }
}

enum Page {
    Plain(PaginatedListResult),
    /// It has this key, which no path can express.
    Odd(String),
}
