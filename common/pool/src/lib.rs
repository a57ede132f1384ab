//! The bridge from async code to the threads that compute.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard};

use tokio::sync::oneshot;

type Job = Box<dyn FnOnce() + Send>;

/// A pool thread that waits inside one job starts on any other that rayon holds. So rayon gets one
/// job for each thread, and the rest wait here, where they take no memory.
#[derive(Default)]
struct Queue {
    begun: usize,
    waiting: VecDeque<Job>,
    /// These begin when no other job waits, or as soon as their result is wanted.
    deferred: VecDeque<(Arc<AtomicBool>, Job)>,
}

impl Queue {
    fn pop(&mut self) -> Option<Job> {
        let wanted = self.deferred.iter().position(|(wanted, _)| wanted.load(Relaxed));
        match wanted.or(self.waiting.is_empty().then_some(0)) {
            Some(index) => self.deferred.remove(index).map(|(_, job)| job),
            None => self.waiting.pop_front(),
        }
    }
}

/// Threads that compute: rayon's global ones, or some of its own. A forked process needs the
/// latter, since it inherits the global pool without its threads.
#[derive(Clone)]
pub struct Pool {
    own: Option<Arc<rayon::ThreadPool>>,
    queue: Arc<Mutex<Queue>>,
}

thread_local! {
    static ENTERED: RefCell<Option<Pool>> = const { RefCell::new(None) };
}

impl Pool {
    /// Starts a pool of its own `threads`.
    pub fn new(threads: usize) -> std::io::Result<Self> {
        let own = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        Ok(Self::of(Some(own.map_err(std::io::Error::other)?.into())))
    }

    fn of(own: Option<Arc<rayon::ThreadPool>>) -> Self {
        Self { own, queue: Arc::default() }
    }

    /// The pool that this thread has entered, or else the global one.
    pub fn current() -> Self {
        static GLOBAL: LazyLock<Pool> = LazyLock::new(|| Pool::of(None));
        ENTERED.with_borrow(Option::clone).unwrap_or_else(|| GLOBAL.clone())
    }

    /// Makes this the calling thread's pool from now on. All threads of a runtime should do so.
    pub fn enter(&self) {
        ENTERED.set(Some(self.clone()));
    }

    /// The number of its threads.
    pub fn threads(&self) -> usize {
        self.own.as_ref().map_or_else(rayon::current_num_threads, |own| own.current_num_threads())
    }

    /// Waits for `work`, whose parallel parts run on this pool.
    pub fn install<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let span = tracing::Span::current();
        match &self.own {
            Some(own) => own.install(|| span.in_scope(work)),
            None => work(),
        }
    }

    /// Runs `work`, unless the future is dropped before its turn comes.
    pub async fn run<T: Send + 'static>(self, work: impl FnOnce() -> T + Send + 'static) -> T {
        self.submit(|queue, job| queue.waiting.push_back(job), work).await
    }

    /// Does that when a thread has nothing else to do, or once the result is `wanted`.
    pub async fn run_when_idle<T: Send + 'static>(
        self,
        wanted: Arc<AtomicBool>,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> T {
        self.submit(|queue, job| queue.deferred.push_back((wanted, job)), work).await
    }

    async fn submit<T: Send + 'static>(
        self,
        enqueue: impl FnOnce(&mut Queue, Job),
        work: impl FnOnce() -> T + Send + 'static,
    ) -> T {
        let (sender, receiver) = oneshot::channel();
        let span = tracing::Span::current();
        let job = move || {
            if !sender.is_closed() {
                drop(sender.send(span.in_scope(work)));
            }
        };
        enqueue(&mut self.queue(), Box::new(job));
        self.begin_next();
        receiver.await.expect("a panic on the pool aborts the process")
    }

    fn begin_next(&self) {
        let mut queue = self.queue();
        if queue.begun < self.threads()
            && let Some(job) = queue.pop()
        {
            queue.begun += 1;
            let pool = self.clone();
            let run = move || {
                job();
                pool.queue().begun -= 1;
                pool.begin_next();
            };
            match &self.own {
                Some(own) => own.spawn(run),
                None => rayon::spawn(run),
            }
        }
    }

    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().expect("no job runs under the lock")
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
        for pool in [Pool::current(), Pool::new(3).unwrap()] {
            let limit = pool.threads();
            let jobs = (0..8 * limit).map(|_| pool.clone().run(job));
            let at_once = futures::future::join_all(jobs).await;
            assert!(at_once.iter().all(|&count| count <= limit), "{at_once:?}");
            assert_eq!(pool.run(rayon::current_num_threads).await, limit);
        }
    }
}
