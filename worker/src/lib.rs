//! The worker: fetches the images of a task, codes them, and contributes their summed statistics.
//!
//! Nothing that a worker keeps between tasks affects a result. [`Worker::run_session`] runs one
//! session over any pair of streams, and [`Worker::join`] runs them over gRPC until the run is over.

mod corpus;
mod damped;
mod prefetch;
mod remote;
mod sample;
mod session;
mod task;

pub use remote::WorkerError;
pub use sample::observe;
pub use session::{Ending, Worker};
