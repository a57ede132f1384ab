//! The worker: fetches the images of a task, codes them, and contributes their summed statistics.
//!
//! Nothing that a worker keeps between tasks affects a result. [`Worker::serve`] runs one session over any pair of
//! streams, and [`Worker::join`] runs sessions over gRPC until the run is over.

mod corpus;
mod pool;
mod prefetch;
mod remote;
mod sample;
mod session;
mod task;

pub use pool::on_pool;
pub use remote::WorkerError;
pub use session::{Ending, Worker};
