//! How far the indexing of archives and stacks has come.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Progress within a file is counted in this many steps.
const STEPS: u64 = 1 << 10;

/// A handle on the indexing of a corpus, which may be watched from elsewhere.
#[derive(Clone, Debug, Default)]
pub struct Indexing(Arc<Counts>);

#[derive(Debug, Default)]
struct Counts {
    files: AtomicU64,
    steps: AtomicU64,
    images: AtomicU64,
}

/// How far indexing has come.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Indexed {
    /// The archives and stacks to look into.
    pub files: u64,
    /// How much of them has been seen, from 0 to 1.
    pub share: f64,
    /// The images found so far.
    pub images: u64,
}

impl Indexing {
    /// Nothing, unless files are being indexed.
    pub fn now(&self) -> Option<Indexed> {
        let Counts { files, steps, images } = &*self.0;
        let (files, images) = (files.load(Relaxed), images.load(Relaxed));
        let share = steps.load(Relaxed) as f64 / (files * STEPS) as f64;
        (share < 1.0).then_some(Indexed { files, share, images })
    }

    pub(super) fn count(&self, images: usize) {
        self.0.images.store(images as u64, Relaxed);
    }

    pub(super) fn share(&self) -> Share<'_> {
        Share(self, 0.into())
    }

    pub(super) fn begin(&self, files: usize) {
        self.0.steps.store(0, Relaxed);
        self.0.files.store(files as u64, Relaxed);
    }
}

/// One file's share of the progress, which is complete once this is dropped.
pub(super) struct Share<'a>(&'a Indexing, AtomicU64);

impl Share<'_> {
    /// So many of the file's `len` bytes have been seen.
    pub fn see(&self, bytes: u64, len: u64) {
        self.reach((bytes as f64 / len as f64 * (STEPS - 1) as f64) as u64);
    }

    fn reach(&self, steps: u64) {
        self.0.0.steps.fetch_add(steps.saturating_sub(self.1.fetch_max(steps, Relaxed)), Relaxed);
    }
}

impl Drop for Share<'_> {
    fn drop(&mut self) {
        self.reach(STEPS);
    }
}
