//! Where a run is in its life.

use ocdl_proto::Directive;
use tokio::sync::mpsc;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Phase {
    Training,
    Finished,
    /// This coordinator is going, and another may carry on.
    Stopped,
    Failed(String),
}

impl Phase {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Training => "training",
            Self::Finished => "finished",
            Self::Stopped => "stopped",
            Self::Failed(_) => "failed",
        }
    }

    /// Tells a worker that the run is over, if it is and the worker is still there.
    pub fn announce(&self, outbox: &mpsc::Sender<Directive>) {
        let result = match self {
            Self::Training | Self::Stopped => return,
            Self::Finished => Ok(()),
            Self::Failed(reason) => Err(reason.clone()),
        };
        let _ = outbox.try_send(Directive::Finish(result));
    }
}
