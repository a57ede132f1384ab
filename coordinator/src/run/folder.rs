//! The checkpoints of a run folder, and the fence that they make.
//!
//! Checkpoints are numbered and written create-only. A coordinator claims the folder by writing the
//! next one, so any other finds its next number taken, or a higher one present, and stops.

use bytes::Bytes;
use ocdl_data::{Manifest, Store, StoreError};

use crate::RunError;
use crate::record::checkpoint::{Checkpoint, CheckpointError};

const CHECKPOINTS: &str = "checkpoints";
const KEPT: usize = 3;

pub(crate) struct Folder {
    pub store: Store,
    /// The checkpoints that existed when last listed, oldest first.
    numbers: Vec<u64>,
    /// A write that failed may still have happened, so it is repeated before any other.
    unconfirmed: Option<Bytes>,
}

fn checkpoint_key(number: u64) -> String {
    format!("{CHECKPOINTS}/{number:08}.ckpt")
}

fn manifest_key(checksum: u32) -> String {
    format!("{CHECKPOINTS}/manifest-{checksum:08x}.txt")
}

impl Folder {
    pub async fn open(store: Store) -> Result<Self, StoreError> {
        Ok(Self { numbers: list(&store).await?, store, unconfirmed: None })
    }

    /// The newest intact checkpoint from which `total`, given the image count, can be reached.
    pub async fn load(
        &self,
        total: impl Fn(u64) -> Option<u64>,
    ) -> Result<Option<Checkpoint>, RunError> {
        let unresumable = |reason: String| RunError::Unresumable(self.store.root().clone(), reason);
        for key in self.numbers.iter().rev().copied().map(checkpoint_key) {
            let bytes = self.store.read(&key).await?.unwrap_or_default();
            match Checkpoint::decode(&bytes) {
                Ok(Checkpoint { header, .. })
                    if header.cut_short && total(header.images) > Some(header.ledger.samples) => {}
                Ok(checkpoint) => return Ok(Some(checkpoint)),
                Err(CheckpointError::Damaged) => {
                    tracing::warn!("{key} is damaged; trying the checkpoint before it")
                }
                Err(newer) => return Err(unresumable(format!("{key}: {newer}"))),
            }
        }
        if self.numbers.is_empty() {
            Ok(None)
        } else {
            Err(unresumable("no checkpoint is intact".into()))
        }
    }

    pub async fn load_manifest(&self, checksum: u32) -> Result<Manifest, RunError> {
        let key = manifest_key(checksum);
        match Manifest::load(&self.store, &key, checksum).await {
            Ok(Some(manifest)) if !manifest.is_empty() => Ok(manifest),
            Ok(_) | Err(StoreError::NotFound(_)) => Err(RunError::Unresumable(
                self.store.root().clone(),
                format!("{key} is missing or damaged"),
            )),
            Err(error) => Err(error.into()),
        }
    }

    /// Stores the manifest, and returns its checksum.
    pub async fn save_manifest(&self, manifest: &Manifest) -> Result<u32, StoreError> {
        let checksum = manifest.checksum();
        manifest.save(&self.store, &manifest_key(checksum)).await.map(|()| checksum)
    }

    /// Writes the next checkpoint, and prunes old ones.
    pub async fn save(&mut self, checkpoint: &Checkpoint) -> Result<(), RunError> {
        self.confirm().await?;
        self.unconfirmed = Some(checkpoint.encode().into());
        self.confirm().await?;
        // Pruning frees old numbers, so a successful write does not prove ownership.
        self.check_fence().await?;
        while self.numbers.len() > KEPT {
            self.store.delete(&checkpoint_key(self.numbers[0])).await?;
            self.numbers.remove(0);
        }
        Ok(())
    }

    async fn confirm(&mut self) -> Result<(), RunError> {
        let Some(bytes) = self.unconfirmed.clone() else { return Ok(()) };
        let number = self.numbers.last().map_or(0, |last| last + 1);
        match self.store.create(&checkpoint_key(number), bytes).await {
            Err(StoreError::Exists(_)) => return Err(RunError::Fenced(self.store.root().clone())),
            result => result?,
        }
        self.numbers.push(number);
        self.unconfirmed = None;
        Ok(())
    }

    pub async fn check_fence(&mut self) -> Result<(), RunError> {
        self.confirm().await?;
        match list(&self.store).await?.last() > self.numbers.last() {
            true => Err(RunError::Fenced(self.store.root().clone())),
            false => Ok(()),
        }
    }

    /// Gives up the claim of a run that has saved no progress, so that other settings can be tried.
    pub async fn release(&mut self, manifest_checksum: u32) -> Result<(), RunError> {
        self.check_fence().await?;
        for number in self.numbers.drain(..) {
            self.store.delete(&checkpoint_key(number)).await?;
        }
        Ok(self.store.delete(&manifest_key(manifest_checksum)).await?)
    }
}

async fn list(store: &Store) -> Result<Vec<u64>, StoreError> {
    let number = |key: &String| key.strip_suffix(".ckpt")?.parse::<u32>().ok().map(u64::from);
    let mut numbers: Vec<u64> = store.keys(CHECKPOINTS).await?.iter().filter_map(number).collect();
    numbers.sort_unstable();
    Ok(numbers)
}
