//! The files of a run folder that people and programs read. All derive from the checkpoint.

use std::collections::BTreeMap;

use ndarray::ArrayD;
use ocdl_data::{Note, Store, StoreError, dictionary_picture, encode_array, encode_dictionary};
use ocdl_math::Habits;
use ocdl_proto::{Damped, Status};
use ocdl_settings::RunSettings;
use serde::{Deserialize, Serialize};

use super::layout::{
    DICTIONARY_FILE, METRICS_FILE, PICTURE_FILE, RECORD_FILE, REPORT_FILE, SKIPPED_FILE,
};
use crate::record::checkpoint::{Checkpoint, FORMAT};
use crate::record::fit::Glimpse;
use crate::record::learning::Learning;
use crate::record::ledger::{Concern, Scores, Warning};
use crate::report::{self, Snapshot};

#[derive(Serialize)]
struct Record<'a> {
    format_version: u32,
    ocdl_version: &'static str,
    state: &'a str,
    failure: Option<&'a str>,
    samples: u64,
    total_samples: u64,
    steps: u64,
    seconds: f64,
    images: u64,
    skipped: usize,
    skipped_samples: u64,
    passed_over: u64,
    test_functional: Option<f64>,
    initial: Scores,
    settled: bool,
    settled_at: Option<u64>,
    movement: Option<f64>,
    warnings: &'a BTreeMap<Note, Warning>,
    concerns: &'a BTreeMap<Concern, String>,
    damped_share: Option<f64>,
    damped_files: Vec<DampedFile<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    patterns: Option<FoundPatterns>,
    settings: &'a RunSettings,
}

/// What `run.json` says of the patterns of a run that learns some.
#[derive(Serialize, Deserialize)]
pub struct FoundPatterns {
    /// That of the dictionary's file, which is written a moment earlier.
    pub checksum: u32,
    /// What that file lacks.
    #[serde(flatten)]
    pub habits: Habits,
}

impl FoundPatterns {
    /// Those in the contents of a `run.json`, if it has any.
    pub fn of_record(file: &[u8]) -> serde_json::Result<Option<Self>> {
        #[derive(Deserialize)]
        struct Record {
            patterns: Option<FoundPatterns>,
        }
        serde_json::from_slice(file).map(|Record { patterns }| patterns)
    }
}

/// Where no patterns were found, it is an array of no filters.
pub(super) fn dictionary_file(learning: &Learning) -> Vec<u8> {
    let mut shape = Vec::from(<[usize; 4]>::from(learning.dictionary().shape()));
    if learning.patterns().is_none_or(|patterns| !patterns.is_empty()) {
        return encode_dictionary(learning.dictionary());
    }
    shape.truncate(if shape[2] == 1 { 2 } else { 3 });
    shape.push(0);
    encode_array(ArrayD::zeros(shape).view())
}

#[derive(Serialize)]
struct DampedFile<'a> {
    key: &'a str,
    share: f32,
    cost_share: f32,
    row: u64,
    column: u64,
}

impl<'a> DampedFile<'a> {
    fn of((key, damped): &'a (String, Damped)) -> Self {
        let &Damped { share, cost_share, row, column, .. } = damped;
        Self { key, share, cost_share, row, column }
    }
}

pub(crate) async fn write(
    store: &Store,
    checkpoint: &Checkpoint,
    status: &Status,
    glimpse: Option<&Glimpse>,
    with_dictionary: bool,
) -> Result<(), StoreError> {
    #[derive(Serialize)]
    struct Skipped<'a> {
        key: &'a str,
        error: &'a str,
    }
    let (header, ledger) = (&checkpoint.header, &checkpoint.header.ledger);
    let record = Record {
        format_version: FORMAT,
        ocdl_version: ocdl_proto::VERSION,
        state: &status.state,
        failure: status.failure.as_deref(),
        samples: ledger.samples,
        total_samples: status.total_samples,
        steps: ledger.steps,
        seconds: ledger.seconds,
        images: header.images,
        skipped: ledger.skipped.len(),
        skipped_samples: ledger.skipped_samples,
        passed_over: ledger.passed_over,
        test_functional: status.test_functional,
        initial: ledger.initial,
        settled: status.settled_at.is_some(),
        settled_at: status.settled_at,
        movement: status.movement,
        warnings: &ledger.warnings,
        concerns: &ledger.concerns,
        damped_share: ledger.outliers.share(),
        damped_files: ledger.outliers.files.iter().map(DampedFile::of).collect(),
        patterns: checkpoint.learning.patterns().map(|patterns| FoundPatterns {
            checksum: crc32fast::hash(&dictionary_file(&checkpoint.learning)),
            habits: patterns.habits(),
        }),
        settings: &header.settings,
    };
    let report = report::render(&Snapshot::of(checkpoint), status, glimpse, report::Page::File);
    let mut files = vec![
        (METRICS_FILE, lines(&ledger.curve)),
        (SKIPPED_FILE, lines(ledger.skipped.iter().map(|(key, error)| Skipped { key, error }))),
        (REPORT_FILE, report.into_bytes()),
    ];
    if with_dictionary {
        files.push((DICTIONARY_FILE, dictionary_file(&checkpoint.learning)));
        files.push((PICTURE_FILE, dictionary_picture(checkpoint.learning.dictionary())));
    }
    let writes = files.into_iter().map(|(name, bytes)| store.put(name, bytes.into()));
    futures::future::try_join_all(writes).await?;
    // Last, so that whoever sees "finished" finds the other files finished too.
    let mut json = serde_json::to_vec_pretty(&record).expect("the record is plain data");
    json.push(b'\n');
    store.put(RECORD_FILE, json.into()).await
}

fn lines(rows: impl IntoIterator<Item = impl Serialize>) -> Vec<u8> {
    let mut bytes = Vec::new();
    for row in rows {
        serde_json::to_writer(&mut bytes, &row).expect("rows are plain data");
        bytes.push(b'\n');
    }
    bytes
}
