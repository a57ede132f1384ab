//! Making sure that this worker reads the same files as the coordinator.

use std::time::{Duration, Instant};

use ocdl_data::{Fingerprint, Printable, Store, name_of};
use ocdl_proto::{Failure, SampleRemark, Task};
use tokio::sync::Mutex;

/// Tasks arrive in bursts, and one look at the files does for a burst.
const LOOK_AGAIN_AFTER: Duration = Duration::from_millis(100);

pub(crate) struct CorpusCheck {
    store: Store,
    expected: Fingerprint,
    /// What was last found, and when.
    found: Mutex<Option<(Fingerprint, Instant)>>,
}

impl CorpusCheck {
    pub fn new(store: Store, expected: Fingerprint) -> Self {
        Self { store, expected, found: Mutex::default() }
    }

    /// Fails while a file differs. Files that are out of reach are for the task to report, and are
    /// looked at again until enough have been seen.
    pub async fn verify(&self) -> Result<(), Failure> {
        let mut last = self.found.lock().await;
        let holds = |(found, at): &(Fingerprint, Instant)| {
            self.expected.is_confirmed_by(found) || at.elapsed() < LOOK_AGAIN_AFTER
        };
        let earlier = last.take();
        let is_first = earlier.is_none();
        let (found, _) = last.insert(match earlier.filter(holds) {
            Some(earlier) => earlier,
            None => (Fingerprint::take(&self.store, self.expected.keys()).await, Instant::now()),
        });
        let Some(key) = self.expected.difference_from(found) else { return Ok(()) };
        let reason = format!(
            "{} is not the file that the coordinator finds; check this worker's --data-root and mounts",
            self.store.root().join(name_of(key))
        );
        if is_first {
            tracing::warn!("{}", Printable(&reason));
        }
        Err(Failure::Other(reason))
    }

    /// Lets the coordinator check that the files which were unusable here are the ones that it has.
    pub async fn add_checksums(
        &self,
        task: &Task,
        remarks: &mut [(usize, SampleRemark)],
    ) -> Result<(), Failure> {
        for (position, remark) in remarks {
            if let SampleRemark::Unusable { checksum, .. } = remark
                && self.expected.keys().len() > 0
            {
                let found = ocdl_proto::checksum(&self.store, &task.samples[*position].key).await;
                *checksum = Some(found.map_err(|error| Failure::Other(error.to_string()))?);
            }
        }
        Ok(())
    }
}
