//! Released items that others have replaced.

#![allow(deprecated)]

use futures::{Stream, StreamExt};
use ocdl_data::Pool;
use ocdl_proto::{Directive, Report, WorkerReport};
use tokio::sync::mpsc;

use crate::{Ending, Worker};

impl Worker {
    /// Asks for work through `reports`, and carries out `directives` until they end.
    #[deprecated(since = "0.3.0", note = "use `Worker::run_session`")]
    pub async fn serve(
        &self,
        directives: impl Stream<Item = impl Into<Directive>>,
        reports: mpsc::Sender<Report>,
    ) -> Ending {
        let (sender, mut receiver) = mpsc::channel::<WorkerReport>(1);
        tokio::spawn(async move {
            while let Some(report) = receiver.recv().await
                && reports.send(report.into()).await.is_ok()
            {}
        });
        self.run_session(directives.map(Into::into), sender).await
    }
}

/// Runs `work` on the current [`Pool`], unless the future is dropped before its turn comes.
#[deprecated(since = "0.3.0", note = "use `Pool::current().run(work)`")]
pub async fn on_pool<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    Pool::current().run(work).await
}
