//! The bridge from async code to the rayon pool.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard};

use tokio::sync::oneshot;

type Job = Box<dyn FnOnce() + Send>;

/// A pool thread that waits inside one job starts on any other that rayon holds. So rayon gets one
/// job for each thread, and the rest wait here, where they take no memory.
struct Queue {
    begun: usize,
    waiting: VecDeque<Job>,
    /// These begin only when no other job waits.
    deferred: VecDeque<Job>,
}

fn queue() -> MutexGuard<'static, Queue> {
    static QUEUE: Mutex<Queue> =
        Mutex::new(Queue { begun: 0, waiting: VecDeque::new(), deferred: VecDeque::new() });
    QUEUE.lock().expect("no job runs under the lock")
}

/// Runs `work` on the global rayon pool, unless the future is dropped before its turn comes.
pub async fn on_pool<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    submit(|queue| &mut queue.waiting, work).await
}

/// Does what [`on_pool`] does, when a thread has nothing else to do.
pub(crate) async fn when_idle<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    submit(|queue| &mut queue.deferred, work).await
}

async fn submit<T: Send + 'static>(
    line: fn(&mut Queue) -> &mut VecDeque<Job>,
    work: impl FnOnce() -> T + Send + 'static,
) -> T {
    let (sender, receiver) = oneshot::channel();
    let span = tracing::Span::current();
    line(&mut queue()).push_back(Box::new(move || {
        if !sender.is_closed() {
            drop(sender.send(span.in_scope(work)));
        }
    }));
    begin_next();
    receiver.await.expect("a panic on the pool aborts the process")
}

fn begin_next() {
    let mut state = queue();
    if state.begun < rayon::current_num_threads()
        && let Some(job) = state.waiting.pop_front().or_else(|| state.deferred.pop_front())
    {
        state.begun += 1;
        rayon::spawn(|| {
            job();
            queue().begun -= 1;
            begin_next();
        });
    }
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
        let limit = rayon::current_num_threads();
        let at_once = futures::future::join_all((0..8 * limit).map(|_| on_pool(job))).await;
        assert!(at_once.iter().all(|&count| count <= limit), "{at_once:?}");
    }
}
