//! Memory that callers wait for.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// Memory, counted in kibibytes.
#[derive(Clone)]
pub(super) struct Budget {
    free: Arc<Semaphore>,
    total: u32,
}

impl Budget {
    pub fn new(bytes: u64) -> Self {
        let total = (bytes >> 10).clamp(1, u32::MAX.into()) as u32;
        Self { free: Arc::new(Semaphore::new(total as usize)), total }
    }

    fn share(&self, bytes: u64) -> u32 {
        bytes.div_ceil(1 << 10).min(self.total.into()) as u32
    }

    pub fn try_reserve(&self, bytes: u64) -> Option<OwnedSemaphorePermit> {
        self.free.clone().try_acquire_many_owned(self.share(bytes)).ok()
    }

    pub async fn reserve(&self, bytes: u64) -> OwnedSemaphorePermit {
        self.free.clone().acquire_many_owned(self.share(bytes)).await.expect("never closed")
    }
}
