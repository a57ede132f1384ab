//! Telling a file that is gone from a store that is down. An outage is never a skip.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use futures::{StreamExt, future, stream};
use ocdl_settings::flag::{ALLOW_MISSING, STRICT};

use super::Manifest;
use crate::store::{Address, Experience, Wait, name_of};
use crate::{LoadError, Skipping, Store, StoreError};

/// Missing files are an outage if this many follow one another, as those of a folder do,
const OUTAGE_RUN: usize = 8;
/// or if a quarter of those spread over the corpus are missing, and at least this many.
const OUTAGE_SPREAD: usize = 3;
/// While one file is waited for, so many of the next are looked at between two tries.
const LOOK_AHEAD: usize = 256;
const LOOKS_AT_ONCE: usize = 16;

/// Why a file that was not delivered is not skipped, for now.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Doubt {
    /// It is there now, with this size.
    #[error("it was there a moment later")]
    Found(u64),
    /// No other file is delivered either.
    #[error("the store seems to be down or unmounted, or the credentials have expired")]
    StoreIsDown,
    /// Too many others are not.
    #[error(
        "many files are missing together; bring them back, or pass {ALLOW_MISSING} if they are gone for good"
    )]
    ManyMissing,
    /// It is an archive or a stack.
    #[error(
        "it may hold many images; bring it back, or pass {ALLOW_MISSING} if it is gone for good"
    )]
    HoldsMany,
    /// No file may be skipped.
    #[error("{STRICT} waits for it to come back")]
    Strict,
    /// It has not been away for long enough.
    #[error("it is skipped if it stays away, and at once with {ALLOW_MISSING}")]
    Recent,
}

/// The files that a store should have.
pub struct Inventory {
    /// It does not wait, so that each look shows one moment.
    store: Store,
    manifest: Manifest,
    /// Whether a file that is read through it stands for many images.
    are_holders: bool,
    /// The first image that has not been looked at in advance.
    horizon: AtomicUsize,
}

impl Inventory {
    /// It goes by the [patience](Store::with_patience) of the `store`.
    pub fn new(store: &Store, manifest: &Manifest) -> Self {
        Self {
            store: store.without_waiting(),
            manifest: manifest.clone(),
            are_holders: false,
            horizon: 0.into(),
        }
    }

    /// The same for reading archives and stacks, each of which is many images that follow one another.
    pub(super) fn of_holders(store: &Store, manifest: &Manifest) -> Self {
        Self { are_holders: true, ..Self::new(store, manifest) }
    }

    /// These `keys` have been skipped before, and need no second wait.
    pub fn note_skipped(&self, keys: impl Iterator<Item = String>) {
        self.store.experience.absences().handle_skipped(keys);
    }

    /// These `images` have been read, so any wait for them is over.
    pub fn note_found(&self, images: impl Iterator<Item = usize>) {
        let mut absences = self.store.experience.absences();
        if !absences.is_empty() {
            images.for_each(|image| absences.handle_found(self.manifest.key(image)));
        }
    }

    /// Whether files may still be coming back after an outage, and some be there only in part.
    pub fn is_recovering(&self) -> bool {
        self.store.experience.absences().is_recovering(self.store.experience.now())
    }

    /// Looks whether an `image` that was not delivered may be skipped.
    pub async fn confirm_gone(&self, image: usize) -> Result<(), Doubt> {
        let (key, address) = (self.manifest.key(image), self.manifest.address(image));
        let (seen, skipping) = (&self.store.experience, self.store.experience.patience.skipping);
        let is_for_good = matches!(self.expect_failure(address).await?, StoreError::Unreadable(..));
        let (is_cautious, now) = (!is_for_good && skipping != Skipping::Freely, seen.now());
        if !matches!(self.manifest.has_readable_key(&self.store).await, Ok(true)) {
            seen.absences().handle_outage(now);
            return Err(Doubt::StoreIsDown);
        }
        if is_cautious && self.are_holders {
            return Err(Doubt::HoldsMany);
        }
        let needs_survey = is_cautious && seen.absences().needs_survey(key, now);
        if needs_survey && self.is_outage(image).await {
            seen.absences().handle_outage(now);
            return Err(Doubt::ManyMissing);
        }
        // The store may have come back in between.
        self.expect_failure(address).await?;
        if is_cautious && skipping == Skipping::Never {
            Err(Doubt::Strict)
        } else if is_cautious && !seen.absences().handle_missing(key, now) {
            Err(Doubt::Recent)
        } else {
            Ok(())
        }
    }

    /// Repeats an `attempt` to read `address` until it succeeds, the file is gone, or patience ends.
    /// So an error that [is about the object](StoreError::is_about_the_object) is one for good.
    pub(crate) async fn read<T, F>(
        &self,
        address: &str,
        attempt: impl Fn() -> F,
    ) -> Result<T, LoadError>
    where
        F: Future<Output = Result<T, LoadError>>,
    {
        let mut wait = self.store.wait();
        let image = || self.manifest.position(name_of(address));
        loop {
            let error = match attempt().await {
                Err(LoadError::Store(error)) if error.is_worth_another_try() => {
                    wait.after(error, None).await?;
                    continue;
                }
                Err(error @ LoadError::Store(StoreError::Unreadable(..))) => return Err(error),
                Err(LoadError::Store(error)) if error.is_about_the_object() => error,
                result => {
                    self.note_found(std::iter::once_with(image).flatten());
                    return result;
                }
            };
            let Some(image) = image() else { return Err(error.into()) };
            let Err(doubt) = self.confirm_gone(image).await else { return Err(error.into()) };
            if doubt == Doubt::StoreIsDown && self.is_never_granted(&error, &wait) {
                let reason = "access denied, to this and all other files; check the credentials and permissions";
                let file = self.store.root().join(name_of(address));
                return Err(StoreError::Setup(file, reason.into()).into());
            }
            wait.after(error, Some(&doubt)).await?;
            if doubt == Doubt::Recent {
                self.look_ahead(image).await;
            }
        }
    }

    /// Whether the credentials have allowed no read so far, for longer than a moment.
    fn is_never_granted(&self, error: &StoreError, wait: &Wait<'_>) -> bool {
        let Experience { reading, patience, .. } = &*self.store.experience;
        matches!(error, StoreError::Denied(_))
            && !reading.is_granted()
            && wait.elapsed() >= patience.with_one_object()
    }

    /// Begins the wait for those behind `image` that are missing too, so that the waits overlap.
    async fn look_ahead(&self, image: usize) {
        self.horizon.fetch_max(image + 1, Relaxed);
        let first = self.horizon.fetch_add(LOOK_AHEAD, Relaxed);
        let look = |image| async move {
            let (seen, key) = (&self.store.experience, self.manifest.key(image));
            let file = Address::parse(self.manifest.address(image)).object();
            if self.store.stat(&file).await.is_err_and(|error| error.is_about_the_object()) {
                seen.absences().handle_glimpse(key, seen.now());
            }
        };
        stream::iter(first..self.manifest.len().min(first + LOOK_AHEAD))
            .for_each_concurrent(LOOKS_AT_ONCE, look)
            .await;
    }

    /// Why `key` cannot be read now.
    async fn expect_failure(&self, key: &str) -> Result<StoreError, Doubt> {
        match self.store.get(key).await {
            Ok(object) => Err(Doubt::Found(object.size())),
            Err(error) if error.is_about_the_object() => Ok(error),
            Err(_) => Err(Doubt::StoreIsDown),
        }
    }

    async fn is_outage(&self, image: usize) -> bool {
        let mut run = 1;
        let (before, after) = ((0..image).rev(), image + 1..self.manifest.len());
        for side in [before.take(OUTAGE_RUN).collect::<Vec<_>>(), after.take(OUTAGE_RUN).collect()]
        {
            for neighbour in side {
                if !self.is_newly_missing(self.manifest.address(neighbour)).await {
                    break;
                }
                run += 1;
            }
        }
        let mut probes = Vec::new();
        for key in self.manifest.spread() {
            probes.push(self.is_newly_missing(key));
        }
        let probes = future::join_all(probes).await;
        let missing = probes.iter().filter(|&&is_missing| is_missing).count();
        run >= OUTAGE_RUN || missing >= OUTAGE_SPREAD.max(probes.len().div_ceil(4))
    }

    async fn is_newly_missing(&self, key: &str) -> bool {
        let is_new = !self.store.experience.absences().has_given_up(name_of(key));
        is_new && !matches!(self.store.get(key).await, Ok(_) | Err(StoreError::Unreadable(..)))
    }
}
