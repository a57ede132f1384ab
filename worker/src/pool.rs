//! The bridge from async code to the rayon pool.

use tokio::sync::oneshot;

/// Runs `work` on the global rayon pool, unless the future is dropped before its turn comes.
pub async fn on_pool<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    let (sender, receiver) = oneshot::channel();
    let span = tracing::Span::current();
    rayon::spawn_fifo(move || {
        if !sender.is_closed() {
            drop(sender.send(span.in_scope(work)));
        }
    });
    receiver.await.expect("a panic on the pool aborts the process")
}
