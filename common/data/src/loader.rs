//! Fetching images within a memory budget.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::{ImageError, ImageFile, Object, Raster, Reading, Store, StoreError};

/// Why an image was not loaded.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    /// The store did not deliver it.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// It was delivered, and is no usable image.
    #[error(transparent)]
    Image(#[from] ImageError),
}

/// Fetches images, and makes callers wait while too much memory is spoken for.
#[derive(Clone)]
pub struct Loader {
    store: Store,
    reading: Reading,
    // Files are always reserved before pixels, so waiting cannot deadlock.
    files: Budget,
    pixels: Budget,
}

/// A fetched image, and the memory reserved for working on it.
pub struct Fetched {
    file: ImageFile,
    _reserved: [OwnedSemaphorePermit; 2],
}

impl Fetched {
    /// Decodes the image and passes it to `work`. The reservation ends when that returns.
    pub fn decode<T>(self, work: impl FnOnce(Raster) -> T) -> Result<T, ImageError> {
        self.file.decode().map(work)
    }
}

impl Loader {
    /// Enough `memory` for each thread of the rayon pool to work on a photograph.
    pub fn default_memory() -> u64 {
        (256 << 20) * rayon::current_num_threads().max(4) as u64
    }

    /// A loader whose images take about `memory` bytes at most. An image that needs more than that
    /// is loaded alone.
    pub fn new(store: Store, reading: Reading, memory: u64) -> Self {
        Self {
            store,
            reading,
            files: Budget::new(memory / 4),
            pixels: Budget::new(memory - memory / 4),
        }
    }

    /// Fetches and decodes `key` on the calling thread. The caller answers for its memory.
    pub async fn load(&self, key: &str) -> Result<Raster, LoadError> {
        Ok(self.fetch(key, |_| 0).await?.file.decode()?)
    }

    /// Fetches `key`. Given its pixel count, `working` says how many bytes the caller needs besides.
    pub async fn fetch(
        &self,
        key: &str,
        working: impl FnOnce(u64) -> u64,
    ) -> Result<Fetched, LoadError> {
        self.finish(key, self.start(key).await?, working).await
    }

    /// The first half of [`Loader::fetch`], for callers who want the object's size.
    pub async fn start(&self, key: &str) -> Result<Object, StoreError> {
        self.store.get(key).await
    }

    /// The second half of [`Loader::fetch`].
    pub async fn finish(
        &self,
        key: &str,
        mut object: Object,
        working: impl FnOnce(u64) -> u64,
    ) -> Result<Fetched, LoadError> {
        let size = object.size();
        self.reading.limits.check_bytes(size)?;
        let for_file = match self.files.try_reserve(size) {
            Some(reserved) => reserved,
            None => {
                // A response left unread for long would time out.
                drop(object);
                let reserved = self.files.reserve(size).await;
                object = self.store.get(key).await?;
                reserved
            }
        };
        let file = ImageFile::open(object.bytes().await?, self.reading)?;
        let for_pixels =
            self.pixels.reserve(file.memory().saturating_add(working(file.pixels()))).await;
        Ok(Fetched { file, _reserved: [for_file, for_pixels] })
    }
}

/// Memory, counted in kibibytes.
#[derive(Clone)]
struct Budget {
    free: Arc<Semaphore>,
    total: u32,
}

impl Budget {
    fn new(bytes: u64) -> Self {
        let total = (bytes >> 10).clamp(1, u32::MAX.into()) as u32;
        Self { free: Arc::new(Semaphore::new(total as usize)), total }
    }

    fn share(&self, bytes: u64) -> u32 {
        bytes.div_ceil(1 << 10).min(self.total.into()) as u32
    }

    fn try_reserve(&self, bytes: u64) -> Option<OwnedSemaphorePermit> {
        self.free.clone().try_acquire_many_owned(self.share(bytes)).ok()
    }

    async fn reserve(&self, bytes: u64) -> OwnedSemaphorePermit {
        self.free.clone().acquire_many_owned(self.share(bytes)).await.expect("never closed")
    }
}
