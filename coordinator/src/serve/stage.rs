//! What the ports have to offer before a run is open, which a long listing can put off for hours,
//! and after it has failed.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use crate::Hub;

/// Most runs open within this, and a client waits twice as long for an answer.
const WAIT: Duration = Duration::from_secs(5);

/// With neither of these, the run is still being opened.
#[derive(Clone, Default)]
pub(super) struct Stage {
    pub hub: Option<Arc<Hub>>,
    /// Why workers are to leave for good.
    pub dismissal: Option<String>,
}

#[derive(Clone, Default)]
pub(super) struct SharedStage(watch::Sender<Stage>);

impl SharedStage {
    pub fn open(&self, hub: Arc<Hub>) {
        self.0.send_modify(|stage| stage.hub = Some(hub));
    }

    pub fn dismiss(&self, reason: String) {
        self.0.send_modify(|stage| stage.dismissal = Some(reason));
    }

    /// The stage, after a few seconds if the run is still being opened.
    pub async fn soon(&self) -> Stage {
        let mut changes = self.0.subscribe();
        let has_news = |stage: &Stage| stage.hub.is_some() || stage.dismissal.is_some();
        let _ = tokio::time::timeout(WAIT, changes.wait_for(has_news)).await;
        self.0.borrow().clone()
    }
}
