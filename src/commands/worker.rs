//! `ocdl worker`.

use std::time::Duration;

use anyhow::Result;
use ocdl_data::Location;
use ocdl_worker::Worker;

use crate::args::input::MemoryArgs;
use crate::args::network::ClientArgs;
use crate::args::{Common, values};
use crate::signals;

#[derive(clap::Args)]
pub struct Args {
    /// How long to keep trying when the coordinator is away
    #[arg(long, value_name = "TIME", default_value = "10m", value_parser = values::duration)]
    give_up_after: Duration,

    /// Where this machine has the images, if not where the coordinator has them
    #[arg(long, value_name = "DATA")]
    data_root: Option<Location>,

    /// What the coordinator's logs call this worker [default: host name and process id]
    #[arg(long)]
    name: Option<String>,

    #[command(flatten)]
    client: ClientArgs,
    #[command(flatten)]
    memory: MemoryArgs,
}

pub async fn run(args: Args, common: &Common) -> Result<()> {
    let stop = signals::watch()?;
    let default_name =
        || format!("{}:{}", gethostname::gethostname().display(), std::process::id());
    let mut worker = Worker::new(args.name.unwrap_or_else(default_name));
    (worker.credentials, worker.simd) = (common.credentials, common.simd);
    (worker.data, worker.memory) = (args.data_root, args.memory.resolve());
    worker.join(&args.client.resolve()?, args.give_up_after, &stop).await?;
    tracing::info!("the run is over");
    Ok(())
}
