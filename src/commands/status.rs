//! `ocdl status`.

use anyhow::{Result, anyhow};
use ocdl_data::Printable;
use ocdl_proto::{describe, is_refusal};

use super::print;
use crate::args::network::ClientArgs;
use crate::exit::wrong_call;
use crate::progress;

#[derive(clap::Args)]
pub struct Args {
    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    client: ClientArgs,
}

pub async fn run(args: Args) -> Result<()> {
    let client = args.client.resolve()?;
    let status = client.status().await.map_err(|error| match is_refusal(&error) {
        true => wrong_call(describe(&error)),
        false => anyhow!("no coordinator at {}: {}", client.url(), describe(&error)),
    })?;
    if args.json {
        return Ok(print(serde_json::to_string(&status)?)?);
    }
    print(format_args!("{}: {}", Printable(&status.state), progress::summary(&status)))?;
    print(format_args!(
        "{} workers with {} threads, batch {}, {} retries",
        status.workers, status.threads, status.batch, status.retries
    ))?;
    print(progress::settling(&status))?;
    if let Some(failure) = &status.failure {
        print(format_args!("ended early: {}", Printable(failure)))?;
    }
    if let Some(failure) = &status.last_failure {
        print(format_args!("last failure {}", Printable(failure)))?;
    }
    Ok(())
}
