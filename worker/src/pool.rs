//! The bridge from async code to the rayon pool.

use std::sync::LazyLock;

use tokio::sync::{Semaphore, oneshot};

/// Enough that a thread which finishes a job finds another.
const JOBS_PER_THREAD: usize = 2;

/// A pool thread that waits inside one job starts on any other that is queued. Jobs therefore wait
/// here instead, where they cannot all be begun, and take their memory, at once.
static TURNS: LazyLock<Semaphore> =
    LazyLock::new(|| Semaphore::new(JOBS_PER_THREAD * rayon::current_num_threads()));

/// Runs `work` on the global rayon pool, unless the future is dropped before its turn comes.
pub async fn on_pool<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    let turn = TURNS.acquire().await.expect("never closed");
    let (sender, receiver) = oneshot::channel();
    let span = tracing::Span::current();
    rayon::spawn_fifo(move || {
        let _turn = turn;
        if !sender.is_closed() {
            drop(sender.send(span.in_scope(work)));
        }
    });
    receiver.await.expect("a panic on the pool aborts the process")
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};
    use std::time::Duration;

    use super::*;

    #[tokio::test]
    async fn jobs_that_wait_on_the_pool_do_not_pile_up() {
        static BEGUN: AtomicUsize = AtomicUsize::new(0);
        let job = || {
            let at_once = BEGUN.fetch_add(1, Ordering::SeqCst) + 1;
            std::thread::sleep(Duration::from_millis(2));
            rayon::yield_now();
            BEGUN.fetch_sub(1, Ordering::SeqCst);
            at_once
        };
        let limit = JOBS_PER_THREAD * rayon::current_num_threads();
        let at_once = futures::future::join_all((0..8 * limit).map(|_| on_pool(job))).await;
        assert!(at_once.iter().all(|&count| count <= limit), "{at_once:?}");
    }
}
