//! Waiting for a store to come back.

use std::time::{Duration, Instant};

use ocdl_data::Printable;

use crate::RunError;

const RETRY_AFTER: Duration = Duration::from_secs(2);

/// Repeats `attempt` for up to `limit`, as long as it fails for a reason that may pass.
pub(super) async fn patiently<T, F: Future<Output = Result<T, RunError>>>(
    limit: Duration,
    mut attempt: impl FnMut() -> F,
) -> Result<T, RunError> {
    let started = Instant::now();
    loop {
        match attempt().await {
            Err(error) if error.is_transient() && started.elapsed() < limit => {
                tracing::warn!("{}; trying again for up to {limit:?}", Printable(error));
                tokio::time::sleep(RETRY_AFTER).await;
            }
            result => return result,
        }
    }
}
