//! The record of a run: its counts, its curves and its skipped files.

use std::collections::BTreeMap;

use ocdl_data::{Note, Printable, differing_rates};
use ocdl_math::Batch;
use ocdl_proto::{SampleRemark, Tally};
use ocdl_settings::Rate;
use ocdl_settings::Summary;
use serde::{Deserialize, Serialize};

use super::outliers::OutlierRecord;

/// Each point of the curve lies this much further than the last, so a billion samples take 900.
const POINT_SPACING: f64 = 1.02;
const SKIPS_LOGGED: usize = 20;

/// One line of `metrics.jsonl`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Point {
    pub step: u64,
    pub samples: u64,
    pub seconds: f64,
    pub batch: u64,
    /// Means over the samples coded since the last point.
    pub functional: Option<f64>,
    pub nonzeros_per_pixel: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub test_functional: Option<f64>,
    /// That of a few fixed regions of the data, as a share of the zero code's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub relative_functional: Option<f64>,
    /// [`ocdl_math::Settling::movement`], as last measured.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub movement: Option<f64>,
}

/// What was measured of one dictionary, as in a [`Point`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Scores {
    pub test_functional: Option<f64>,
    pub relative_functional: Option<f64>,
}

/// How often a peculiarity was seen, and where first.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Warning {
    pub samples: u64,
    pub example: String,
}

/// What may be amiss with a run as a whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Concern {
    /// Only stored runs have it, which balanced no channels by themselves.
    DominantChannel,
    LargeOffset,
    StrongHighpass,
    SampleRates,
    /// Only stored runs have it, whose workers ignored the rule for outliers.
    Unweighed,
}

/// What the tasks of one step said, until the step is complete.
#[derive(Default)]
pub(crate) struct Entries {
    pub tally: Tally,
    pub remarks: Vec<(String, SampleRemark)>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Ledger {
    pub steps: u64,
    pub samples: u64,
    pub batch: u64,
    pub seconds: f64,
    pub nonzeros: u64,
    /// The largest norm of a badly fitted patch, which gives the scale of the data.
    pub patch_norm: f64,
    pub passed_over: u64,
    /// Of the first dictionary.
    #[serde(default)]
    pub initial: Scores,
    pub curve: Vec<Point>,
    /// Each skipped file once, with the reason. `skipped_images` of them are in the manifest.
    pub skipped: BTreeMap<String, String>,
    pub skipped_images: u64,
    pub skipped_samples: u64,
    pub warnings: BTreeMap<Note, Warning>,
    #[serde(default)]
    pub concerns: BTreeMap<Concern, String>,
    #[serde(default)]
    pub outliers: OutlierRecord,
    /// What the run's survey found, if it took one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub survey: Option<Summary>,
    /// The first that a file stated, and that file.
    #[serde(default)]
    sample_rate: Option<(Rate, String)>,
    /// Sums over the samples coded since the last point, and their number.
    recent: (Tally, u64),
}

impl Ledger {
    pub fn record_step(&mut self, batch: u64, seconds: f64, entries: Entries) {
        (self.steps, self.samples, self.batch, self.seconds) =
            (self.steps + 1, self.samples + batch, batch, seconds);
        self.nonzeros = self.nonzeros.saturating_add(entries.tally.nonzeros);
        self.recent.0 += entries.tally;
        self.recent.1 += batch;
        for (key, remark) in entries.remarks {
            match remark {
                SampleRemark::Note(note) => self.warn(note, key),
                SampleRemark::Damped(damped) => self.outliers.add(key, *damped),
                SampleRemark::SampleRate(rate) => self.compare_rate(rate, key),
                _ => {
                    let Some(reason) = remark.reason() else { continue };
                    self.recent.1 = self.recent.1.saturating_sub(1);
                    self.skipped_samples += 1;
                    self.skipped_images += u64::from(self.skip(key, reason.into()));
                }
            }
        }
    }

    /// Counts the outliers of a step's `batch`, and takes the scale of the data from it.
    pub fn note_batch(&mut self, batch: &Batch) {
        self.outliers.count(batch.costs());
        let worst = batch.worst().into_iter().flat_map(|patch| &patch.values);
        let energy: f64 = worst.map(|&value| f64::from(value).powi(2)).sum();
        self.patch_norm = self.patch_norm.max(energy.sqrt());
    }

    /// Warns of a `concern` once, and keeps it for the report.
    pub fn raise(&mut self, concern: Concern, text: String) {
        self.concerns.entry(concern).or_insert_with(|| {
            tracing::warn!("{}", Printable(&text));
            text
        });
    }

    fn compare_rate(&mut self, rate: Rate, key: String) {
        let (first, other) = self.sample_rate.get_or_insert_with(|| (rate, key.clone()));
        if !first.is_like(rate) {
            let text = differing_rates((*first, other), (rate, &key));
            self.raise(Concern::SampleRates, text);
        }
    }

    /// Whether recording `entries` would add to the skipped files.
    pub fn would_skip_more(&self, entries: &Entries) -> bool {
        let mut skips = entries.remarks.iter().filter(|(_, remark)| remark.reason().is_some());
        skips.any(|(key, _)| !self.skipped.contains_key(key))
    }

    /// Lets every file be tried, and the corpus be judged, anew.
    pub fn forget_skipped_files(&mut self) {
        (self.skipped, self.skipped_images) = (BTreeMap::new(), 0);
    }

    /// Lets the files that are `mended` be tried anew. `is_image` tells the keys of the manifest.
    pub fn reconsider(
        &mut self,
        is_mended: impl Fn(&str) -> bool,
        is_image: impl Fn(&str) -> bool,
    ) {
        self.skipped.retain(|key, _| !is_mended(key));
        self.skipped_images = self.skipped.keys().filter(|key| is_image(key)).count() as u64;
    }

    /// Returns whether the file is new to the list.
    pub fn skip(&mut self, key: String, reason: String) -> bool {
        if self.skipped.contains_key(&key) {
            return false;
        }
        match self.skipped.len() {
            ..SKIPS_LOGGED => tracing::warn!("skipped {}: {}", Printable(&key), Printable(&reason)),
            SKIPS_LOGGED => {
                tracing::warn!("more files are being skipped; skipped.jsonl lists them all")
            }
            _ => {}
        }
        self.skipped.insert(key, reason).is_none()
    }

    fn warn(&mut self, note: Note, key: String) {
        let first = || {
            tracing::warn!("{}: {note}", Printable(&key));
            Warning { samples: 0, example: key }
        };
        self.warnings.entry(note).or_insert_with(first).samples += 1;
    }

    pub fn is_point_due(&self) -> bool {
        self.curve
            .last()
            .is_none_or(|last| self.samples as f64 >= last.samples as f64 * POINT_SPACING)
    }

    /// The test functional is computed whenever the samples have doubled.
    pub fn is_test_due(&self) -> bool {
        self.samples >= self.last_test().map_or(25, |point| 2 * point.samples)
    }

    /// So is the relative functional, from the first step on.
    pub fn is_probe_due(&self) -> bool {
        let last = self.curve.iter().rfind(|point| point.relative_functional.is_some());
        last.is_none_or(|last| self.samples >= 2 * last.samples)
    }

    pub fn last_test(&self) -> Option<&Point> {
        self.curve.iter().rfind(|point| point.test_functional.is_some())
    }

    pub fn add_point(&mut self, scores: Scores, movement: Option<f64>) {
        let (tally, coded) = std::mem::take(&mut self.recent);
        self.curve.push(Point {
            step: self.steps,
            samples: self.samples,
            seconds: self.seconds,
            batch: self.batch,
            functional: (coded > 0).then(|| tally.functional / coded as f64),
            nonzeros_per_pixel: (tally.pixels > 0)
                .then(|| tally.nonzeros as f64 / tally.pixels as f64),
            test_functional: scores.test_functional,
            relative_functional: scores.relative_functional,
            movement,
        });
    }

    /// The mean functional over the last few points.
    pub fn functional(&self) -> Option<f64> {
        let recent: Vec<f64> =
            self.curve.iter().rev().filter_map(|point| point.functional).take(10).collect();
        (!recent.is_empty()).then(|| recent.iter().sum::<f64>() / recent.len() as f64)
    }
}
