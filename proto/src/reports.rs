//! [`Report`]s on the wire. Statistics travel in chunks, whatever their size.

use bytes::Bytes;
use ocdl_data::Note;
use ocdl_math::{Patch, Shape, Statistics};

use crate::wire::remark::Kind as RemarkKind;
use crate::wire::worker_message::Kind;
use crate::{Hello, Outcome, Remark, Report, Tally, Violation, wire};

/// The largest message that a coordinator takes from a worker.
pub const MAX_REPORT_BYTES: usize = 16 << 20;
const CHUNK_VALUES: usize = 1 << 17;
const MAX_THREADS: u32 = 4096;
const MAX_REMARKS: usize = 1 << 14;
const MAX_TEXT: usize = 512;
const NOTES: [(Note, RemarkKind); 3] = [
    (Note::MorePages, RemarkKind::MorePages),
    (Note::Dim, RemarkKind::Dim),
    (Note::Bright, RemarkKind::Bright),
];

/// The messages for `report`.
pub fn encode_report(report: Report) -> Vec<wire::WorkerMessage> {
    let kinds = match report {
        Report::Hello(Hello { name, threads, build }) => {
            vec![Kind::Hello(wire::Hello { name, threads: threads as u32, build })]
        }
        Report::Heartbeat => vec![Kind::Heartbeat(wire::Heartbeat {})],
        Report::Starting(task, position) => {
            vec![Kind::Starting(wire::Starting { task, position: position as u32 })]
        }
        Report::Failed(task, reason) => vec![Kind::Failure(wire::Failure { task, reason })],
        Report::Goodbye => vec![Kind::Goodbye(wire::Goodbye {})],
        Report::Done(task, Outcome { statistics, tally, remarks }) => {
            let head = wire::Contribution {
                task,
                functional: tally.functional,
                nonzeros: tally.nonzeros,
                pixels: tally.pixels,
                patch: statistics.worst().values.clone(),
                misfit: statistics.worst().misfit,
                remarks: remarks.into_iter().filter_map(encode_remark).collect(),
            };
            let chunk = |values: &[f32]| {
                let words: Vec<[u8; 4]> = values.iter().map(|v| v.to_le_bytes()).collect();
                Kind::Statistics(Bytes::from(words.into_flattened()))
            };
            let chunks = statistics.values().chunks(CHUNK_VALUES).map(chunk);
            std::iter::once(Kind::Contribution(head)).chain(chunks).collect()
        }
    };
    kinds.into_iter().map(|kind| wire::WorkerMessage { kind: Some(kind) }).collect()
}

fn encode_remark((position, remark): (usize, Remark)) -> Option<wire::Remark> {
    let (kind, reason, size) = match remark {
        Remark::Unusable(reason, size) => (RemarkKind::Unusable, reason, size),
        Remark::Unreachable(reason) => (RemarkKind::Unreachable, reason, 0),
        Remark::Note(note) => (NOTES.iter().find(|(known, _)| *known == note)?.1, String::new(), 0),
    };
    Some(wire::Remark { position: position as u32, kind: kind.into(), reason, size })
}

/// Decodes and checks the reports of one session. It holds one contribution at most.
#[derive(Debug)]
pub struct ReportDecoder {
    shape: Shape,
    partial: Option<(wire::Contribution, Vec<f32>)>,
}

impl ReportDecoder {
    /// A decoder for a run that learns a dictionary of `shape`.
    pub fn new(shape: Shape) -> Self {
        Self { shape, partial: None }
    }

    /// The report that `message` completes. Any other message is a sign of life.
    pub fn decode(&mut self, message: wire::WorkerMessage) -> Result<Report, Violation> {
        Ok(match message.kind {
            None | Some(Kind::Heartbeat(_)) => Report::Heartbeat,
            Some(Kind::Goodbye(_)) => Report::Goodbye,
            Some(Kind::Starting(starting)) => {
                Report::Starting(starting.task, starting.position as usize)
            }
            Some(Kind::Failure(failure)) => {
                Report::Failed(failure.task, shortened(&failure.reason))
            }
            Some(Kind::Statistics(chunk)) => self.extend(&chunk)?,
            Some(Kind::Hello(wire::Hello { name, threads, build })) => {
                Violation::unless(
                    (1..=MAX_THREADS).contains(&threads),
                    "a worker has 1 to 4096 threads",
                )?;
                Report::Hello(Hello {
                    name: shortened(&name),
                    threads: threads as usize,
                    build: shortened(&build),
                })
            }
            Some(Kind::Contribution(head)) => {
                Violation::unless(self.partial.is_none(), "a contribution inside another")?;
                Violation::unless(head.remarks.len() <= MAX_REMARKS, "too many remarks")?;
                Violation::unless(
                    (0.0..1e100).contains(&head.functional),
                    "a functional out of range",
                )?;
                self.partial = Some((head, Vec::new()));
                Report::Heartbeat
            }
        })
    }

    fn extend(&mut self, chunk: &[u8]) -> Result<Report, Violation> {
        let len = Statistics::len_for(self.shape).map_err(Violation::new)?;
        let (head, mut values) =
            self.partial.take().ok_or_else(|| Violation::new("stray statistics"))?;
        let (words, rest) = chunk.as_chunks();
        Violation::unless(
            rest.is_empty() && values.len() + words.len() <= len,
            "statistics of the wrong size",
        )?;
        values.reserve_exact(len - values.len());
        values.extend(words.iter().map(|&word| f32::from_le_bytes(word)));
        if values.len() < len {
            self.partial = Some((head, values));
            return Ok(Report::Heartbeat);
        }
        let worst = Patch { misfit: head.misfit, values: head.patch };
        let outcome = Outcome {
            statistics: Statistics::new(self.shape, values, worst).map_err(Violation::new)?,
            tally: Tally {
                functional: head.functional,
                nonzeros: head.nonzeros,
                pixels: head.pixels,
            },
            remarks: head.remarks.iter().filter_map(decode_remark).collect(),
        };
        Ok(Report::Done(head.task, outcome))
    }
}

fn decode_remark(remark: &wire::Remark) -> Option<(usize, Remark)> {
    let decoded = match remark.kind() {
        RemarkKind::Unusable => Remark::Unusable(shortened(&remark.reason), remark.size),
        RemarkKind::Unreachable => Remark::Unreachable(shortened(&remark.reason)),
        kind => Remark::Note(NOTES.iter().find(|(_, known)| *known == kind)?.0),
    };
    Some((remark.position as usize, decoded))
}

fn shortened(text: &str) -> String {
    text[..text.floor_char_boundary(MAX_TEXT)].to_owned()
}
