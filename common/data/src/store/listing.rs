//! Listings that one odd name cannot end or shorten.
//!
//! object_store gives up on a listing at the first name that its paths cannot express. Local
//! folders are therefore walked directly, and buckets are paged by hand.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use object_store::list::PaginatedListOptions;
use object_store::path;
use tokio::sync::mpsc;

use super::factory::Bucket;
use super::{Location, Store, StoreError};

const PAGE: usize = 1000;
/// How long a page is tried once the listing is under way, and has work to lose.
const PAGE_PATIENCE: Duration = Duration::from_secs(120);
const RETRY_AFTER: Duration = Duration::from_secs(1);

/// One entry of a listing. Keys are relative to the store's root.
pub(crate) enum Listed {
    File {
        key: String,
        /// Unless it cannot be had.
        bytes: Option<u64>,
    },
    /// Something that cannot be addressed or entered.
    Odd { key: String, reason: String },
}

impl Store {
    /// Calls `visit` with everything below the root, in no particular order.
    pub(crate) async fn list(&self, mut visit: impl FnMut(Listed)) -> Result<(), StoreError> {
        if let Some(bucket) = &self.bucket {
            return list_bucket(bucket.as_ref(), &self.root, visit).await;
        }
        let folder = self.root.local_path().expect("a store without a bucket is local");
        let opened = tokio::fs::read_dir(&folder).await.map(drop);
        opened.map_err(|error| StoreError::new(self.root.clone(), &error))?;
        let (sender, mut receiver) = mpsc::channel(PAGE);
        let walker = tokio::task::spawn_blocking(move || walk(folder, &sender));
        while let Some(listed) = receiver.recv().await {
            visit(listed);
        }
        walker.await.map_err(|error| StoreError::new(self.root.clone(), &error))
    }
}

fn walk(folder: PathBuf, sender: &mpsc::Sender<Listed>) {
    let key = |path: &std::path::Path| {
        path.strip_prefix(&folder).unwrap_or(path).to_string_lossy().into_owned()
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
                bytes: entry.metadata().ok().map(|metadata| metadata.len()),
            },
            // A link to a folder above leads to nothing new.
            Err(error) if error.loop_ancestor().is_some() => continue,
            Err(error) => Listed::Odd {
                key: key(error.path().unwrap_or(&folder)),
                reason: error.io_error().map_or_else(|| error.to_string(), ToString::to_string),
            },
        };
        if sender.blocking_send(listed).is_err() {
            return;
        }
    }
}

/// A page with an odd key fails as a whole. Pages are then halved until that key comes first, and
/// the listing resumes behind it.
async fn list_bucket(
    bucket: &dyn Bucket,
    root: &Location,
    mut visit: impl FnMut(Listed),
) -> Result<(), StoreError> {
    let prefix = if root.path.is_empty() { String::new() } else { format!("{}/", root.path) };
    let mut options = PaginatedListOptions::default();
    let (mut size, mut last_page) = (PAGE, None);
    loop {
        let request = PaginatedListOptions { max_keys: Some(size), ..options.clone() };
        match bucket.list_paginated(Some(prefix.as_str()).filter(|p| !p.is_empty()), request).await
        {
            Ok(page) => {
                for object in page.result.objects {
                    if let Some(key) = object.location.as_ref().strip_prefix(&prefix) {
                        visit(Listed::File { key: key.into(), bytes: Some(object.size) });
                    }
                }
                let Some(token) = page.page_token.filter(|token| !token.is_empty()) else {
                    return Ok(());
                };
                (options.page_token, options.offset) = (Some(token), None);
                (size, last_page) = ((2 * size).min(PAGE), Some(Instant::now()));
            }
            Err(object_store::Error::InvalidPath { .. }) if size > 1 => size /= 2,
            Err(object_store::Error::InvalidPath {
                source: path::Error::EmptySegment { path } | path::Error::BadSegment { path, .. },
            }) if options.offset.as_ref() != Some(&path) => {
                let key = path.strip_prefix(&prefix).unwrap_or(&path).into();
                visit(Listed::Odd {
                    key,
                    reason: "the key has an empty part or a control character; rename it".into(),
                });
                (options.page_token, options.offset) = (None, Some(path));
            }
            Err(error) => {
                let error = StoreError::new(root.clone(), &error);
                if !error.is_transient() || last_page.is_none_or(|at| at.elapsed() > PAGE_PATIENCE)
                {
                    return Err(error);
                }
                tokio::time::sleep(RETRY_AFTER).await;
            }
        }
    }
}
