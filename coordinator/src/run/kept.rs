//! Keeping dictionaries from along a run.

use std::ops::Range;
use std::time::Duration;

use bytes::Bytes;
use ocdl_data::Store;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::{layout, outputs};
use crate::record::learning::Learning;
use crate::{RunError, RunPlan};

/// How long a write may hold up a stop.
const GRACE: Duration = Duration::from_secs(2);

/// Whether the step that took `samples` reached a multiple of `keep_every`.
pub(super) fn is_due(plan: &RunPlan, samples: &Range<u64>) -> bool {
    plan.options.keep_every.is_some_and(|every| samples.end / every > samples.start / every)
}

/// This comes before any checkpoint of the same step, so a crash cannot leave a gap.
pub(super) async fn write(
    folder: &Store,
    learning: &Learning,
    stop: &CancellationToken,
) -> Result<(), RunError> {
    let key = layout::kept_key(learning.samples());
    let file = Bytes::from(outputs::dictionary_file(learning));
    tokio::select! {
        result = folder.put(&key, file) => Ok(result?),
        () = async { stop.cancelled().await; sleep(GRACE).await } => Err(RunError::Stopped),
    }
}
