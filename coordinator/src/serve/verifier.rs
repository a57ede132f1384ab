//! The coordinator's own look at the data. One worker's word never costs a sample.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use futures::future;
use ocdl_data::flag::{ALLOW_MISSING, STRICT};
use ocdl_data::{Fingerprint, Manifest, Store, StoreError, name_of};
use ocdl_proto::SampleRemark;

use super::absences::Absences;
use crate::record::checkpoint::Header;
use crate::{RunPlan, Skipping};

const WAIT_FOR_MISSING: Duration = Duration::from_secs(15);
/// Missing files are an outage if this many follow one another, as those of a folder do,
const OUTAGE_RUN: usize = 8;
/// or if a quarter of those spread over the corpus are missing, and at least this many.
const OUTAGE_SPREAD: usize = 3;
const FINGERPRINT_LASTS: Duration = Duration::from_secs(2);
const FINGERPRINT_WITHIN: Duration = Duration::from_secs(30);

/// Why a sample that a worker could not code is not skipped.
pub(super) enum NoSkip {
    /// Another try may succeed.
    Doubt(String),
    /// It cannot be coded, for this reason, and the run may skip nothing.
    Strict(String),
}

pub(super) struct Verifier {
    pub data: Store,
    pub manifest: Manifest,
    skipping: Skipping,
    started: Instant,
    absences: Mutex<Absences>,
    fingerprint: tokio::sync::Mutex<(Fingerprint, Instant)>,
}

impl Verifier {
    pub fn new(plan: &RunPlan, header: &Header, data: Store, manifest: Manifest) -> Self {
        let (skipped, started) = (header.ledger.skipped.keys().cloned(), Instant::now());
        Self {
            data,
            manifest,
            skipping: plan.skipping,
            started,
            absences: Mutex::new(Absences::new(wait_for_missing(plan), skipped)),
            fingerprint: (header.fingerprint.clone(), started).into(),
        }
    }

    /// What a worker that joins now should find. A file may have been repaired since the start.
    pub async fn fingerprint(&self) -> Fingerprint {
        let (fingerprint, taken) = &mut *self.fingerprint.lock().await;
        if taken.elapsed() >= FINGERPRINT_LASTS {
            let take = Fingerprint::take(&self.data, self.manifest.spread());
            let fresh = tokio::time::timeout(FINGERPRINT_WITHIN, take).await.unwrap_or_default();
            if 2 * fresh.keys().len() > fingerprint.keys().len() {
                *fingerprint = fresh;
            } else {
                fingerprint.update(fresh);
            }
            *taken = Instant::now();
        }
        fingerprint.clone()
    }

    /// These images have been read, so any wait for them is over.
    pub fn note_found(&self, images: impl Iterator<Item = usize>) {
        let mut absences = self.absences();
        if !absences.is_empty() {
            images.for_each(|image| absences.handle_found(self.manifest.key(image)));
        }
    }

    /// Checks a `remark` on `image`.
    pub async fn confirm(&self, image: usize, remark: &SampleRemark) -> Result<(), NoSkip> {
        let Some(reason) = remark.reason() else { return Ok(()) };
        let result = match *remark {
            SampleRemark::Unusable { size, checksum, .. } => {
                self.confirm_unusable(self.manifest.address(image), size, checksum).await
            }
            _ => self.confirm_unreachable(image).await,
        };
        match result {
            Err(doubt) => Err(NoSkip::Doubt(format!("{reason} ({doubt})"))),
            Ok(()) if self.skipping == Skipping::Never => Err(NoSkip::Strict(reason.into())),
            Ok(()) => Ok(()),
        }
    }

    async fn confirm_unusable(
        &self,
        key: &str,
        size: u64,
        checksum: Option<u32>,
    ) -> Result<(), String> {
        let found = self.data.get(key).await.map_err(|_| away())?.size();
        if found != size {
            return Err(found_with(key, &format!("{found} bytes")));
        }
        if checksum.is_some() && ocdl_proto::checksum(&self.data, key).await.ok() != checksum {
            return Err(found_with(key, "other contents"));
        }
        match self.absences().is_recovering(self.started.elapsed()) {
            true => Err("files are still coming back".into()),
            false => Ok(()),
        }
    }

    async fn confirm_unreachable(&self, image: usize) -> Result<(), String> {
        let (key, address) = (self.manifest.key(image), self.manifest.address(image));
        let is_for_good = matches!(self.expect_failure(address).await?, StoreError::Unreadable(..));
        let is_cautious = !is_for_good && self.skipping != Skipping::Freely;
        let now = self.started.elapsed();
        if !matches!(self.manifest.has_readable_key(&self.data).await, Ok(true)) {
            self.absences().handle_outage(now);
            return Err(away());
        }
        let needs_survey = is_cautious && self.absences().needs_survey(key, now);
        if needs_survey && self.is_outage(image).await {
            self.absences().handle_outage(now);
            return Err(format!(
                "many files are missing together; bring them back, or pass \
                 {ALLOW_MISSING} if they are gone for good"
            ));
        }
        // The store may have come back in between.
        self.expect_failure(address).await?;
        if is_cautious && self.skipping == Skipping::Never {
            Err(format!("{STRICT} waits for it to come back"))
        } else if is_cautious && !self.absences().handle_missing(key, now) {
            Err("it is skipped if it stays away".into())
        } else {
            Ok(())
        }
    }

    /// Why `key` cannot be read here either.
    async fn expect_failure(&self, key: &str) -> Result<StoreError, String> {
        match self.data.get(key).await {
            Ok(object) => Err(found_with(key, &format!("{} bytes", object.size()))),
            Err(error) if error.is_about_the_object() => Ok(error),
            Err(_) => Err(away()),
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
        run >= OUTAGE_RUN || is_outage_among(missing, probes.len())
    }

    async fn is_newly_missing(&self, key: &str) -> bool {
        let is_new = !self.absences().has_given_up(name_of(key));
        is_new && !matches!(self.data.get(key).await, Ok(_) | Err(StoreError::Unreadable(..)))
    }

    fn absences(&self) -> MutexGuard<'_, Absences> {
        self.absences.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// How long a file may stay away before it is skipped. That must end before the run gives up.
pub(crate) fn wait_for_missing(plan: &RunPlan) -> Duration {
    WAIT_FOR_MISSING.min(plan.store_timeout / 2)
}

/// Whether so many `missing` files, of those that are `spread` over the corpus, are an outage.
pub(crate) fn is_outage_among(missing: usize, spread: usize) -> bool {
    missing >= OUTAGE_SPREAD.max(spread.div_ceil(4))
}

fn away() -> String {
    "the store seems to be down or unmounted".into()
}

fn found_with(key: &str, what: &str) -> String {
    let key = name_of(key);
    format!("the coordinator finds {key} with {what}; check this worker's credentials and mounts")
}
