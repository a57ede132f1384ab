//! Fetching images within a memory budget.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::{ImageError, ImageFile, Raster, Reading, Store, StoreError};

/// Why an image was not loaded.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    /// The store did not deliver it.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// It is there, and is no usable image.
    #[error("{error}")]
    Image {
        /// What is wrong with it.
        error: ImageError,
        /// The size of the file.
        bytes: u64,
    },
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
    bytes: u64,
    working: u64,
    _reserved: [OwnedSemaphorePermit; 2],
}

/// Memory that is spoken for until this is dropped.
#[derive(Debug)]
pub struct Reservation {
    _permit: OwnedSemaphorePermit,
}

impl Fetched {
    /// The size of the file.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Decodes the image and passes it to `work`. The reservation ends when that returns.
    pub fn decode<T>(self, work: impl FnOnce(Raster) -> T) -> Result<T, LoadError> {
        let raster = self.file.decode_with_room_for(self.working);
        raster.map(work).map_err(|error| LoadError::Image { error, bytes: self.bytes })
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

    /// Waits for `bytes` with which to work on an image that was fetched earlier.
    pub async fn reserve(&self, bytes: u64) -> Reservation {
        Reservation { _permit: self.pixels.reserve(bytes).await }
    }

    /// Fetches and decodes `key` on the calling thread. The caller answers for its memory.
    pub async fn load(&self, key: &str) -> Result<Raster, LoadError> {
        self.fetch(key, |_| 0).await?.decode(|raster| raster)
    }

    /// Fetches `key`. Given its pixel count, `working` says how many bytes the caller needs besides.
    pub async fn fetch(
        &self,
        key: &str,
        working: impl FnOnce(u64) -> u64,
    ) -> Result<Fetched, LoadError> {
        let mut object = self.store.get(key).await?;
        let bytes = object.size();
        let unusable = |error| LoadError::Image { error, bytes };
        self.reading.limits.check_bytes(bytes).map_err(unusable)?;
        let for_file = match self.files.try_reserve(bytes) {
            Some(reserved) => reserved,
            None => {
                // A response left unread for long would time out.
                drop(object);
                let reserved = self.files.reserve(bytes).await;
                object = self.store.get(key).await?;
                reserved
            }
        };
        let file = ImageFile::open(object.bytes().await?, self.reading).map_err(unusable)?;
        let working = working(file.pixels());
        let for_pixels = self.pixels.reserve(file.memory().saturating_add(working)).await;
        Ok(Fetched { file, bytes, working, _reserved: [for_file, for_pixels] })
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
