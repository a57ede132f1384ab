//! Finding out which files of a corpus can be read, and what they hold.

use std::cmp::{max_by_key, min_by_key};
use std::collections::BTreeMap;
use std::pin::pin;

use futures::StreamExt;
use ndarray::Axis;
use ocdl_data::{Census, CorpusError, Note, Raster, Skipping};
use ocdl_math::Region;
use ocdl_settings::Rate;
use serde::Serialize;

use super::{Fault, Skipped, each_image, find};
use crate::{Data, Engine, Error, Watch};

const FAILURES_KEPT: usize = 20;
const VALUES_AT_ONCE: usize = 1 << 16;

/// One image of a corpus.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Inspected<'a> {
    /// Its name within the corpus.
    pub key: &'a str,
    /// What it turned out to be.
    #[serde(flatten)]
    pub finding: Finding,
}

/// What a file turned out to be.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Finding {
    /// It can be read.
    #[non_exhaustive]
    Image {
        /// Its rows.
        height: usize,
        /// Its columns.
        width: usize,
        /// Its channels, without alpha.
        channels: usize,
        /// The mean of the grey image.
        mean: f64,
        /// Its standard deviation.
        std: f64,
        /// The mean of each channel, if they are bands.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        band_means: Vec<f64>,
        /// Those that its file gives its channels.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        channel_names: Vec<String>,
        /// Its frames in a second, if it is a recording that states them.
        #[serde(skip_serializing_if = "Option::is_none")]
        sample_rate: Option<Rate>,
        /// What its owner should know.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        warnings: Vec<Note>,
    },
    /// It cannot.
    #[non_exhaustive]
    Failure {
        /// Why.
        error: String,
    },
}

/// The sum of what was found in a corpus.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Inspection {
    /// The images that can be read.
    pub images: u64,
    /// How many of them are RGB.
    pub colour: u64,
    /// How many have each number of bands.
    pub bands: BTreeMap<usize, u64>,
    /// Their pixels.
    pub pixels: u64,
    /// The rows and columns of the smallest and the largest.
    pub extremes: Option<[(usize, usize); 2]>,
    /// How many have each peculiarity, and the first that has.
    pub warnings: BTreeMap<Note, (u64, String)>,
    /// The first recording that has each sample rate.
    pub sample_rates: BTreeMap<Rate, String>,
    /// System files, sidecars and the like.
    pub passed_over: u64,
    /// Files that the globs ruled out.
    pub excluded: u64,
    /// The files that cannot be read.
    pub failed: u64,
    /// The first twenty of those.
    pub failures: Vec<Skipped>,
}

impl Engine {
    /// Decodes each image of `data`, and tells `visit` of it in order. An error from that ends the
    /// call.
    pub fn inspect<E: From<Error> + Send>(
        &self,
        data: &Data,
        watch: impl Watch,
        mut visit: impl FnMut(&Inspected<'_>) -> Result<(), E> + Send,
    ) -> Result<Inspection, E> {
        let mut search = self.search_in(data, None)?;
        // To list the files that are missing is what it is for.
        search.patience.skipping = Skipping::Freely;
        self.run(watch, async |monitor| {
            let mut inspection = Inspection::default();
            let mut record = |inspected: Inspected<'_>| {
                inspection.add(&inspected);
                visit(&inspected)
            };
            let census = match find(data, &search, monitor).await {
                Err(CorpusError::Unreadable(_, census)) => *census,
                found => {
                    let corpus = found.map_err(Error::from)?;
                    let source = (&corpus, corpus.loader(&search));
                    let mut results =
                        pin!(each_image(source, monitor, |image| Ok(measure(&image.raster))));
                    while let Some((key, result)) = results.next().await {
                        let finding = match result {
                            Ok(finding) => finding,
                            Err(Fault::Own(error)) => Finding::Failure { error: error.to_string() },
                            Err(Fault::Fatal(error)) => return Err(error.into()),
                        };
                        record(Inspected { key, finding })?;
                    }
                    corpus.census.clone()
                }
            };
            let Census { passed_over, excluded, unreachable, .. } = census;
            for (key, error) in unreachable {
                record(Inspected { key: &key, finding: Finding::Failure { error } })?;
            }
            Ok(Inspection { passed_over, excluded, ..inspection })
        })
    }
}

impl Inspection {
    fn add(&mut self, Inspected { key, finding }: &Inspected<'_>) {
        match finding {
            &Finding::Image {
                height,
                width,
                channels,
                ref band_means,
                ref warnings,
                sample_rate,
                ..
            } => {
                self.images += 1;
                match band_means.len() {
                    0 | 1 => self.colour += u64::from(channels == 3),
                    bands => *self.bands.entry(bands).or_default() += 1,
                }
                self.pixels += (height * width) as u64;
                let (size, rank) = ((height, width), |&(h, w): &(usize, usize)| (h * w, h));
                let [low, high] = self.extremes.unwrap_or([size; 2]);
                self.extremes = Some([min_by_key(low, size, rank), max_by_key(high, size, rank)]);
                if let Some(rate) = sample_rate {
                    self.sample_rates.entry(rate).or_insert_with(|| key.to_string());
                }
                for &note in warnings {
                    self.warnings.entry(note).or_insert_with(|| (0, key.to_string())).0 += 1;
                }
            }
            Finding::Failure { error } => {
                self.failed += 1;
                if self.failures.len() < FAILURES_KEPT {
                    self.failures.push(Skipped { key: key.to_string(), error: error.clone() });
                }
            }
        }
    }
}

fn measure(raster: &Raster) -> Finding {
    let (height, width) = raster.size();
    let bands = if raster.has_bands() { moments(raster, raster.channels()) } else { Vec::new() };
    let (mut mean, std) = moments(raster, 1)[0];
    let offset = |channel| f64::from(raster.offset(channel));
    mean += (0..raster.channels()).map(offset).sum::<f64>() / raster.channels() as f64;
    if mean.is_nan() && bands.iter().all(|(mean, _)| mean.is_nan()) {
        return Finding::Failure { error: "every pixel is NaN".into() };
    }
    Finding::Image {
        height,
        width,
        channels: raster.channels(),
        mean,
        std,
        band_means: bands.iter().enumerate().map(|(band, (mean, _))| mean + offset(band)).collect(),
        channel_names: raster.channel_names().to_vec(),
        sample_rate: raster.sample_rate(),
        warnings: raster.notes().collect(),
    }
}

/// The mean and the standard deviation of each channel, where it is known.
fn moments(raster: &Raster, channels: usize) -> Vec<(f64, f64)> {
    let (height, width) = raster.size();
    let rows = VALUES_AT_ONCE.div_ceil(width * channels);
    let mut sums = vec![[0.0; 3]; channels];
    for top in (0..height).step_by(rows) {
        let region = Region { top, left: 0, height: rows.min(height - top), width };
        let values = raster.opaque_region(region, channels);
        for ([count, sum, squares], channel) in sums.iter_mut().zip(values.axis_iter(Axis(2))) {
            for value in channel.iter().filter(|value| !value.is_nan()).map(|&v| f64::from(v)) {
                (*count, *sum, *squares) = (*count + 1.0, *sum + value, *squares + value * value);
            }
        }
    }
    let moments = |[count, sum, squares]: [f64; 3]| {
        (sum / count, (squares / count - (sum / count).powi(2)).max(0.0).sqrt())
    };
    sums.into_iter().map(moments).collect()
}
