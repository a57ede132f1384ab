//! [`WorkerReport`]s on the wire. Statistics travel in chunks, whatever their size.

use bytes::Bytes;
use ocdl_data::Note;
use ocdl_math::{Costs, Evidence, Patch, Shape, Statistics, StatisticsKind};
use ocdl_settings::Rate;

use crate::v1::failure::Kind as FailureKind;
use crate::v1::remark::Kind as RemarkKind;
use crate::v1::worker_message::Kind;
use crate::{Contribution, Damped, Failure, Hello, SampleRemark, Violation, WorkerReport, v1};

/// The largest message that a coordinator takes from a worker.
pub const MAX_REPORT_BYTES: usize = 16 << 20;
const CHUNK_VALUES: usize = 1 << 17;
const MAX_THREADS: u32 = 4096;
const MAX_REMARKS: usize = 1 << 14;
const MAX_TEXT: usize = 512;
const NOTES: [(Note, RemarkKind); 7] = [
    (Note::MorePages, RemarkKind::MorePages),
    (Note::Dim, RemarkKind::Dim),
    (Note::Bright, RemarkKind::Bright),
    (Note::Rows, RemarkKind::Rows),
    (Note::Strip, RemarkKind::Strip),
    (Note::EmptyRows, RemarkKind::EmptyRows),
    (Note::UnevenTimes, RemarkKind::UnevenTimes),
];

/// The messages for `report`. Each is made when it is asked for, so statistics are never held twice.
pub fn report_messages(report: WorkerReport) -> impl Iterator<Item = v1::WorkerMessage> {
    let mut encoded = Bytes::new();
    let (head, statistics) = match report {
        WorkerReport::Hello(hello) => (Kind::Hello(hello), None),
        WorkerReport::Heartbeat => (Kind::Heartbeat(v1::Heartbeat {}), None),
        WorkerReport::Starting(task, position) => {
            (Kind::Starting(v1::Starting { task, position: position as u32 }), None)
        }
        WorkerReport::Failed(task, failure) => {
            let (kind, reason) = match failure {
                Failure::OutOfMemory(reason) => (FailureKind::OutOfMemory, reason),
                Failure::Other(reason) => (FailureKind::Unspecified, reason),
            };
            (Kind::Failure(v1::Failure { task, reason, kind: kind.into() }), None)
        }
        WorkerReport::Goodbye => (Kind::Goodbye(v1::Goodbye {}), None),
        WorkerReport::Done(task, Contribution { statistics, evidence, tally, remarks }) => {
            encoded = evidence
                .iter()
                .flat_map(|own| postcard::to_allocvec(own).expect("plain data"))
                .collect();
            let costs = statistics.costs();
            let (counts, places, damped) = (costs.counts().into(), costs.places(), costs.damped());
            let head = v1::Contribution {
                task,
                tally: Some(tally),
                patch: statistics.worst().values.clone(),
                misfit: statistics.worst().misfit,
                remarks: remarks.into_iter().filter_map(encode_remark).collect(),
                costs: (places > 0).then_some(v1::Costs { counts, places, damped }),
                filters: evidence.map_or(0, |_| statistics.shape().filters() as u32),
                evidence_bytes: encoded.len() as u64,
            };
            (Kind::Contribution(head), Some(statistics))
        }
    };
    let chunks = (0..).map_while(move |index| {
        let values = statistics.as_ref()?.values().chunks(CHUNK_VALUES).nth(index)?;
        let words: Vec<[u8; 4]> = values.iter().map(|v| v.to_le_bytes()).collect();
        Some(Kind::Statistics(Bytes::from(words.into_flattened())))
    });
    let evidence = std::iter::from_fn(move || {
        let chunk = encoded.split_to(encoded.len().min(CHUNK_VALUES * size_of::<f32>()));
        (!chunk.is_empty()).then_some(Kind::Evidence(chunk))
    });
    std::iter::once(head)
        .chain(evidence)
        .chain(chunks)
        .map(|kind| v1::WorkerMessage { kind: Some(kind) })
}

fn encode_remark((position, remark): (usize, SampleRemark)) -> Option<v1::Remark> {
    let mut message = v1::Remark { position: position as u32, ..Default::default() };
    let kind = match remark {
        SampleRemark::Unusable { reason, size, checksum } => {
            (message.reason, message.size, message.checksum) = (reason, size, checksum);
            RemarkKind::Unusable
        }
        SampleRemark::Unreachable(reason) => {
            message.reason = reason;
            RemarkKind::Unreachable
        }
        SampleRemark::Note(note) => NOTES.iter().find(|(known, _)| *known == note)?.1,
        SampleRemark::Damped(damped) => {
            message.damped = Some(*damped);
            RemarkKind::Damped
        }
        SampleRemark::SampleRate(rate) => {
            message.sample_rate = rate.hertz();
            RemarkKind::SampleRate
        }
    };
    Some(v1::Remark { kind: kind.into(), ..message })
}

/// Decodes and checks the reports of one session. It holds one contribution at most.
#[derive(Debug)]
pub struct ReportReader {
    kind: StatisticsKind,
    shape: Shape,
    partial: Option<(v1::Contribution, Vec<f32>)>,
    /// What has come of its evidence.
    evidence: Vec<u8>,
}

impl ReportReader {
    /// A reader for a run that learns a dictionary of `shape` from statistics of this `kind`.
    pub fn new(kind: StatisticsKind, shape: Shape) -> Self {
        Self { kind, shape, partial: None, evidence: Vec::new() }
    }

    /// The report that `message` completes. Any other message is a sign of life.
    pub fn decode(&mut self, message: v1::WorkerMessage) -> Result<WorkerReport, Violation> {
        Ok(match message.kind {
            None | Some(Kind::Heartbeat(_)) => WorkerReport::Heartbeat,
            Some(Kind::Goodbye(_)) => WorkerReport::Goodbye,
            Some(Kind::Starting(starting)) => {
                WorkerReport::Starting(starting.task, starting.position as usize)
            }
            Some(Kind::Failure(failure)) => {
                let of_kind = match failure.kind() {
                    FailureKind::OutOfMemory => Failure::OutOfMemory,
                    FailureKind::Unspecified => Failure::Other,
                };
                WorkerReport::Failed(failure.task, of_kind(shortened(&failure.reason)))
            }
            Some(Kind::Statistics(chunk)) => self.extend(&chunk)?,
            Some(Kind::Evidence(chunk)) => {
                let expected = self.partial.as_ref().map_or(0, |(head, _)| head.evidence_bytes);
                Violation::unless(
                    (self.evidence.len() + chunk.len()) as u64 <= expected,
                    "stray evidence",
                )?;
                self.evidence.extend(chunk);
                WorkerReport::Heartbeat
            }
            Some(Kind::Hello(Hello { name, threads, build })) => {
                let is_in_range = (1..=MAX_THREADS).contains(&threads);
                Violation::unless(is_in_range, "a worker has 1 to 4096 threads")?;
                let (name, build) = (shortened(&name), shortened(&build));
                WorkerReport::Hello(Hello { name, threads, build })
            }
            Some(Kind::Contribution(head)) => {
                Violation::unless(self.partial.is_none(), "a contribution inside another")?;
                Violation::unless(head.remarks.len() <= MAX_REMARKS, "too many remarks")?;
                let is_in_range =
                    head.tally.is_some_and(|tally| (0.0..1e100).contains(&tally.functional));
                Violation::unless(is_in_range, "a functional out of range")?;
                let is_bounded = head.filters as usize <= self.shape.filters()
                    && (head.evidence_bytes == 0
                        || head.evidence_bytes <= Evidence::most_bytes(self.shape) as u64);
                Violation::unless(is_bounded, "more evidence than the run can have")?;
                self.partial = Some((head, Vec::new()));
                WorkerReport::Heartbeat
            }
        })
    }

    fn extend(&mut self, chunk: &[u8]) -> Result<WorkerReport, Violation> {
        let (head, mut values) =
            self.partial.take().ok_or_else(|| Violation::new("stray statistics"))?;
        let shape = if head.filters == 0 {
            self.shape
        } else {
            self.shape.with_filters(head.filters as usize)
        };
        let len = self.kind.len_for(shape).map_err(Violation::new)?;
        let (words, rest) = chunk.as_chunks();
        let fits = rest.is_empty() && values.len() + words.len() <= len;
        Violation::unless(fits, "statistics of the wrong size")?;
        values.reserve_exact(len - values.len());
        values.extend(words.iter().map(|&word| f32::from_le_bytes(word)));
        if values.len() < len {
            self.partial = Some((head, values));
            return Ok(WorkerReport::Heartbeat);
        }
        let worst = Patch { misfit: head.misfit, values: head.patch };
        let statistics =
            Statistics::new(self.kind, shape, values, worst).map_err(Violation::new)?;
        let v1::Costs { counts, places, damped } = head.costs.unwrap_or_default();
        let costs = Costs::new(counts, places, damped);
        let statistics =
            statistics.with_costs(costs.ok_or_else(|| Violation::new("costs out of range"))?);
        let (task, tally) = (head.task, head.tally.unwrap_or_default());
        let remarks = head.remarks.iter().filter_map(decode_remark).collect();
        let encoded = std::mem::take(&mut self.evidence);
        let evidence = (head.evidence_bytes > 0).then(|| postcard::from_bytes(&encoded));
        let evidence = evidence.transpose().map_err(Violation::new)?;
        Ok(WorkerReport::Done(task, Contribution { statistics, evidence, tally, remarks }))
    }
}

fn decode_remark(remark: &v1::Remark) -> Option<(usize, SampleRemark)> {
    let decoded = match remark.kind() {
        RemarkKind::Unusable => {
            let &v1::Remark { size, checksum, .. } = remark;
            SampleRemark::Unusable { reason: shortened(&remark.reason), size, checksum }
        }
        RemarkKind::Unreachable => SampleRemark::Unreachable(shortened(&remark.reason)),
        RemarkKind::Damped => {
            SampleRemark::Damped(remark.damped.clone().filter(Damped::is_sound)?.into())
        }
        RemarkKind::SampleRate => SampleRemark::SampleRate(Rate::new(remark.sample_rate)?),
        kind => SampleRemark::Note(NOTES.iter().find(|(_, known)| *known == kind)?.0),
    };
    Some((remark.position as usize, decoded))
}

fn shortened(text: &str) -> String {
    text[..text.floor_char_boundary(MAX_TEXT)].to_owned()
}
