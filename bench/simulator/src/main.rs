//! Simulated workers for a real coordinator, of this release or an earlier one.
//!
//! Each has its own connection. In place of coding it waits for as long as the sample took on a real
//! worker, and then sends real statistics through a modelled link. `bench/run --only scaling` drives it.

mod contributions;
mod link;
mod machine;
mod worker;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use ocdl_math::Shape;

use crate::contributions::Contributions;
use crate::link::Link;
use crate::machine::Costs;
use crate::worker::Cluster;

/// Prints "ready", waits for the coordinator, and works for it until its run is over.
#[derive(Parser)]
struct Args {
    /// The coordinator, which must allow mixed builds, as http://HOST:PORT
    #[arg(long)]
    coordinator: String,

    #[arg(long)]
    workers: usize,

    /// Threads of each worker
    #[arg(long)]
    threads: usize,

    /// File with the seconds that each sample takes on one thread, a line for each
    #[arg(long)]
    times: PathBuf,

    /// The share of a sample's time that more threads do not shorten
    #[arg(long)]
    serial: f64,

    /// Capacity of the coordinator's link, each way
    #[arg(long, default_value_t = 10.0)]
    gigabits: f64,

    /// Delay of that link, each way
    #[arg(long, default_value_t = 250)]
    microseconds: u64,

    /// Grey filters in the coordinator's dictionary
    #[arg(long)]
    filters: usize,

    #[arg(long)]
    filter_size: usize,

    /// Images whose statistics are sent, in turn
    #[arg(required = true)]
    images: Vec<PathBuf>,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let args = Args::parse();
    let times = std::fs::read_to_string(&args.times).context("--times")?;
    let samples =
        times.lines().map(str::parse).collect::<Result<Vec<_>, _>>().context("--times")?;
    ensure!(!samples.is_empty(), "--times is empty");
    let shape = Shape::new(args.filters, args.filter_size, args.filter_size, 1)?;
    let link = || Link::new(args.gigabits * 1e9, Duration::from_micros(args.microseconds));
    let cluster = Arc::new(Cluster {
        contributions: Contributions::of(&args.images, shape)?,
        costs: Costs { samples, serial: args.serial },
        threads: args.threads,
        inbound: link(),
        outbound: link(),
        coordinator: args.coordinator,
    });
    println!("ready");
    futures::future::try_join_all(
        (0..args.workers).map(|_| async { tokio::spawn(cluster.clone().work()).await? }),
    )
    .await?;
    Ok(())
}
