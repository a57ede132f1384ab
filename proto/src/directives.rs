//! [`Directive`]s on the wire. A dictionary is sent once for each run of tasks that use it.

use std::sync::Arc;
use std::time::Duration;

use ocdl_data::Digest;
use ocdl_math::{Dictionary, Patterns, Shape};
use ocdl_settings::RunSettings;

use crate::v1::coordinator_message::Kind;
use crate::{Directive, Job, Sample, Task, Violation, v1};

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
            Directive::Job(job) => kinds.push(Kind::Job(encode_job(&job))),
            Directive::Prefetch(prefetch) => kinds.push(Kind::Prefetch(prefetch)),
            Directive::CostLimit(value) => kinds.push(Kind::CostLimit(v1::CostLimit { value })),
            Directive::Cancel(task) => kinds.push(Kind::Cancel(task)),
            Directive::Finish(result) => {
                kinds.push(Kind::Finish(v1::Finish { failure: result.err() }))
            }
            Directive::Task(Task { id, step: version, dictionary, patterns, samples, careful }) => {
                if self.version.replace(version) != Some(version) {
                    kinds.push(Kind::Dictionary(v1::Dictionary {
                        version,
                        values: dictionary.values().into(),
                        habits: patterns
                            .map(|own| serde_json::to_string(&own.habits()).expect("plain data")),
                    }));
                }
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
    patterns: Option<Arc<Patterns>>,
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
            Kind::Prefetch(next) => {
                check_samples(&next.samples).map(|()| Directive::Prefetch(next))?
            }
            Kind::Job(job) => {
                let job = decode_job(job)?;
                Violation::unless(
                    self.shape.replace(job.settings.shape()).is_none(),
                    "a second job",
                )?;
                Directive::Job(job.into())
            }
            Kind::Dictionary(v1::Dictionary { version, values, habits }) => {
                let shape =
                    self.shape.ok_or_else(|| Violation::new("a dictionary before the job"))?;
                let filters =
                    if habits.is_some() { values.len() / shape.taps() } else { shape.filters() };
                let dictionary =
                    Dictionary::new(shape.with_filters(filters), values).map_err(Violation::new)?;
                self.patterns =
                    habits.map(|habits| decode_patterns(&dictionary, &habits)).transpose()?;
                self.dictionary = Some((version, dictionary.into()));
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
        let patterns = self.patterns.clone();
        check_samples(&samples).map(|()| Task { id, step, dictionary, patterns, samples, careful })
    }
}

fn decode_patterns(dictionary: &Dictionary, habits: &str) -> Result<Arc<Patterns>, Violation> {
    let patterns =
        Patterns::new(dictionary.clone(), &serde_json::from_str(habits).map_err(Violation::new)?);
    patterns.map(Arc::new).ok_or_else(|| Violation::new("habits that do not suit their dictionary"))
}

fn check_samples(samples: &[Sample]) -> Result<(), Violation> {
    Violation::unless((1..=MAX_SAMPLES).contains(&samples.len()), "no samples, or too many")?;
    samples.iter().try_for_each(|Sample { key, weight, .. }| {
        Violation::unless((0.0..=1.0).contains(weight), "a weight outside 0..1")?;
        check_key(key)
    })
}

fn check_key(key: &str) -> Result<(), Violation> {
    Violation::unless(key.split('/').all(|part| part != ".."), "a key outside the data")
}

fn encode_job(Job { settings, root, fingerprint, heartbeat }: &Job) -> v1::Job {
    let digest = |key, Digest { size, checksum }| v1::Digest { key, size, checksum };
    v1::Job {
        settings: serde_json::to_string(settings).expect("they are plain data"),
        root: root.to_string(),
        fingerprint: fingerprint.files().map(|(key, file)| digest(key.into(), file)).collect(),
        heartbeat_milliseconds: heartbeat.as_millis().try_into().unwrap_or(u32::MAX),
    }
}

fn decode_job(job: v1::Job) -> Result<Job, Violation> {
    let settings: RunSettings = serde_json::from_str(&job.settings).map_err(Violation::new)?;
    settings.check().map_err(Violation::new)?;
    Violation::unless(job.heartbeat_milliseconds > 0, "a heartbeat without a period")?;
    Violation::unless(job.fingerprint.len() <= MAX_DIGESTS, "too many digests")?;
    let file = |v1::Digest { key, size, checksum }| {
        check_key(&key).map(|()| (key, Digest { size, checksum }))
    };
    Ok(Job {
        settings,
        root: job.root.parse().map_err(Violation::new)?,
        fingerprint: job.fingerprint.into_iter().map(file).collect::<Result<_, Violation>>()?,
        heartbeat: Duration::from_millis(job.heartbeat_milliseconds.into()),
    })
}
