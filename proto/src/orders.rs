//! [`Order`]s on the wire. A dictionary is sent once for each run of tasks that use it.

use std::sync::Arc;
use std::time::Duration;

use ocdl_data::{Limits, Reading};
use ocdl_math::{Boundary, Dictionary, Shape, Solver, Statistics};

use crate::wire::coordinator_message::Kind;
use crate::{Job, Order, Sample, Task, Violation, wire};

pub(crate) const MAX_ORDER_BYTES: usize = 32 << 20;
const MAX_SAMPLES: usize = 4096;

/// Encodes the orders of one session.
#[derive(Debug, Default)]
pub struct OrderEncoder {
    version: Option<u64>,
}

impl OrderEncoder {
    /// The messages for `order`.
    pub fn encode(&mut self, order: Order) -> Vec<wire::CoordinatorMessage> {
        let mut kinds = Vec::new();
        match order {
            Order::Job(job) => kinds.push(Kind::Job(encode_job(&job))),
            Order::Cancel(task) => kinds.push(Kind::Cancel(task)),
            Order::Finish(result) => {
                kinds.push(Kind::Finish(wire::Finish { failure: result.err() }))
            }
            Order::Task(Task { id, step: version, dictionary, samples, careful }) => {
                if self.version.replace(version) != Some(version) {
                    kinds.push(Kind::Dictionary(wire::Dictionary {
                        version,
                        values: dictionary.values().into(),
                    }));
                }
                let sample = |Sample { key, seed, weight }| wire::Sample { key, seed, weight };
                let samples = samples.into_iter().map(sample).collect();
                kinds.push(Kind::Task(wire::Task { id, version, samples, careful }));
            }
        }
        kinds.into_iter().map(|kind| wire::CoordinatorMessage { kind: Some(kind) }).collect()
    }
}

/// Decodes and checks the orders of one session.
#[derive(Debug, Default)]
pub struct OrderDecoder {
    shape: Option<Shape>,
    dictionary: Option<(u64, Arc<Dictionary>)>,
}

impl OrderDecoder {
    /// The order that `message` completes, if any.
    pub fn decode(
        &mut self,
        message: wire::CoordinatorMessage,
    ) -> Result<Option<Order>, Violation> {
        let Some(kind) = message.kind else { return Ok(None) };
        Ok(Some(match kind {
            Kind::Cancel(task) => Order::Cancel(task),
            Kind::Finish(finish) => Order::Finish(finish.failure.map_or(Ok(()), Err)),
            Kind::Task(task) => Order::Task(self.task(task)?),
            Kind::Job(job) => {
                let job = decode_job(job)?;
                Violation::unless(self.shape.replace(job.shape).is_none(), "a second job")?;
                Order::Job(job)
            }
            Kind::Dictionary(wire::Dictionary { version, values }) => {
                let shape =
                    self.shape.ok_or_else(|| Violation::new("a dictionary before the job"))?;
                self.dictionary =
                    Some((version, Dictionary::new(shape, values).map_err(Violation::new)?.into()));
                return Ok(None);
            }
        }))
    }

    fn task(
        &self,
        wire::Task { id, version, samples, careful }: wire::Task,
    ) -> Result<Task, Violation> {
        let current = self.dictionary.clone().filter(|(sent, _)| *sent == version);
        let (step, dictionary) =
            current.ok_or_else(|| Violation::new("a task without its dictionary"))?;
        Violation::unless(
            (1..=MAX_SAMPLES).contains(&samples.len()),
            "an empty or oversized task",
        )?;
        let sample = |wire::Sample { key, seed, weight }| {
            Violation::unless((0.0..=1.0).contains(&weight), "a weight outside 0..1")?;
            Violation::unless(key.split('/').all(|part| part != ".."), "a key outside the data")?;
            Ok(Sample { key, seed, weight })
        };
        let samples = samples.into_iter().map(sample).collect::<Result<_, Violation>>()?;
        Ok(Task { id, step, dictionary, samples, careful })
    }
}

fn encode_job(job: &Job) -> wire::Job {
    let solver = match job.solver {
        Solver::Cd => wire::job::Solver::Cd,
        Solver::Admm => wire::job::Solver::Admm,
        _ => wire::job::Solver::Auto,
    };
    let [height, width, channels, filters] = <[usize; 4]>::from(job.shape).map(|n| n as u32);
    wire::Job {
        data: job.data.to_string(),
        filters,
        height,
        width,
        channels,
        lambda: job.lambda,
        highpass: job.highpass,
        solver: solver.into(),
        open_boundary: job.boundary == Boundary::Open,
        region: job.region.try_into().unwrap_or(u32::MAX),
        regions_per_image: job.regions_per_image.try_into().unwrap_or(u32::MAX),
        max_bytes: job.reading.limits.max_bytes,
        max_pixels: job.reading.limits.max_pixels,
        white_level: job.reading.white_level,
        heartbeat_milliseconds: job.heartbeat.as_millis().try_into().unwrap_or(u32::MAX),
    }
}

fn decode_job(job: wire::Job) -> Result<Job, Violation> {
    let dimensions = [job.height, job.width, job.channels, job.filters].map(|n| n as usize);
    let shape = Shape::try_from(dimensions).map_err(Violation::new)?;
    Statistics::len_for(shape).map_err(Violation::new)?;
    let positive = |value: f32| value > 0.0 && value.is_finite();
    let in_range = positive(job.lambda)
        && (job.highpass == 0.0 || positive(job.highpass))
        && job.white_level.is_none_or(positive)
        && job.regions_per_image > 0
        && job.heartbeat_milliseconds > 0;
    Violation::unless(in_range, "a job with a setting out of range")?;
    let limits = Limits { max_bytes: job.max_bytes, max_pixels: job.max_pixels };
    Ok(Job {
        data: job.data.parse().map_err(Violation::new)?,
        reading: Reading { limits, white_level: job.white_level },
        shape,
        lambda: job.lambda,
        highpass: job.highpass,
        solver: match wire::job::Solver::try_from(job.solver).map_err(Violation::new)? {
            wire::job::Solver::Auto => Solver::Auto,
            wire::job::Solver::Cd => Solver::Cd,
            wire::job::Solver::Admm => Solver::Admm,
        },
        boundary: if job.open_boundary { Boundary::Open } else { Boundary::Circular },
        region: job.region as usize,
        regions_per_image: job.regions_per_image as usize,
        heartbeat: Duration::from_millis(job.heartbeat_milliseconds.into()),
    })
}
