//! Keeping dictionaries from along a run.

use std::ops::Range;
use std::time::{Duration, Instant};

use ocdl_data::{Store, encode_dictionary};
use ocdl_math::Learner;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::{RETRY_AFTER, layout};
use crate::{Plan, RunError};

/// How long a write may hold up a stop.
const GRACE: Duration = Duration::from_secs(2);

/// Whether the step that took `samples` reached a multiple of [`Plan::keep_every`].
pub(super) fn is_due(plan: &Plan, samples: &Range<u64>) -> bool {
    plan.keep_every.is_some_and(|every| samples.end / every > samples.start / every)
}

/// This comes before any checkpoint of the same step, so a crash cannot leave a gap.
pub(super) async fn write(
    folder: &Store,
    plan: &Plan,
    learner: &Learner,
    stop: &CancellationToken,
) -> Result<(), RunError> {
    let (key, started) = (layout::kept_key(learner.samples()), Instant::now());
    let write = async {
        loop {
            match folder.put(&key, encode_dictionary(learner.dictionary()).into()).await {
                Err(error) if error.is_passing() && started.elapsed() < plan.store_timeout => {
                    sleep(RETRY_AFTER).await
                }
                result => return result,
            }
        }
    };
    tokio::select! {
        result = write => Ok(result?),
        () = async { stop.cancelled().await; sleep(GRACE).await } => Err(RunError::Stopped),
    }
}
