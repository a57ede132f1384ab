//! The time between opening the ports and opening the run, which a long listing can make hours.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use crate::Hub;

/// Most runs open within this, and a client waits twice as long for an answer.
const WAIT: Duration = Duration::from_secs(5);

/// The hub of a run that may not be open yet.
#[derive(Clone, Default)]
pub(super) struct AwaitedHub(watch::Sender<Option<Arc<Hub>>>);

impl AwaitedHub {
    pub fn set(&self, hub: Arc<Hub>) {
        self.0.send_replace(Some(hub));
    }

    /// The hub, if it is there now or within a few seconds.
    pub async fn soon(&self) -> Option<Arc<Hub>> {
        let mut changes = self.0.subscribe();
        let hub = tokio::time::timeout(WAIT, changes.wait_for(Option::is_some)).await;
        hub.ok()?.ok()?.clone()
    }
}
