//! `ocdl inspect`.

use std::collections::BTreeMap;
use std::pin::pin;

use anyhow::Result;
use futures::StreamExt;
use ndarray::Axis;
use ocdl_data::{Census, CorpusError, LoadError, Location, Note, Printable, Raster, Reading};
use ocdl_math::Region;
use serde::Serialize;

use super::{each_image, find_corpus, print};
use crate::args::Common;
use crate::args::input::{MemoryArgs, ReadingArgs, SelectionArgs};

const FAILURES_SHOWN: usize = 20;
const VALUES_AT_ONCE: usize = 1 << 16;

#[derive(clap::Args)]
pub struct Args {
    /// Folder, prefix, archive or single file of images
    data: Location,

    /// Print a line of JSON for each image, in place of the summary
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    selection: SelectionArgs,
    #[command(flatten)]
    reading: ReadingArgs,
    #[command(flatten)]
    memory: MemoryArgs,
}

#[derive(Serialize)]
struct Line<'a> {
    key: &'a str,
    #[serde(flatten)]
    finding: Finding,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Finding {
    Image {
        height: usize,
        width: usize,
        channels: usize,
        mean: f64,
        std: f64,
        #[serde(skip_serializing_if = "Vec::is_empty")]
        band_means: Vec<f64>,
        #[serde(skip_serializing_if = "Vec::is_empty")]
        warnings: Vec<Note>,
    },
    Failure {
        error: String,
    },
}

pub async fn run(args: Args, common: &Common) -> Result<()> {
    let reading = args.reading.resolve(Reading::default());
    let search = args.selection.search(reading, args.reading.layout(), common.credentials);
    let mut summary = Summary::default();
    let mut record = |line: Line<'_>| {
        summary.add(&line);
        if args.json { print(serde_json::to_string(&line)?) } else { Ok(()) }
    };
    let census = match find_corpus(&args.data, &search).await {
        Err(CorpusError::Unreadable(_, census)) => *census,
        found => {
            let (corpus, memory) = (found?, (args.memory.resolve(), 0));
            let mut results =
                pin!(each_image(&corpus, &search, memory, |_, raster| measure(&raster)));
            while let Some((key, result)) = results.next().await {
                let finding = match result {
                    Ok(finding) => finding,
                    Err(LoadError::Store(error)) if !error.is_about_the_object() => {
                        return Err(error.into());
                    }
                    Err(error) => Finding::Failure { error: error.to_string() },
                };
                record(Line { key, finding })?;
            }
            corpus.census.clone()
        }
    };
    for (key, error) in &census.unreachable {
        record(Line { key, finding: Finding::Failure { error: error.clone() } })?;
    }
    for line in summary.lines(&census) {
        if args.json { tracing::info!("{line}") } else { print(line)? }
    }
    Ok(())
}

fn measure(raster: &Raster) -> Finding {
    let (height, width) = raster.size();
    let bands = if raster.has_bands() { moments(raster, raster.channels()) } else { Vec::new() };
    let (mean, std) = moments(raster, 1)[0];
    if mean.is_nan() && bands.iter().all(|(mean, _)| mean.is_nan()) {
        return Finding::Failure { error: "every pixel is NaN".into() };
    }
    Finding::Image {
        height,
        width,
        channels: raster.channels(),
        mean,
        std,
        band_means: bands.into_iter().map(|(mean, _)| mean).collect(),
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

#[derive(Default)]
struct Summary {
    images: u64,
    colour: u64,
    /// How many images have each number of bands.
    bands: BTreeMap<usize, u64>,
    pixels: u64,
    /// The pixels, height and width of the smallest and the largest image.
    extremes: Option<[(usize, usize, usize); 2]>,
    warnings: BTreeMap<Note, (u64, String)>,
    failed: u64,
    failures: Vec<String>,
}

impl Summary {
    fn add(&mut self, Line { key, finding }: &Line<'_>) {
        match finding {
            &Finding::Image { height, width, channels, ref band_means, ref warnings, .. } => {
                let size = (height * width, height, width);
                self.images += 1;
                match band_means.len() {
                    0 | 1 => self.colour += u64::from(channels == 3),
                    bands => *self.bands.entry(bands).or_default() += 1,
                }
                self.pixels += size.0 as u64;
                self.extremes = Some(
                    self.extremes.map_or([size; 2], |[low, high]| [low.min(size), high.max(size)]),
                );
                for &note in warnings {
                    self.warnings
                        .entry(note)
                        .or_insert_with(|| (0, Printable(key).to_string()))
                        .0 += 1;
                }
            }
            Finding::Failure { error } => {
                self.failed += 1;
                if self.failures.len() < FAILURES_SHOWN {
                    self.failures.push(format!("  {}: {}", Printable(key), Printable(error)));
                }
            }
        }
    }

    fn lines(self, census: &Census) -> Vec<String> {
        let Self { images, colour, failed, .. } = self;
        let megapixels = self.pixels as f64 / 1e6;
        let bands: String =
            self.bands.iter().map(|(bands, count)| format!(", {count} of {bands} bands")).collect();
        let mut lines = vec![format!(
            "{images} images ({} grey, {colour} colour{bands}), {megapixels:.1} megapixels",
            images - colour - self.bands.values().sum::<u64>()
        )];
        lines.extend(
            self.extremes.map(|[low, high]| {
                format!("sizes from {}x{} to {}x{}", low.1, low.2, high.1, high.2)
            }),
        );
        lines.extend(
            self.warnings.iter().map(|(note, (count, key))| {
                format!("{count} with a warning, such as {key}: {note}")
            }),
        );
        lines.push(format!(
            "{} other files passed over, {} excluded",
            census.passed_over, census.excluded
        ));
        lines.push(format!("{failed} unreadable"));
        lines.extend(self.failures);
        lines.extend(
            (failed > FAILURES_SHOWN as u64).then(|| "  and more; --json lists all".into()),
        );
        lines
    }
}
