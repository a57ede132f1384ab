//! `ocdl coordinator`, `worker` and `status`.

use ocdl_data::Printable;
use ocdl_proto::v1::Member;

use super::{print, print_json, train};
use crate::cli::args::cluster::{CoordinatorArgs, StatusArgs, WorkerArgs};
use crate::cli::exit::Outcome;
use crate::cli::progress::{self, Meter};
use crate::cli::signals;
use crate::{Engine, Listeners, Security, Status};

const WANTED_DESCRIPTORS: u64 = 8192;

pub fn coordinate(engine: &Engine, args: CoordinatorArgs) -> Outcome {
    signals::watch()?;
    // Each worker takes a descriptor. If this fails, the server takes fewer workers and says so.
    ocdl_platform::raise_max_open_files(WANTED_DESCRIPTORS);
    let (token, tls) = (args.security.token()?, args.security.tls()?);
    let security = Security { token, insecure: args.insecure, tls };
    let listeners = Listeners { grpc: args.listen, page: args.http, health: args.health_listen };
    let mut coordinator = engine.listen(&listeners, security, args.options)?;
    let loaded = args.training.load(|init| engine.load(init, Meter::new()));
    let trained =
        loaded.and_then(|(data, options)| coordinator.train(&data, &options, Meter::new()));
    if let (Err(error), true) = (&trained, args.dismiss_workers) {
        coordinator.dismiss_workers(error);
    }
    let outcome = trained.map(train::conclude);
    coordinator.linger(Meter::new());
    outcome?
}

pub fn work(engine: &Engine, args: WorkerArgs) -> Outcome {
    signals::watch()?;
    engine.work(&args.client.remote()?, &args.options, Meter::new())?;
    tracing::info!("the run is over");
    Ok(())
}

pub fn status(engine: &Engine, args: StatusArgs) -> Outcome {
    let status = engine.status(&args.client.remote()?)?;
    if args.json {
        return Ok(print_json(&status)?);
    }
    print(format_args!("{}: {}", Printable(&status.state), progress::summary(&status)))?;
    let Status { workers, threads, batch, retries, .. } = status;
    print(format!("{workers} workers with {threads} threads, batch {batch}, {retries} retries"))?;
    for Member { name, threads, samples, .. } in &status.members {
        print(format!("  {}: {threads} threads, {samples} samples coded", Printable(name)))?;
    }
    print(progress::settling(&status))?;
    if let Some(failure) = &status.failure {
        print(format_args!("ended early: {}", Printable(failure)))?;
    }
    if let Some(failure) = &status.last_failure {
        print(format_args!("last failure {}", Printable(failure)))?;
    }
    Ok(())
}
