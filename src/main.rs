//! The `ocdl` command line.

mod args;
mod commands;
mod exit;
mod logging;
mod model;
mod output;
mod progress;
mod signals;

use std::process::ExitCode;

use anyhow::Result;

use crate::args::{Cli, Command};
use crate::commands::{
    coordinator, decode, denoise, encode, eval, inpaint, inspect, status, train, worker,
};

fn main() -> ExitCode {
    let cli = args::parse();
    logging::start(cli.common.log_format, cli.common.log_level);
    match run(cli) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => exit::report(&error),
    }
}

fn run(Cli { command, common }: Cli) -> Result<()> {
    let threads = common.threads();
    rayon::ThreadPoolBuilder::new().num_threads(threads).build_global()?;
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    if has_address_space_limit() {
        // glibc reserves 64 MB for each thread, and a burst of file reads starts dozens.
        builder.max_blocking_threads(2);
    }
    let runtime = builder.worker_threads(threads.min(8)).enable_all().build()?;
    let result = runtime.block_on(async {
        match command {
            Command::Train(args) => train::run(*args, &common).await,
            Command::Coordinator(args) => coordinator::run(*args, &common).await,
            Command::Worker(args) => worker::run(args, &common).await,
            Command::Status(args) => status::run(args).await,
            Command::Inspect(args) => inspect::run(args, &common).await,
            Command::Eval(args) => eval::run(args, &common).await,
            Command::Encode(args) => encode::run(args, &common).await,
            Command::Decode(args) => decode::run(args, &common).await,
            Command::Denoise(args) => denoise::run(args, &common).await,
            Command::Inpaint(args) => inpaint::run(args, &common).await,
        }
    });
    // A read from a hung mount must not keep the process alive.
    runtime.shutdown_background();
    result
}

/// Whether `ulimit -v` is set, as batch schedulers often do.
fn has_address_space_limit() -> bool {
    rlimit::Resource::AS.get_soft().is_ok_and(|limit| limit != rlimit::INFINITY)
}
