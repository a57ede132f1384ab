//! Reading the next step's samples while this one is coded, so that no core waits for the store.
//!
//! Only a success is kept. A sample that failed here is read again by its task, which alone may
//! pass judgement on it.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};

use futures::FutureExt;
use futures::future::RemoteHandle;
use ocdl_data::Loader;
use ocdl_pool::Pool;
use ocdl_proto::{Prefetch, Sample};
use ocdl_settings::RunSettings;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::sample::{self, Prepared};

/// Set once a task waits for a sample.
type Wanted = Arc<AtomicBool>;

/// A sample that is ready to code, and its share of the prefetcher's memory.
pub(crate) type Ready = (Prepared, OwnedSemaphorePermit);

/// A read under way or done. Dropping it ends the read.
struct Entry {
    step: u64,
    wanted: Wanted,
    read: RemoteHandle<Option<Ready>>,
}

pub(crate) struct Prefetcher {
    reader: Arc<Reader>,
    /// By key and seed.
    entries: Mutex<HashMap<(String, u64), Entry>>,
}

struct Reader {
    settings: Arc<RunSettings>,
    loader: Loader,
    /// In kibibytes. What waits for a later step must hold none of the loader's memory, or the tasks
    /// of this step could wait for it for ever.
    memory: Arc<Semaphore>,
    /// The size of the last sample. It is set aside before the next is read, so that few are read
    /// only to be dropped.
    expected: AtomicU32,
}

impl Prefetcher {
    /// Keeps at most `memory` bytes of samples.
    pub fn new(settings: Arc<RunSettings>, loader: Loader, memory: u64) -> Self {
        let memory = Arc::new(Semaphore::new(kibibytes(memory) as usize));
        let reader = Arc::new(Reader { settings, loader, memory, expected: AtomicU32::new(0) });
        Self { reader, entries: Mutex::default() }
    }

    /// Starts to read samples, and forgets those of past steps that went to other workers.
    pub fn begin(&self, Prefetch { step, samples, .. }: Prefetch) {
        let mut entries = self.entries();
        entries.retain(|_, entry| entry.step >= step.saturating_sub(1));
        for Sample { key, seed, .. } in samples {
            let wanted = Wanted::default();
            let (task, read) =
                self.reader.clone().read(key.clone(), seed, wanted.clone()).remote_handle();
            tokio::spawn(task);
            entries.insert((key, seed), Entry { step, wanted, read });
        }
    }

    /// Drops all that has been read.
    pub fn forget(&self) {
        self.entries().clear();
    }

    /// Waits for `sample` if it is being read.
    pub async fn take(&self, sample: &Sample) -> Option<Ready> {
        let entry = self.entries().remove(&(sample.key.clone(), sample.seed))?;
        // Left until a thread is idle, it would keep every later result of its step waiting.
        entry.wanted.store(true, Relaxed);
        entry.read.await
    }

    fn entries(&self) -> MutexGuard<'_, HashMap<(String, u64), Entry>> {
        self.entries.lock().expect("nothing panics under the lock")
    }
}

impl Reader {
    async fn read(self: Arc<Self>, key: String, seed: u64, wanted: Wanted) -> Option<Ready> {
        let reserve = |size| self.memory.clone().try_acquire_many_owned(size).ok();
        let set_aside = reserve(self.expected.load(Relaxed))?;
        let working = |size| sample::working_memory(&self.settings, size);
        let (image, settings) =
            (self.loader.fetch(&key, working).await.ok()?, self.settings.clone());
        let bytes = image.bytes();
        let prepare = move || image.decode(|raster| Prepared::of(&raster, &settings, seed, bytes));
        let prepared = Pool::current().run_when_idle(wanted, prepare).await.ok()?;
        let size = kibibytes(prepared.bytes());
        self.expected.store(size, Relaxed);
        drop(set_aside);
        Some((prepared, reserve(size)?))
    }
}

fn kibibytes(bytes: u64) -> u32 {
    bytes.div_ceil(1 << 10).try_into().unwrap_or(u32::MAX)
}
