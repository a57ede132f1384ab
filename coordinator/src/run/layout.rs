//! The names in a run folder, and which of them are ocdl's to write.

use ocdl_data::{Store, StoreError};
use ocdl_settings::RunSettings;

/// The name of the dictionary in a run folder.
pub const DICTIONARY_FILE: &str = "dictionary.npy";
/// The name of the settings and counts in a run folder.
pub const RECORD_FILE: &str = "run.json";
pub(super) const PICTURE_FILE: &str = "dictionary.png";
pub(super) const REPORT_FILE: &str = "report.html";
pub(super) const METRICS_FILE: &str = "metrics.jsonl";
pub(super) const SKIPPED_FILE: &str = "skipped.jsonl";
/// The names of all that a run writes beside its checkpoints.
pub const RUN_FILES: &[&str] =
    &[DICTIONARY_FILE, RECORD_FILE, PICTURE_FILE, REPORT_FILE, METRICS_FILE, SKIPPED_FILE];
pub(super) const CHECKPOINTS: &str = "checkpoints";
const KEPT: &str = "dictionaries";

pub(super) fn checkpoint_key(number: u64) -> String {
    format!("{CHECKPOINTS}/{number:08}.ckpt")
}

pub(super) fn manifest_key(checksum: u32) -> String {
    format!("{CHECKPOINTS}/manifest-{checksum:08x}.txt")
}

pub(super) fn stamps_key(checksum: u32) -> String {
    format!("{CHECKPOINTS}/stamps-{checksum:08x}.bin")
}

pub(super) fn kept_key(samples: u64) -> String {
    format!("{KEPT}/{samples:08}.npy")
}

fn number_of(name: &str) -> Option<u64> {
    name.strip_suffix(".ckpt")?.parse::<u32>().ok().map(u64::from)
}

/// The numbers of the checkpoints, in order.
pub(super) async fn checkpoints(store: &Store) -> Result<Vec<u64>, StoreError> {
    let keys = store.keys(CHECKPOINTS).await?;
    let mut numbers: Vec<u64> = keys.iter().filter_map(|key| number_of(key)).collect();
    numbers.sort_unstable();
    Ok(numbers)
}

/// Whether a listing shows the `key` of a checkpoint or a manifest.
pub(super) async fn is_listed(store: &Store, key: &str) -> Result<bool, StoreError> {
    Ok(store.keys(CHECKPOINTS).await?.iter().any(|name| format!("{CHECKPOINTS}/{name}") == key))
}

/// Whether a run has written its record to `folder`.
pub async fn is_run_folder(folder: &Store) -> Result<bool, StoreError> {
    Ok(folder.read(RECORD_FILE).await?.is_some_and(|bytes| RunSettings::of_record(&bytes).is_ok()))
}

/// In a folder without checkpoints, a file that a run would replace although no run wrote it.
pub(super) async fn foreign_file(store: &Store) -> Result<Option<&'static str>, StoreError> {
    if is_run_folder(store).await? {
        return Ok(None);
    }
    for &name in RUN_FILES {
        match store.get(name).await {
            Err(StoreError::NotFound(_)) => {}
            result => return result.map(|_| Some(name)),
        }
    }
    Ok(None)
}

/// Only the run that has claimed the folder may do this, since another's writes may be under way.
pub(super) async fn remove_leftovers(store: &Store) {
    store.remove_leftovers("", |name| RUN_FILES.contains(&name)).await;
    let is_own = |name: &str| {
        number_of(name).is_some() || name.starts_with("manifest-") || name.starts_with("stamps-")
    };
    store.remove_leftovers(CHECKPOINTS, is_own).await;
    let is_kept = |name: &str| name.trim_end_matches(".npy").parse::<u64>().is_ok();
    store.remove_leftovers(KEPT, is_kept).await;
}
