//! `ocdl eval`.

use std::pin::pin;
use std::sync::Arc;

use anyhow::{Result, bail};
use futures::StreamExt;
use ocdl_data::{LoadError, Location, Printable, Raster};
use ocdl_math::{Coder, highpass};
use serde::Serialize;

use super::{each_image, find_corpus, print};
use crate::args::Common;
use crate::args::coding::{CodingArgs, ModelArgs};
use crate::args::input::{MemoryArgs, ReadingArgs, SelectionArgs};
use crate::model::Model;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    model: ModelArgs,

    /// Folder, prefix, archive or single file of images; a grey dictionary sees them in grey
    data: Location,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    coding: CodingArgs,
    #[command(flatten)]
    selection: SelectionArgs,
    #[command(flatten)]
    reading: ReadingArgs,
    #[command(flatten)]
    memory: MemoryArgs,
}

#[derive(Default, Serialize)]
struct Evaluation<'a> {
    functional: f64,
    lambda: f32,
    images: Vec<Scored<'a>>,
    skipped: Vec<Skipped<'a>>,
}

#[derive(Serialize)]
struct Scored<'a> {
    key: &'a str,
    #[serde(flatten)]
    score: Score,
}

#[derive(Serialize)]
struct Score {
    functional: f64,
    nonzeros: usize,
    psnr: f64,
    gap: Option<f64>,
    /// The time in the solver.
    seconds: f64,
}

#[derive(Serialize)]
struct Skipped<'a> {
    key: &'a str,
    error: String,
}

pub async fn run(args: Args, common: &Common) -> Result<()> {
    let mut model = args.model.resolve(&args.reading, common).await?;
    args.coding.apply(&mut model.coding);
    let search = args.selection.search(model.reading, model.layout.clone(), common.credentials);
    let corpus = find_corpus(&args.data, &search).await?;
    let largest = async |coding| {
        let coder = (model.dictionary.clone(), coding);
        Ok(corpus.largest_useful_lambda(&search, coder, model.highpass, (0, 1)).await?)
    };
    args.coding.apply_ratio(&mut model.coding, largest).await?;
    let mut evaluation = Evaluation { lambda: model.coding.lambda, ..Evaluation::default() };
    let memory = (args.memory.resolve(), model.coding.bytes_per_pixel(model.dictionary.shape()));
    let model = Arc::new(model);
    let mut results =
        pin!(each_image(&corpus, &search, memory, move |key, raster| score(&model, key, raster)));

    let mut skip = |key, error: String| {
        tracing::warn!("skipped {}: {}", Printable(key), Printable(&error));
        evaluation.skipped.push(Skipped { key, error });
    };
    corpus.census.unreachable.iter().for_each(|(key, reason)| skip(key, reason.clone()));
    while let Some((key, result)) = results.next().await {
        match result {
            Ok(Ok(score)) => {
                args.coding.check_gap(key, score.gap);
                evaluation.functional += score.functional;
                evaluation.images.push(Scored { key, score });
            }
            Ok(Err(error)) => skip(key, error.to_string()),
            Err(LoadError::Store(error)) if !error.is_about_the_object() => {
                return Err(error.into());
            }
            Err(error) => skip(key, error.to_string()),
        }
    }
    if evaluation.images.is_empty() {
        bail!("{}: no image could be coded", args.data);
    }
    if args.json {
        print(serde_json::to_string(&evaluation)?)?
    } else {
        print_table(&evaluation)?
    }
    Ok(())
}

fn score(model: &Model, key: &str, raster: Raster) -> Result<Score> {
    let shape = model.dictionary.shape();
    raster.notes_for(shape).for_each(|note| tracing::warn!("{}: {note}", Printable(key)));
    raster.check_fits(shape)?;
    let high = highpass(raster.signal(shape.channels()).view(), model.highpass).high;
    drop(raster);
    let started = std::time::Instant::now();
    let solution = Coder::new(&model.dictionary, model.coding).solve(high.view())?;
    let seconds = started.elapsed().as_secs_f64();
    let known = high.iter().filter(|value| !value.is_nan()).count().max(1);
    let error = solution.residual.iter().map(|&r| f64::from(r).powi(2)).sum::<f64>() / known as f64;
    // JSON has no infinity, so a perfect reconstruction scores 200 dB.
    let psnr = -10.0 * error.max(1e-20).log10();
    Ok(Score {
        functional: solution.functional,
        nonzeros: solution.code.coefficients().len(),
        psnr,
        gap: solution.gap,
        seconds,
    })
}

fn print_table(evaluation: &Evaluation<'_>) -> std::io::Result<()> {
    print(format_args!(
        "{:>12} {:>10} {:>7} {:>8}  image",
        "functional", "nonzeros", "psnr", "gap"
    ))?;
    for Scored { key, score: Score { functional, nonzeros, psnr, gap, .. } } in &evaluation.images {
        let gap = gap.map_or("-".into(), |gap| format!("{gap:.1e}"));
        print(format_args!(
            "{functional:12.4} {nonzeros:10} {psnr:7.2} {gap:>8}  {}",
            Printable(key)
        ))?;
    }
    print(format_args!("{:12.4} {:>34}", evaluation.functional, "total"))
}
