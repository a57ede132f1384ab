//! What a write must still do after its caller has given up on it, so that it leaves nothing behind.

use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinHandle;
use tracing::Instrument;

/// How long chores may hold up a call that has failed or been stopped.
pub(super) const CHORES_WITHIN: Duration = Duration::from_secs(5);

/// The chores of the stores that share a copy of this. Each holds a receiver.
#[derive(Clone, Debug, Default)]
pub struct Chores(watch::Sender<()>);

impl Chores {
    /// Counts as a chore for as long as it lives.
    pub(super) fn begin(&self) -> watch::Receiver<()> {
        self.0.subscribe()
    }

    /// Runs `work` to its end, also if the handle is dropped.
    pub(super) fn spawn<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> JoinHandle<T> {
        let chore = self.begin();
        tokio::spawn(async move { (work.await, chore).0 }.in_current_span())
    }

    /// Gives the writes that were dropped half way a few seconds to clean up. A process that ends
    /// without this may leave half a file, or the parts of an upload.
    pub async fn finish(&self) {
        let _ = tokio::time::timeout(CHORES_WITHIN, self.0.closed()).await;
    }
}
