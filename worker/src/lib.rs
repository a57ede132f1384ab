//! The worker: fetches the images of a task, codes them, and contributes their summed statistics.
//!
//! Nothing that a worker keeps between tasks affects a result. [`Worker::serve`] runs one session over any pair of
//! streams, and [`Worker::join`] runs sessions over gRPC until the run is over.

mod corpus;
mod prefetch;
mod remote;
mod sample;
mod session;
mod task;

pub use remote::WorkerError;
pub use session::{Ending, Worker};

/// Runs `work` on the current [`Pool`](ocdl_data::Pool), unless the future is dropped before its
/// turn comes.
pub async fn on_pool<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    ocdl_data::Pool::current().run(work).await
}
