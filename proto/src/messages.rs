//! What the coordinator and a worker say to each other, as checked values.

use std::sync::Arc;
use std::time::Duration;

use ocdl_data::{Digest, Fingerprint, Note, Store, StoreError};
use ocdl_math::{Dictionary, Evidence, Patterns, Simd, Statistics};
use ocdl_settings::{Location, Rate, RunSettings};

use crate::v1::{Damped, Hello, Prefetch, Sample, Tally};

/// The version of ocdl, which both sides must have.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Names what decides the last bits of a result: the release, the class of instruction set, and
/// any system but Linux, since each has its own sines and powers.
pub fn build_name(simd: Simd) -> String {
    use std::env::consts::{ARCH, OS};
    let name = format!("{VERSION} {ARCH} {}", simd.class());
    if OS == "linux" { name } else { format!("{name} {OS}") }
}

impl Hello {
    /// The worker's [`VERSION`].
    pub fn version(&self) -> &str {
        self.build.split(' ').next().unwrap_or_default()
    }
}

/// What all tasks of a run share.
#[derive(Clone, Debug, PartialEq)]
pub struct Job {
    /// The run's settings, which have passed their check.
    pub settings: RunSettings,
    /// The folder or prefix that keys are relative to.
    pub root: Location,
    /// What the worker should find there. It is empty if there can be no doubt.
    pub fingerprint: Fingerprint,
    /// How often to send a heartbeat.
    pub heartbeat: Duration,
}

/// Samples to code with one dictionary, and to sum in order.
#[derive(Clone, Debug, PartialEq)]
pub struct Task {
    /// The index of the first sample in the run.
    pub id: u64,
    /// The step, which is also the version of the dictionary.
    pub step: u64,
    /// The dictionary.
    pub dictionary: Arc<Dictionary>,
    /// The patterns whose filters those are, in a run that learns patterns.
    pub patterns: Option<Arc<Patterns>>,
    /// The samples.
    pub samples: Vec<Sample>,
    /// Whether to code one sample at a time, each announced by [`WorkerReport::Starting`].
    pub careful: bool,
}

/// From the coordinator to a worker.
#[derive(Clone, Debug, PartialEq)]
pub enum Directive {
    /// The answer to [`Hello`].
    Job(Box<Job>),
    /// Work.
    Task(Task),
    /// Work to come, which may be ignored.
    Prefetch(Prefetch),
    /// This task's result is no longer needed.
    Cancel(u64),
    /// The run is over: learned, or failed for this reason.
    Finish(Result<(), String>),
    /// The [limit](ocdl_math::Weighing::limit) for the tasks that follow. At first there is none.
    CostLimit(Option<f32>),
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.functional += other.functional;
        self.nonzeros = self.nonzeros.saturating_add(other.nonzeros);
        self.pixels = self.pixels.saturating_add(other.pixels);
    }
}

impl Damped {
    /// The most values in an excerpt.
    pub const MAX_EXCERPT: usize = 4096;

    /// Whether one that came from elsewhere is within its bounds.
    pub fn is_sound(&self) -> bool {
        [self.share, self.cost_share].iter().all(|share| (0.0..=1.0).contains(share))
            && (1..=Self::MAX_EXCERPT).contains(&self.excerpt.len())
            && self.excerpt.len().is_multiple_of(self.width as usize)
            && self.excerpt.iter().all(|value| (-127..=127).contains(value))
            && self.peak.is_finite()
    }
}

/// Something to say about a sample.
#[derive(Clone, Debug, PartialEq)]
pub enum SampleRemark {
    /// It was not coded, because the object is no usable image.
    Unusable {
        /// What is wrong with it.
        reason: String,
        /// Its bytes, as the worker found them.
        size: u64,
        /// Its [`checksum`], by which the coordinator tells a damaged copy from a damaged file.
        checksum: Option<u32>,
    },
    /// It was not coded, because this worker found the object missing or forbidden.
    Unreachable(String),
    /// It was coded, and has a peculiarity.
    Note(Note),
    /// It was coded, and a good part of its cost was damped or dropped.
    Damped(Box<Damped>),
    /// It was coded, and has this many frames in a second.
    SampleRate(Rate),
}

impl SampleRemark {
    /// Why the sample was not coded, unless it was.
    pub fn reason(&self) -> Option<&str> {
        match self {
            Self::Unusable { reason, .. } | Self::Unreachable(reason) => Some(reason),
            Self::Note(_) | Self::Damped(_) | Self::SampleRate(_) => None,
        }
    }
}

/// The CRC-32 of the first 64 MiB of `key`.
pub async fn checksum(store: &Store, key: &str) -> Result<u32, StoreError> {
    Ok(Digest::of(store, key, 64 << 20).await?.checksum)
}

/// The result of a task.
#[derive(Clone, Debug, PartialEq)]
pub struct Contribution {
    /// The weighted Â and b̂.
    pub statistics: Statistics,
    /// What else a run that learns patterns needs.
    pub evidence: Option<Box<Evidence>>,
    /// Figures for progress reports.
    pub tally: Tally,
    /// Each with its sample's position in the task.
    pub remarks: Vec<(usize, SampleRemark)>,
}

/// Why a task could not be done here and now.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Failure {
    /// The worker cannot hold one of its images.
    #[error("{0}")]
    OutOfMemory(String),
    /// Anything else.
    #[error("{0}")]
    Other(String),
}

/// From a worker to the coordinator.
#[derive(Clone, Debug, PartialEq)]
pub enum WorkerReport {
    /// The first message.
    Hello(Hello),
    /// The worker is alive.
    Heartbeat,
    /// In this careful task, the sample at this position is next.
    Starting(u64, usize),
    /// This task is done.
    Done(u64, Contribution),
    /// This task should be tried again.
    Failed(u64, Failure),
    /// The worker is stopping on request.
    Goodbye,
}
