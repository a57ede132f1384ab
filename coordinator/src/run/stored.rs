//! What a run folder holds, and whether a plan may go on from it.

use std::sync::Arc;

use ocdl_data::{Fingerprint, Manifest, Printable, Store, StoreError, name_of};
use ocdl_settings::flag::DATA;
use ocdl_settings::{Location, RunSettings};
use serde::Deserialize;

use super::checkpointer::{Choice, Resumption, Stage};
use super::{layout, verdict};
use crate::record::checkpoint::{Checkpoint, CheckpointError, Header};
use crate::serve::phase::Phase;
use crate::{DICTIONARY_FILE, RECORD_FILE, RunError, RunPlan};

/// A run folder as it was found.
#[derive(Default)]
pub(super) struct Findings {
    /// The checkpoint to go on from, unless a new run may begin.
    pub state: Option<Checkpoint>,
    pub newest: Option<u64>,
    /// See [`Resumption::furthest`].
    pub furthest: u64,
    /// The last header of a run that gave the folder up.
    pub released: Option<Header>,
}

/// How the last invocation left a run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ended {
    Finished,
    /// On something in its data.
    Failed,
    Otherwise,
}

impl Ended {
    pub async fn of(folder: &Store) -> Result<Self, StoreError> {
        #[derive(Deserialize)]
        struct Record {
            state: String,
        }
        let record = folder.read(RECORD_FILE).await?;
        Ok(match record.and_then(|file| serde_json::from_slice(&file).ok()) {
            Some(Record { state }) if state == Phase::Finished.name() => Self::Finished,
            Some(Record { state }) if state == Phase::Failed(String::new()).name() => Self::Failed,
            _ => Self::Otherwise,
        })
    }
}

impl Findings {
    pub async fn load(folder: &Store, plan: &RunPlan) -> Result<Self, RunError> {
        let unresumable = |reason: String| RunError::Unresumable(plan.out.clone(), reason);
        let numbers = layout::checkpoints(folder).await?;
        let mut stored = Self { newest: numbers.last().copied(), ..Self::default() };
        let has_dictionary = folder.read(DICTIONARY_FILE).await?.is_some();
        let mut resumption = Resumption::new(has_dictionary);
        for key in numbers.into_iter().rev().map(layout::checkpoint_key) {
            let file =
                unless_deleted(folder, &key, || async { folder.get(&key).await?.bytes().await })
                    .await?;
            let state = match Checkpoint::decode(&file.unwrap_or_default()) {
                Ok(state) => Arc::new(state),
                Err(CheckpointError::Damaged) => {
                    tracing::warn!("{key} is damaged; trying the checkpoint before it");
                    continue;
                }
                Err(newer) => return Err(unresumable(format!("{key}: {newer}"))),
            };
            let (header, total) =
                (&state.header, plan.options.total_samples(state.header.images).unwrap_or(0));
            match resumption.consider(state.mark(), header.folder_state, total) {
                Choice::Afresh => stored.released = Some(header.clone()),
                // Format 1 also saved the last step of a run that failed on it.
                Choice::Resume
                    if header.ledger.samples == total && verdict::judge(header, true).is_err() =>
                {
                    continue;
                }
                Choice::Resume => stored.state = Some(Arc::unwrap_or_clone(state)),
                Choice::Older => continue,
            }
            break;
        }
        stored.furthest = resumption.furthest;
        let is_new = stored.state.is_none();
        if is_new && stored.newest.is_some() && stored.released.is_none() {
            return Err(unresumable("no checkpoint is intact".into()));
        }
        if is_new && has_dictionary {
            return Err(unresumable("it has a dictionary but no checkpoints".into()));
        }
        if stored.newest.is_none()
            && let Some(name) = layout::foreign_file(folder).await?
        {
            return Err(RunError::Occupied(plan.out.join(name)));
        }
        Ok(stored)
    }
}

/// Reads `key` by an `attempt`. It is not found only if a listing does not show it either.
async fn unless_deleted<T, F>(
    folder: &Store,
    key: &str,
    attempt: impl Fn() -> F,
) -> Result<Option<T>, StoreError>
where
    F: Future<Output = Result<T, StoreError>>,
{
    let read = || async {
        match attempt().await {
            Err(StoreError::NotFound(file)) if layout::is_listed(folder, key).await? => {
                Err(StoreError::Unavailable(file, "it is listed, and not found".into()))
            }
            Err(StoreError::NotFound(_)) => Ok(None),
            result => result.map(Some),
        }
    };
    folder.outlast(read).await
}

pub(super) async fn load_manifest(folder: &Store, checksum: u32) -> Result<Manifest, RunError> {
    let key = layout::manifest_key(checksum);
    match unless_deleted(folder, &key, || Manifest::load(folder, &key, checksum)).await?.flatten() {
        Some(manifest) if !manifest.is_empty() => Ok(manifest),
        _ => Err(RunError::Unresumable(
            folder.root().clone(),
            format!("{key} is missing or damaged"),
        )),
    }
}

/// Refuses changed settings. DATA may change if its files are the same, and `header` then follows it.
/// Returns the data, and its fingerprint now.
pub(super) async fn find_data(
    plan: &RunPlan,
    settings: RunSettings,
    header: &mut Header,
    manifest: &Manifest,
) -> Result<(Store, Fingerprint), RunError> {
    let (was, is) = (&header.settings.source, &settings.source);
    let has_moved = was.data != is.data;
    let mut in_place = settings.clone();
    in_place.source.data = was.data.clone();
    if has_moved && was.selection.manifest.is_some() == is.selection.manifest.is_some() {
        in_place.source.selection.manifest.clone_from(&was.selection.manifest);
    }
    if let Some(difference) = in_place.difference_from(&header.settings) {
        return Err(RunError::Changed(plan.out.clone(), Printable(difference).to_string()));
    }

    let root = if has_moved { moved_root(header, &is.data) } else { header.root.clone() };
    let data = plan.search.open(&root)?;
    // Data that has not moved need not be there yet, nor at all if the run is done.
    let looked_at = if has_moved { data.clone() } else { data.without_waiting() };
    let found = Fingerprint::take(&looked_at, manifest.spread()).await;
    let differing =
        header.fingerprint.difference_from(&found).map(|key| data.root().join(name_of(key)));
    if has_moved && !header.fingerprint.is_confirmed_by(&found) {
        let reason = match differing {
            Some(file) => format!("{file} has other contents"),
            None if header.fingerprint.keys().len() == 0 => {
                "the run is too old to know its files by their contents".into()
            }
            None => "its files cannot be read".into(),
        };
        let change = format!("{DATA} was {} and is now {}, where {reason}", was.data, is.data);
        return Err(RunError::OtherData(plan.out.clone(), Printable(change).to_string()));
    }
    if has_moved {
        tracing::info!("the data has moved to {}", Printable(&is.data));
    }
    (header.settings, header.root) = (settings, data.root().clone());
    Ok((data, found))
}

/// The keys of a corpus that is a single file are relative to its folder.
fn moved_root(header: &Header, data: &Location) -> Location {
    let folder = data.split().filter(|_| header.root != header.settings.source.data);
    folder.map_or_else(|| data.clone(), |(folder, _)| folder)
}
