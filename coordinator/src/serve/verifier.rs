//! The coordinator's own look at the data. One worker's word never costs a sample.

use std::time::{Duration, Instant};

use ocdl_data::{Doubt, Fingerprint, Inventory, Manifest, Skipping, Store, name_of};
use ocdl_proto::SampleRemark;

use crate::RunPlan;
use crate::record::checkpoint::Header;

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
    pub inventory: Inventory,
    skipping: Skipping,
    fingerprint: tokio::sync::Mutex<(Fingerprint, Instant)>,
}

impl Verifier {
    pub fn new(plan: &RunPlan, header: &Header, data: Store, manifest: Manifest) -> Self {
        let inventory = Inventory::new(&data, &manifest);
        inventory.note_skipped(header.ledger.skipped.keys().cloned());
        let fingerprint = (header.fingerprint.clone(), Instant::now()).into();
        // The hub tries whole tasks again, on any worker.
        Self {
            data: data.without_waiting(),
            manifest,
            inventory,
            skipping: plan.search.patience.skipping,
            fingerprint,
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

    /// Checks a `remark` on `image`.
    pub async fn confirm(&self, image: usize, remark: &SampleRemark) -> Result<(), NoSkip> {
        let Some(reason) = remark.reason() else { return Ok(()) };
        let result = match *remark {
            SampleRemark::Unusable { size, checksum, .. } => {
                self.confirm_unusable(self.manifest.address(image), size, checksum).await
            }
            _ => self.inventory.confirm_gone(image).await.map_err(|doubt| match doubt {
                Doubt::Found(size) => {
                    found_with(self.manifest.key(image), &format!("{size} bytes"))
                }
                doubt => doubt.to_string(),
            }),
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
        let found = self.data.get(key).await.map_err(|_| Doubt::StoreIsDown.to_string())?.size();
        if found != size {
            return Err(found_with(key, &format!("{found} bytes")));
        }
        if checksum.is_some() && ocdl_proto::checksum(&self.data, key).await.ok() != checksum {
            return Err(found_with(key, "other contents"));
        }
        match self.inventory.is_recovering() {
            true => Err("files are still coming back".into()),
            false => Ok(()),
        }
    }
}

fn found_with(key: &str, what: &str) -> String {
    let key = name_of(key);
    format!("the coordinator finds {key} with {what}; check this worker's credentials and mounts")
}
