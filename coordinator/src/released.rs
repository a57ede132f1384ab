//! Released items that others have replaced.

#![allow(deprecated)]

use std::sync::Arc;

use futures::{Stream, StreamExt, future, stream};
use ocdl_proto::{Directive, Order, Report, WorkerReport};
use tokio::sync::mpsc;

use crate::Hub;

impl Hub {
    /// Starts a session for a worker in this process, and returns its ends of the two streams.
    #[deprecated(since = "0.3.0", note = "use `Hub::local_session`")]
    pub fn attach(
        self: &Arc<Self>,
    ) -> (impl Stream<Item = Directive> + use<>, mpsc::Sender<Report>) {
        let (sender, mut receiver) = mpsc::channel::<Report>(4);
        let reports = stream::poll_fn(move |context| receiver.poll_recv(context));
        (self.open_session(reports.map(WorkerReport::from)).0, sender)
    }

    /// Does that for a worker that sends full statistics and reads nothing ahead.
    #[deprecated(since = "0.2.0", note = "use `Hub::local_session`")]
    pub fn connect(self: &Arc<Self>) -> (impl Stream<Item = Order> + use<>, mpsc::Sender<Report>) {
        let (directives, sender) = self.attach();
        (directives.map(Order::from_directive).filter_map(future::ready), sender)
    }
}
