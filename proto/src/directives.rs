//! [`Directive`]s on the wire. A dictionary is sent once for each run of tasks that use it.

use std::sync::Arc;
use std::time::Duration;

use ocdl_data::{Axes, Digest, Layout, Limits, Reading};
use ocdl_math::{Boundary, Dictionary, Outliers, Shape, Solver, StatisticsKind};

use crate::v1::coordinator_message::Kind;
use crate::{Brief, Directive, Job, Prefetch, Sample, Task, Violation, v1};

pub(crate) const MAX_DIRECTIVE_BYTES: usize = 32 << 20;
const MAX_SAMPLES: usize = 4096;
const MAX_DIGESTS: usize = 64;

/// Encodes the directives of one session.
#[derive(Debug, Default)]
pub struct DirectiveEncoder {
    version: Option<u64>,
}

impl DirectiveEncoder {
    /// The messages for `directive`.
    pub fn encode(&mut self, directive: Directive) -> Vec<v1::CoordinatorMessage> {
        let mut kinds = Vec::new();
        match directive {
            Directive::Brief(brief) => kinds.push(Kind::Job(encode_brief(&brief))),
            Directive::Prefetch(Prefetch { step: version, samples }) => kinds
                .push(Kind::Prefetch(v1::Prefetch { version, samples: encode_samples(samples) })),
            Directive::CostLimit(value) => kinds.push(Kind::CostLimit(v1::CostLimit { value })),
            Directive::Cancel(task) => kinds.push(Kind::Cancel(task)),
            Directive::Finish(result) => {
                kinds.push(Kind::Finish(v1::Finish { failure: result.err() }))
            }
            Directive::Task(Task { id, step: version, dictionary, samples, careful }) => {
                if self.version.replace(version) != Some(version) {
                    kinds.push(Kind::Dictionary(v1::Dictionary {
                        version,
                        values: dictionary.values().into(),
                    }));
                }
                let samples = encode_samples(samples);
                kinds.push(Kind::Task(v1::Task { id, version, samples, careful }));
            }
        }
        kinds.into_iter().map(|kind| v1::CoordinatorMessage { kind: Some(kind) }).collect()
    }
}

/// Decodes and checks the directives of one session.
#[derive(Debug, Default)]
pub(crate) struct DirectiveDecoder {
    shape: Option<Shape>,
    dictionary: Option<(u64, Arc<Dictionary>)>,
}

impl DirectiveDecoder {
    /// The directive that `message` completes, if any.
    pub fn decode(
        &mut self,
        message: v1::CoordinatorMessage,
    ) -> Result<Option<Directive>, Violation> {
        let Some(kind) = message.kind else { return Ok(None) };
        Ok(Some(match kind {
            Kind::Cancel(task) => Directive::Cancel(task),
            Kind::CostLimit(v1::CostLimit { value }) => {
                let is_in_range = value.is_none_or(|limit| limit > 0.0 && limit.is_finite());
                Violation::unless(is_in_range, "a limit on costs out of range")?;
                Directive::CostLimit(value)
            }
            Kind::Finish(finish) => Directive::Finish(finish.failure.map_or(Ok(()), Err)),
            Kind::Task(task) => Directive::Task(self.task(task)?),
            Kind::Prefetch(v1::Prefetch { version, samples }) => {
                Directive::Prefetch(Prefetch { step: version, samples: decode_samples(samples)? })
            }
            Kind::Job(job) => {
                let brief = decode_brief(job)?;
                Violation::unless(self.shape.replace(brief.job.shape).is_none(), "a second job")?;
                Directive::Brief(brief)
            }
            Kind::Dictionary(v1::Dictionary { version, values }) => {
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
        v1::Task { id, version, samples, careful }: v1::Task,
    ) -> Result<Task, Violation> {
        let current = self.dictionary.clone().filter(|(sent, _)| *sent == version);
        let (step, dictionary) =
            current.ok_or_else(|| Violation::new("a task without its dictionary"))?;
        Ok(Task { id, step, dictionary, samples: decode_samples(samples)?, careful })
    }
}

fn encode_samples(samples: Vec<Sample>) -> Vec<v1::Sample> {
    let sample = |Sample { key, seed, weight }| v1::Sample { key, seed, weight };
    samples.into_iter().map(sample).collect()
}

fn decode_samples(samples: Vec<v1::Sample>) -> Result<Vec<Sample>, Violation> {
    Violation::unless((1..=MAX_SAMPLES).contains(&samples.len()), "no samples, or too many")?;
    let sample = |v1::Sample { key, seed, weight }| {
        Violation::unless((0.0..=1.0).contains(&weight), "a weight outside 0..1")?;
        Ok(Sample { key: checked_key(key)?, seed, weight })
    };
    samples.into_iter().map(sample).collect()
}

fn checked_key(key: String) -> Result<String, Violation> {
    Violation::unless(key.split('/').all(|part| part != ".."), "a key outside the data")?;
    Ok(key)
}

fn encode_brief(brief: &Brief) -> v1::Job {
    let Brief { job, statistics, fingerprint, layout, .. } = brief;
    let solver = match job.solver {
        Solver::Cd => v1::job::Solver::Cd,
        Solver::Admm => v1::job::Solver::Admm,
        _ => v1::job::Solver::Auto,
    };
    let [height, width, channels, filters] = <[usize; 4]>::from(job.shape).map(|n| n as u32);
    let digest = |key, Digest { size, checksum, .. }| v1::Digest { key, size, checksum };
    v1::Job {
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
        diagonal: *statistics == StatisticsKind::Diagonal,
        fingerprint: fingerprint.files().map(|(key, file)| digest(key.into(), file)).collect(),
        axes: layout.axes.map(String::from),
        array: layout.array.clone(),
        nonnegative_codes: brief.nonnegative_codes,
        coding: Some(serde_json::to_string(&brief.coding()).expect("it is plain data")),
        outliers: (brief.outliers != Outliers::Keep).then(|| brief.outliers.to_string()),
        channel_scales: brief.channel_scales.clone().map(Vec::from).unwrap_or_default(),
    }
}

fn decode_brief(job: v1::Job) -> Result<Brief, Violation> {
    let dimensions = [job.height, job.width, job.channels, job.filters].map(|n| n as usize);
    let shape = Shape::try_from(dimensions).map_err(Violation::new)?;
    let statistics = if job.diagonal { StatisticsKind::Diagonal } else { StatisticsKind::Full };
    statistics.len_for(shape).map_err(Violation::new)?;
    let positive = |value: f32| value > 0.0 && value.is_finite();
    let in_range = positive(job.lambda)
        && (job.highpass == 0.0 || positive(job.highpass))
        && job.white_level.is_none_or(positive)
        && job.regions_per_image > 0
        && job.heartbeat_milliseconds > 0;
    Violation::unless(in_range, "a job with a setting out of range")?;
    Violation::unless(job.fingerprint.len() <= MAX_DIGESTS, "too many digests")?;
    let file = |d: &v1::Digest| Ok((checked_key(d.key.clone())?, Digest::new(d.size, d.checksum)));
    let fingerprint = job.fingerprint.iter().map(file).collect::<Result<_, Violation>>()?;
    let mut layout = Layout::default();
    layout.axes = job.axes.map(Axes::try_from).transpose().map_err(Violation::new)?;
    layout.array = job.array;
    let coding = job.coding.as_deref().map(serde_json::from_str).transpose();
    let limits = Limits { max_bytes: job.max_bytes, max_pixels: job.max_pixels };
    let mut brief = Brief::from(Job {
        data: job.data.parse().map_err(Violation::new)?,
        reading: Reading { limits, white_level: job.white_level },
        shape,
        lambda: job.lambda,
        highpass: job.highpass,
        solver: match v1::job::Solver::try_from(job.solver).map_err(Violation::new)? {
            v1::job::Solver::Auto => Solver::Auto,
            v1::job::Solver::Cd => Solver::Cd,
            v1::job::Solver::Admm => Solver::Admm,
        },
        boundary: if job.open_boundary { Boundary::Open } else { Boundary::Circular },
        region: job.region as usize,
        regions_per_image: job.regions_per_image as usize,
        heartbeat: Duration::from_millis(job.heartbeat_milliseconds.into()),
    });
    (brief.statistics, brief.fingerprint, brief.layout) = (statistics, fingerprint, layout);
    brief.nonnegative_codes = job.nonnegative_codes;
    if let Some(name) = job.outliers {
        brief.outliers = serde_json::from_value(name.into()).map_err(Violation::new)?;
    }
    let scales = (!job.channel_scales.is_empty()).then(|| job.channel_scales.try_into());
    brief.channel_scales = scales.transpose().map_err(Violation::new)?;
    let do_fit = brief.channel_scales.iter().all(|scales| scales.fit(shape));
    Violation::unless(do_fit, "scales for another number of channels")?;
    Ok(coding.map_err(Violation::new)?.into_iter().fold(brief, Brief::with_coding))
}
