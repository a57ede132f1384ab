//! What a write must still do after its caller has given up on it, so that it leaves nothing behind.

use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinHandle;
use tracing::Instrument;

use super::Store;
use crate::Pool;

/// How long chores may hold up a call that has failed or been stopped.
pub(super) const CHORES_WITHIN: Duration = Duration::from_secs(5);

/// The chores of the threads that share a [`Pool`]. Each holds a receiver.
#[derive(Clone, Default)]
pub(crate) struct Chores(watch::Sender<()>);

/// Counts as a chore for as long as it lives.
pub(super) struct Chore {
    _counted: watch::Receiver<()>,
}

impl Chore {
    pub fn new() -> Self {
        Self { _counted: Pool::current().chores.0.subscribe() }
    }

    /// Runs `work` to its end, also if the handle is dropped.
    pub fn spawn<T: Send + 'static>(
        work: impl Future<Output = T> + Send + 'static,
    ) -> JoinHandle<T> {
        let chore = Self::new();
        tokio::spawn(async move { (work.await, chore).0 }.in_current_span())
    }
}

impl Store {
    /// Gives the writes that were dropped half way a few seconds to clean up. A process that ends
    /// without this may leave half a file, or the parts of an upload.
    pub async fn finish_chores() {
        let _ = tokio::time::timeout(CHORES_WITHIN, Pool::current().chores.0.closed()).await;
    }
}
