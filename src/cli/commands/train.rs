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

pub fn conclude(Trained { status, file, .. }: Trained) -> Outcome {
    let (summary, settling) = (progress::summary(&status), progress::settling(&status));
    match status.skipped_samples {
        0 => tracing::info!("done: {summary}; {settling}"),
        samples => tracing::warn!(
            "done: {summary}; {settling}; {samples} samples were skipped, and skipped.jsonl says why"
        ),
    }
    Ok(file.map_or(Ok(()), print)?)
}
