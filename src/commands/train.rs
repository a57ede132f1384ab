//! `ocdl train`: the coordinator and one worker, joined by channels.

use anyhow::Result;
use ocdl_coordinator::{DICTIONARY_FILE, Plan, Run, RunError};
use ocdl_data::Location;
use ocdl_worker::Worker;
use tokio_util::sync::CancellationToken;

use super::print;
use crate::args::Common;
use crate::args::input::MemoryArgs;
use crate::args::training::TrainingArgs;
use crate::{progress, signals};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    training: TrainingArgs,
    #[command(flatten)]
    memory: MemoryArgs,
}

pub async fn run(args: Args, common: &Common) -> Result<()> {
    let stop = signals::watch()?;
    let (run, out) = open(args.training.resolve(common).await?, &stop).await?;
    let mut worker = Worker::new("this machine");
    (worker.credentials, worker.memory, worker.simd) =
        (common.credentials, args.memory.resolve(), common.simd);
    let (directives, reports) = run.hub().attach();
    tokio::spawn(async move { worker.serve(directives, reports).await });
    train(run, &out, &stop).await
}

pub(super) async fn open(
    plan: Plan,
    stop: &CancellationToken,
) -> Result<(Run, Location), RunError> {
    let (out, indexing) = (plan.out.clone(), plan.indexing.clone());
    let opening = progress::while_indexing(indexing, Run::open(plan));
    Ok((stop.run_until_cancelled(opening).await.ok_or(RunError::Stopped)??, out))
}

pub(super) async fn train(run: Run, out: &Location, stop: &CancellationToken) -> Result<()> {
    let status = progress::during(run.hub(), run.train(stop)).await?;
    let (summary, settling) = (progress::summary(&status), progress::settling(&status));
    match status.skipped_samples {
        0 => tracing::info!("done: {summary}; {settling}"),
        samples => tracing::warn!(
            "done: {summary}; {settling}; {samples} samples were skipped, and skipped.jsonl says why"
        ),
    }
    Ok(print(out.join(DICTIONARY_FILE))?)
}
