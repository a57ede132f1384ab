//! Telling a file that is gone from a store that is down. An outage is never a skip.

use futures::future;

use super::Manifest;
use crate::flag::{ALLOW_MISSING, STRICT};
use crate::store::name_of;
use crate::{LoadError, Skipping, Store, StoreError};

/// Missing files are an outage if this many follow one another, as those of a folder do,
const OUTAGE_RUN: usize = 8;
/// or if a quarter of those spread over the corpus are missing, and at least this many.
const OUTAGE_SPREAD: usize = 3;

/// Why a file that was not delivered is not skipped, for now.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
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
    /// No file may be skipped.
    #[error("{STRICT} waits for it to come back")]
    Strict,
    /// It has not been away for long enough.
    #[error("it is skipped if it stays away")]
    Recent,
}

/// The files that a store should have.
pub struct Inventory {
    /// It does not wait, so that each look shows one moment.
    store: Store,
    manifest: Manifest,
}

impl Inventory {
    /// It goes by the [patience](Store::with_patience) of the `store`.
    pub fn new(store: &Store, manifest: &Manifest) -> Self {
        Self { store: store.without_waiting(), manifest: manifest.clone() }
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
            match attempt().await {
                Err(LoadError::Store(error)) if error.is_worth_another_try() => {
                    wait.after(error, None).await?
                }
                Err(error @ LoadError::Store(StoreError::Unreadable(..))) => return Err(error),
                Err(LoadError::Store(error)) if error.is_about_the_object() => {
                    let Some(image) = image() else { return Err(error.into()) };
                    match self.confirm_gone(image).await {
                        Ok(()) => return Err(error.into()),
                        Err(doubt) => wait.after(error, Some(&doubt)).await?,
                    }
                }
                result => {
                    self.note_found(std::iter::once_with(image).flatten());
                    return result;
                }
            }
        }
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
