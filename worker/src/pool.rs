//! The bridge from async code to the rayon pool.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};

use tokio::sync::oneshot;

type Job = Box<dyn FnOnce() + Send>;

/// A pool thread that waits inside one job starts on any other that rayon holds. So rayon gets one
/// job for each thread, and the rest wait here, where they take no memory.
struct Queue {
    begun: usize,
    waiting: VecDeque<Job>,
    /// These begin when no other job waits, or as soon as their result is wanted.
    deferred: VecDeque<(Wanted, Job)>,
}

/// Set once something waits for a deferred job.
pub(crate) type Wanted = Arc<AtomicBool>;

impl Queue {
    fn pop(&mut self) -> Option<Job> {
        let wanted = self.deferred.iter().position(|(wanted, _)| wanted.load(Relaxed));
        match wanted.or(self.waiting.is_empty().then_some(0)) {
            Some(index) => self.deferred.remove(index).map(|(_, job)| job),
            None => self.waiting.pop_front(),
        }
    }
}

fn queue() -> MutexGuard<'static, Queue> {
    static QUEUE: Mutex<Queue> =
        Mutex::new(Queue { begun: 0, waiting: VecDeque::new(), deferred: VecDeque::new() });
    QUEUE.lock().expect("no job runs under the lock")
}

/// Runs `work` on the global rayon pool, unless the future is dropped before its turn comes.
pub async fn on_pool<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    submit(|job| queue().waiting.push_back(job), work).await
}

/// Does what [`on_pool`] does, when a thread has nothing else to do or the result is `wanted`.
pub(crate) async fn when_idle<T: Send + 'static>(
    wanted: Wanted,
    work: impl FnOnce() -> T + Send + 'static,
) -> T {
    submit(|job| queue().deferred.push_back((wanted, job)), work).await
}

async fn submit<T: Send + 'static>(
    enqueue: impl FnOnce(Job),
    work: impl FnOnce() -> T + Send + 'static,
) -> T {
    let (sender, receiver) = oneshot::channel();
    let span = tracing::Span::current();
    enqueue(Box::new(move || {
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
        && let Some(job) = state.pop()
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

    #[test]
    fn a_deferred_job_goes_last_unless_it_is_wanted() {
        let (sender, order) = std::sync::mpsc::channel();
        let job = |name: char| -> Job {
            let sender = sender.clone();
            Box::new(move || sender.send(name).unwrap())
        };
        let deferred =
            [('c', false), ('a', true)].map(|(name, is)| (Arc::new(is.into()), job(name)));
        let mut queue = Queue { begun: 0, waiting: [job('b')].into(), deferred: deferred.into() };
        std::iter::from_fn(|| queue.pop()).for_each(|job| job());
        assert_eq!(order.try_iter().collect::<String>(), "abc");
    }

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
