//! Following a long call, and stopping it.

use std::fmt;
use std::ops::ControlFlow;
use std::sync::{Mutex, PoisonError};

use ocdl_data::Indexed;
use ocdl_proto::Status;
use tokio_util::sync::CancellationToken;

/// How far a call has come. It displays as one line, whose parts are separated by commas and go from
/// the most important to the least.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Progress {
    /// There is nothing to count.
    Busy,
    /// Archives or stacks are being indexed.
    Indexing(Indexed),
    /// A dictionary is being learned.
    Training(Box<Status>),
    /// The images of a corpus are being worked through.
    #[non_exhaustive]
    Images {
        /// Those that are dealt with, by this call or an earlier one.
        done: u64,
        /// All of them.
        total: u64,
        /// The rate of this call.
        per_second: f64,
    },
}

impl Progress {
    /// How much is done, from 0 to 1.
    pub fn share(&self) -> Option<f64> {
        match self {
            Self::Busy => None,
            Self::Indexing(indexed) => Some(indexed.share),
            Self::Training(status) => Some(status.samples as f64 / status.total_samples as f64),
            Self::Images { done, total, .. } => Some(*done as f64 / (*total).max(1) as f64),
        }
    }
}

impl fmt::Display for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = match *self {
            Self::Busy => vec![Some("working".into())],
            Self::Indexing(Indexed { files, share, images, .. }) => vec![
                Some(format!("indexing {files} files: {:.0} %", 100.0 * share)),
                Some(format!("{images} images")),
            ],
            Self::Training(ref status) => of_training(status),
            Self::Images { done, total, per_second } => vec![
                Some(format!("{done}/{total} images")),
                Some(format!("{per_second:.1}/s")),
                (per_second > 0.0).then(|| time_left((total - done) as f64 / per_second)),
            ],
        };
        f.write_str(&parts.into_iter().flatten().collect::<Vec<_>>().join(", "))
    }
}

fn of_training(status: &Status) -> Vec<Option<String>> {
    let is_training = status.state == "training";
    let is_working = is_training && status.workers > 0;
    vec![
        Some(format!("{}/{} samples", status.samples, status.total_samples)),
        (is_training && !is_working).then(|| "waiting for workers".into()),
        is_working.then(|| format!("{:.1}/s", status.samples_per_second)),
        status.seconds_left.filter(|_| is_working).map(time_left),
        (!is_training).then(|| format!("{:.1} s", status.seconds)),
        (status.skipped > 0).then(|| format!("{} files skipped", status.skipped)),
        status.test_functional.map(|value| format!("test {}", figure(value, 3))),
        status.functional.map(|value| format!("functional {}", figure(value, 3))),
    ]
}

/// A functional with so many `decimals`, unless the data's unit makes it tiny or huge.
pub(crate) fn figure(value: f64, decimals: usize) -> String {
    match value == 0.0 || (0.01..1e7).contains(&value) {
        true => format!("{value:.decimals$}"),
        false => format!("{value:.decimals$e}"),
    }
}

fn time_left(seconds: f64) -> String {
    match seconds {
        ..90.0 => format!("{seconds:.0}s left"),
        ..5400.0 => format!("{:.0}m left", seconds / 60.0),
        _ => format!("{:.1}h left", seconds / 3600.0),
    }
}

/// Is shown the progress of a call about twenty times a second, on the calling thread. A closure
/// will do, and `()` watches nothing.
pub trait Watch {
    /// Breaking makes the call end in good order, with [`ErrorKind::Stopped`](crate::ErrorKind).
    fn look(&mut self, progress: &Progress) -> ControlFlow<()>;
}

impl Watch for () {
    fn look(&mut self, _: &Progress) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }
}

impl<F: FnMut(&Progress) -> ControlFlow<()>> Watch for F {
    fn look(&mut self, progress: &Progress) -> ControlFlow<()> {
        self(progress)
    }
}

type Gauge = Box<dyn Fn() -> Progress + Send>;

/// What a call shares with the thread that watches it.
#[derive(Default)]
pub(crate) struct Monitor {
    pub stop: CancellationToken,
    gauge: Mutex<Option<Gauge>>,
}

impl Monitor {
    /// From now on, progress is read from `gauge`.
    pub fn follow(&self, gauge: impl Fn() -> Progress + Send + 'static) {
        *self.gauge.lock().unwrap_or_else(PoisonError::into_inner) = Some(Box::new(gauge));
    }

    pub fn follow_indexing(&self, indexing: ocdl_data::Indexing) {
        self.follow(move || indexing.now().map_or(Progress::Busy, Progress::Indexing));
    }

    pub fn progress(&self) -> Progress {
        let gauge = self.gauge.lock().unwrap_or_else(PoisonError::into_inner);
        gauge.as_ref().map_or(Progress::Busy, |gauge| gauge())
    }
}
