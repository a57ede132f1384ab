//! [`Report`]s on the wire. Statistics travel in chunks, whatever their size.

use bytes::Bytes;
use ocdl_data::Note;
use ocdl_math::{Patch, Shape, Statistics, StatisticsKind};

use crate::v1::remark::Kind as RemarkKind;
use crate::v1::worker_message::Kind;
use crate::{Hello, Outcome, Remark, Report, Tally, Violation, v1};

/// The largest message that a coordinator takes from a worker.
pub const MAX_REPORT_BYTES: usize = 16 << 20;
const CHUNK_VALUES: usize = 1 << 17;
const MAX_THREADS: u32 = 4096;
const MAX_REMARKS: usize = 1 << 14;
const MAX_TEXT: usize = 512;
const NOTES: [(Note, RemarkKind); 4] = [
    (Note::MorePages, RemarkKind::MorePages),
    (Note::Dim, RemarkKind::Dim),
    (Note::Bright, RemarkKind::Bright),
    (Note::Rows, RemarkKind::Rows),
];

/// The messages for `report`. Each is made when it is asked for, so statistics are never held twice.
pub fn report_messages(report: Report) -> impl Iterator<Item = v1::WorkerMessage> {
    let (head, statistics) = match report {
        Report::Hello(Hello { name, threads, build }) => {
            (Kind::Hello(v1::Hello { name, threads: threads as u32, build }), None)
        }
        Report::Heartbeat => (Kind::Heartbeat(v1::Heartbeat {}), None),
        Report::Starting(task, position) => {
            (Kind::Starting(v1::Starting { task, position: position as u32 }), None)
        }
        Report::Failed(task, reason) => (Kind::Failure(v1::Failure { task, reason }), None),
        Report::Goodbye => (Kind::Goodbye(v1::Goodbye {}), None),
        Report::Done(task, Outcome { statistics, tally, remarks }) => {
            let head = v1::Contribution {
                task,
                functional: tally.functional,
                nonzeros: tally.nonzeros,
                pixels: tally.pixels,
                patch: statistics.worst().values.clone(),
                misfit: statistics.worst().misfit,
                remarks: remarks.into_iter().filter_map(encode_remark).collect(),
                diagonal: statistics.kind() == StatisticsKind::Diagonal,
            };
            (Kind::Contribution(head), Some(statistics))
        }
    };
    let chunks = (0..).map_while(move |index| {
        let values = statistics.as_ref()?.values().chunks(CHUNK_VALUES).nth(index)?;
        let words: Vec<[u8; 4]> = values.iter().map(|v| v.to_le_bytes()).collect();
        Some(Kind::Statistics(Bytes::from(words.into_flattened())))
    });
    std::iter::once(head).chain(chunks).map(|kind| v1::WorkerMessage { kind: Some(kind) })
}

fn encode_remark((position, remark): (usize, Remark)) -> Option<v1::Remark> {
    let (kind, reason, size) = match remark {
        Remark::Unusable(reason, size) => (RemarkKind::Unusable, reason, size),
        Remark::Unreachable(reason) => (RemarkKind::Unreachable, reason, 0),
        Remark::Note(note) => (NOTES.iter().find(|(known, _)| *known == note)?.1, String::new(), 0),
    };
    Some(v1::Remark { position: position as u32, kind: kind.into(), reason, size })
}

/// Decodes and checks the reports of one session. It holds one contribution at most.
#[derive(Debug)]
pub struct ReportReader {
    shape: Shape,
    partial: Option<(v1::Contribution, Vec<f32>)>,
}

impl ReportReader {
    /// A reader for a run that learns a dictionary of `shape`.
    pub fn new(shape: Shape) -> Self {
        Self { shape, partial: None }
    }

    /// The report that `message` completes. Any other message is a sign of life.
    pub fn read(&mut self, message: v1::WorkerMessage) -> Result<Report, Violation> {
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
            Some(Kind::Hello(v1::Hello { name, threads, build })) => {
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
        let (head, mut values) =
            self.partial.take().ok_or_else(|| Violation::new("stray statistics"))?;
        let kind = if head.diagonal { StatisticsKind::Diagonal } else { StatisticsKind::Full };
        let len = kind.len_for(self.shape).map_err(Violation::new)?;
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
            statistics: Statistics::of_kind(kind, self.shape, values, worst)
                .map_err(Violation::new)?,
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

fn decode_remark(remark: &v1::Remark) -> Option<(usize, Remark)> {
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
