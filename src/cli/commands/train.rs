//! `ocdl train`.

use super::print;
use crate::cli::args::training::TrainingArgs;
use crate::cli::exit::Outcome;
use crate::cli::progress::{self, Meter};
use crate::cli::signals;
use crate::{Engine, Trained};

pub fn run(engine: &Engine, args: TrainingArgs) -> Outcome {
    signals::watch()?;
    let (data, options) = args.load(|init| engine.load(init, Meter::new()))?;
    conclude(engine.train(&data, &options, Meter::new())?)
}

pub fn conclude(Trained { model, status, file, .. }: Trained) -> Outcome {
    let settling = progress::settling(&status);
    let summary = match model.counts() {
        Some(counts) => format!(
            "{} patterns with {} events, {:.1} s",
            counts.len(),
            counts.iter().sum::<u64>(),
            status.seconds
        ),
        None => progress::summary(&status).to_string(),
    };
    match status.skipped_samples {
        0 => tracing::info!("done: {summary}; {settling}"),
        samples => tracing::warn!(
            "done: {summary}; {settling}; {samples} samples were skipped, and skipped.jsonl says why"
        ),
    }
    Ok(file.map_or(Ok(()), print)?)
}
