//! The one policy for requests that fail.
//!
//! A failure that lasts, such as a wrong region, ends a command at once. Any other is waited out,
//! from the first failure until a timeout, and then ends it too. A file that a listing has shown and
//! that is not delivered may be either, and an [`Inventory`](crate::Inventory) tells which.

use std::fmt::Display;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::absences::Absences;
use super::{Store, StoreError};
use crate::Printable;

const WAIT_FOR_MISSING: Duration = Duration::from_secs(15);
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
const WARN_EVERY: Duration = Duration::from_secs(10);

/// When work may go on without a file. Each skip changes the result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Skipping {
    /// If it is unusable, or has stayed missing for a while among others that are there.
    #[default]
    Cautiously,
    /// Never: an unusable file stops a run, and a missing one is waited for.
    Never,
    /// Also at once if it is missing, however many others are.
    Freely,
}

/// How long to bear with a store that fails. The default is ten minutes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Patience {
    /// From the first failure of a request until it is given up.
    pub timeout: Duration,
    /// When a missing file may be skipped.
    pub skipping: Skipping,
}

impl Default for Patience {
    fn default() -> Self {
        Self { timeout: Duration::from_secs(600), skipping: Skipping::default() }
    }
}

impl Patience {
    /// How long one object must fail, while others do not, before the fault counts as its own.
    pub(crate) fn with_one_object(self) -> Duration {
        WAIT_FOR_MISSING.min(self.timeout / 2)
    }
}

/// What the clones of a [`Store`] have seen of it.
pub(crate) struct Experience {
    pub patience: Patience,
    pub(super) listing: Permission,
    pub(super) writing: Permission,
    pub reading: Permission,
    opened: Instant,
    absences: Mutex<Absences>,
    warned: Mutex<Option<Instant>>,
}

impl Experience {
    pub(super) fn new(patience: Patience) -> Self {
        let (listing, writing, reading, warned) = Default::default();
        let absences = Absences::new(patience.with_one_object()).into();
        Self { patience, listing, writing, reading, opened: Instant::now(), absences, warned }
    }

    /// The time, as its absences count it.
    pub fn now(&self) -> Duration {
        self.opened.elapsed()
    }

    pub fn absences(&self) -> MutexGuard<'_, Absences> {
        self.absences.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Many requests fail together, and one of them speaks for all.
    fn may_warn(&self) -> bool {
        let mut warned = self.warned.lock().unwrap_or_else(PoisonError::into_inner);
        warned.take_if(|at| at.elapsed() >= WARN_EVERY);
        let is_due = warned.is_none();
        warned.get_or_insert_with(Instant::now);
        is_due
    }
}

/// Whether one kind of request has ever been granted.
#[derive(Default)]
pub(crate) struct Permission(AtomicBool);

impl Permission {
    pub fn is_granted(&self) -> bool {
        self.0.load(Relaxed)
    }

    pub fn grant(&self) {
        self.0.store(true, Relaxed);
    }

    /// A refusal of the first request is a wrong set-up. A later one is an outage, which may pass.
    pub fn weigh<T>(&self, result: Result<T, StoreError>) -> Result<T, StoreError> {
        match result {
            Err(StoreError::Denied(at) | StoreError::NotFound(at) | StoreError::NoBucket(at))
                if self.is_granted() =>
            {
                let reason =
                    "the store refuses what it granted before; credentials may have expired";
                Err(StoreError::Unavailable(at, reason.into()))
            }
            Err(StoreError::Refused(at, reason)) if self.is_granted() => {
                Err(StoreError::Unavailable(at, reason))
            }
            result => result.inspect(|_| self.grant()),
        }
    }
}

/// The time that one request has been failing.
pub(crate) struct Wait<'a> {
    store: &'a Store,
    since: Option<Instant>,
    pause: Duration,
}

impl Wait<'_> {
    pub fn elapsed(&self) -> Duration {
        self.since.map_or(Duration::ZERO, |since| since.elapsed())
    }

    /// Pauses before the next try after `error`, or gives up. A `remark` says more of the error.
    pub async fn after(
        &mut self,
        error: StoreError,
        remark: Option<&(dyn Display + Sync)>,
    ) -> Result<(), StoreError> {
        let experience = &self.store.experience;
        let (timeout, elapsed) =
            (experience.patience.timeout, self.since.get_or_insert_with(Instant::now).elapsed());
        let remark = remark.map(|remark| format!(" ({remark})")).unwrap_or_default();
        if elapsed >= timeout {
            return Err(StoreError::Outage(error.into(), remark));
        }
        if experience.may_warn() {
            let left = (timeout - elapsed).as_secs_f64().ceil();
            let then = if remark.is_empty() {
                &format!("; trying again for up to {left} s")
            } else {
                &remark
            };
            tracing::warn!("{}{then}", Printable(error));
        }
        tokio::time::sleep(self.pause.min(timeout - elapsed)).await;
        self.pause = LONGEST_PAUSE.min(2 * self.pause);
        Ok(())
    }

    /// Does that if the store waits and the `error` may pass, and otherwise hands the error on.
    pub async fn if_transient(&mut self, error: StoreError) -> Result<(), StoreError> {
        match self.store.waits && error.is_worth_another_try() {
            true => self.after(error, None).await,
            false => Err(error),
        }
    }
}

impl Store {
    /// The same store, whose requests wait out failures that may pass.
    #[must_use]
    pub fn with_patience(self, patience: Patience) -> Self {
        Self { experience: Experience::new(patience).into(), waits: true, ..self }
    }

    /// The same store, for a caller that tries again by itself.
    #[must_use]
    pub fn without_waiting(&self) -> Self {
        Self { waits: false, ..self.clone() }
    }

    /// Repeats an `attempt` for as long as it fails for a reason that may pass, and patience lasts.
    pub async fn outlast<T, F>(&self, mut attempt: impl FnMut() -> F) -> Result<T, StoreError>
    where
        F: Future<Output = Result<T, StoreError>>,
    {
        let mut wait = self.wait();
        loop {
            match attempt().await {
                Err(error) => wait.if_transient(error).await?,
                done => return done,
            }
        }
    }

    pub(crate) fn wait(&self) -> Wait<'_> {
        Wait { store: self, since: None, pause: FIRST_PAUSE }
    }
}
