//! `ocdl inspect`.

use std::collections::BTreeMap;
use std::pin::pin;

use anyhow::Result;
use futures::StreamExt;
use ocdl_data::{Census, Corpus, LoadError, Location, Note, Printable, Raster, Reading};
use ocdl_math::Region;
use serde::Serialize;

use super::{each_image, print};
use crate::args::Common;
use crate::args::input::{MemoryArgs, ReadingArgs, SelectionArgs};

const FAILURES_SHOWN: usize = 20;
const PIXELS_AT_ONCE: usize = 1 << 16;

#[derive(clap::Args)]
pub struct Args {
    /// Folder, prefix or single file of images
    data: Location,

    /// Print a line of JSON for each file, in place of the summary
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
        warnings: Vec<Note>,
    },
    Failure {
        error: String,
    },
}

pub async fn run(args: Args, common: &Common) -> Result<()> {
    let corpus = Corpus::open(&args.data, &args.selection.resolve(), common.credentials).await?;
    let mut summary = Summary::default();
    let mut record = |line: Line<'_>| {
        summary.add(&line);
        if args.json { print(serde_json::to_string(&line)?) } else { Ok(()) }
    };
    let reading = args.reading.resolve(Reading::default());
    let mut results =
        pin!(each_image(&corpus, reading, (args.memory.resolve(), 0), |_, raster| measure(
            &raster
        )));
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
    for (key, error) in &corpus.census.unreachable {
        record(Line { key, finding: Finding::Failure { error: error.clone() } })?;
    }
    for line in summary.lines(&corpus.census) {
        if args.json { tracing::info!("{line}") } else { print(line)? }
    }
    Ok(())
}

fn measure(raster: &Raster) -> Finding {
    let (height, width) = raster.size();
    let rows = PIXELS_AT_ONCE.div_ceil(width);
    let (mut count, mut sum, mut squares) = (0.0, 0.0, 0.0);
    for top in (0..height).step_by(rows) {
        let band =
            raster.opaque_region(Region { top, left: 0, height: rows.min(height - top), width }, 1);
        for value in band.iter().filter(|value| !value.is_nan()).map(|&value| f64::from(value)) {
            (count, sum, squares) = (count + 1.0, sum + value, squares + value * value);
        }
    }
    if count == 0.0 {
        return Finding::Failure { error: "every pixel is NaN".into() };
    }
    let mean: f64 = sum / count;
    let std = (squares / count - mean * mean).max(0.0).sqrt();
    Finding::Image {
        height,
        width,
        channels: raster.channels(),
        mean,
        std,
        warnings: raster.notes().collect(),
    }
}

#[derive(Default)]
struct Summary {
    images: u64,
    colour: u64,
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
            &Finding::Image { height, width, channels, ref warnings, .. } => {
                let size = (height * width, height, width);
                self.images += 1;
                self.colour += u64::from(channels == 3);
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
        let mut lines = vec![format!(
            "{images} images ({} grey, {colour} colour), {megapixels:.1} megapixels",
            images - colour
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
