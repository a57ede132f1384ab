//! Finding out, before any work, whether its result could be written.

use std::io::ErrorKind;

use bytes::Bytes;

use super::writing::MAX_NAME_UNITS;
use super::{Store, StoreError, parts};

/// The name of an empty object that is written and removed again.
const PROBE: &str = ".ocdl-probe";

impl Store {
    /// Fails if a write of `key` would be refused, and leaves nothing behind. A failure that may pass
    /// is left to the write itself.
    pub async fn check_writable(&self, key: &str) -> Result<(), StoreError> {
        let Some(bucket) = &self.bucket else { return self.check_local(key).await };
        let begin = |path| parts::try_out(&self.chores, bucket.clone(), path);
        let outcome = match self.request(key, StoreError::new, begin).await {
            // Some stores allow plain writes alone.
            Err(StoreError::Denied(location)) => {
                let (folder, _) = location.split().expect("a request was made for it");
                let folder = self.with_root(folder).without_waiting();
                match folder.put(PROBE, Bytes::new()).await {
                    Ok(()) => folder.delete(PROBE).await.or(Ok(())),
                    Err(StoreError::Denied(_)) => Err(StoreError::Denied(location)),
                    Err(other) => Err(other),
                }
            }
            Err(StoreError::NotFound(_)) => Ok(()),
            other => other,
        };
        outcome.or_else(|error| if error.is_transient() { Ok(()) } else { Err(error) })
    }

    async fn check_local(&self, key: &str) -> Result<(), StoreError> {
        let location = self.root.join(key);
        let path = location.local_path().expect("a store without a bucket is local");
        let refuse = |reason: &str| Err(StoreError::Setup(location.clone(), reason.into()));
        if location.path().split('/').any(|name| name.encode_utf16().count() > MAX_NAME_UNITS) {
            return refuse("the name is too long for a file; shorten it");
        }
        // A write makes the folders that it lacks, within the nearest that is there.
        let try_folder = move || match path.ancestors().skip(1).find(|above| above.exists()) {
            Some(folder) if folder.is_dir() => tempfile::tempfile_in(folder).map(drop),
            Some(_) => Err(ErrorKind::NotADirectory.into()),
            None => Err(ErrorKind::NotFound.into()),
        };
        let tried = tokio::task::spawn_blocking(try_folder).await;
        let Err(error) = tried.unwrap_or_else(|error| Err(error.into())) else { return Ok(()) };
        match StoreError::new(location.clone(), &error) {
            StoreError::Unavailable(..) | StoreError::NotFound(_) => {
                refuse("no file can be made in that folder; choose another")
            }
            error => Err(error),
        }
    }
}
