//! `ocdl coordinator`: a run whose workers connect over gRPC.

use std::time::Duration;

use anyhow::Result;
use ocdl_coordinator::{Listeners, Security, Server};

use super::train;
use crate::args::network::SecurityArgs;
use crate::args::training::TrainingArgs;
use crate::args::{Common, values};
use crate::exit::wrong_call;
use crate::signals;

const SHORTEST_LEASE: Duration = Duration::from_millis(500);
/// Time for the last directives to reach the workers that are connected.
const SHORTEST_LINGER: Duration = Duration::from_millis(200);
const WANTED_DESCRIPTORS: u64 = 8192;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    training: TrainingArgs,
    #[command(flatten)]
    cluster: ClusterArgs,
    #[command(flatten)]
    security: SecurityArgs,

    /// Allow addresses other than loopback without a token
    #[arg(long, help_heading = "Security")]
    insecure: bool,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Cluster")]
struct ClusterArgs {
    /// Address for workers and `ocdl status`
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:7070")]
    listen: String,

    /// Address for the live page and /metrics [default: 127.0.0.1:7071, or a free port]
    #[arg(long, value_name = "HOST:PORT")]
    http: Option<String>,

    /// Extra address for gRPC health checks alone, without TLS or token
    #[arg(long, value_name = "HOST:PORT")]
    health_listen: Option<String>,

    /// How long a worker may be silent before it is dropped
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = values::duration)]
    lease: Duration,

    /// How long to stay after the run, to tell late workers that it is over
    #[arg(long, value_name = "TIME", default_value = "3s", value_parser = values::duration)]
    linger: Duration,

    /// Checkpoint and exit 1 when no worker has been connected for this long [default: for ever]
    #[arg(long, value_name = "TIME", value_parser = values::duration)]
    wait_for_workers: Option<Duration>,

    /// Accept workers of other releases or processor classes, at the cost of the same bytes
    #[arg(long)]
    allow_mixed_builds: bool,
}

pub async fn run(
    Args { training, cluster, security, insecure }: Args,
    common: &Common,
) -> Result<()> {
    let stop = signals::watch()?;
    if cluster.lease < SHORTEST_LEASE {
        return Err(wrong_call(format!("--lease must be at least {SHORTEST_LEASE:?}")));
    }
    // Each worker takes a descriptor. If this fails, the server takes fewer workers and says so.
    let _ = rlimit::increase_nofile_limit(WANTED_DESCRIPTORS);
    let security = Security { token: security.token()?, insecure, tls: security.tls()? };
    // Ports come first, so that a coordinator that cannot serve never fences one that does.
    let listeners =
        Listeners { grpc: cluster.listen, page: cluster.http, health: cluster.health_listen };
    let mut server = Server::bind(&listeners, security).await?;

    let mut plan = training.resolve(common).await?;
    (plan.lease, plan.wait_for_workers) = (Some(cluster.lease), cluster.wait_for_workers);
    plan.allow_mixed_builds = cluster.allow_mixed_builds;
    let (run, out) = train::open(plan, &stop).await?;
    let hub = run.hub();
    server.serve(hub.clone()).await;
    let result = train::train(run, &out, &stop).await;
    if hub.status().state != "stopped" {
        stop.run_until_cancelled(tokio::time::sleep(cluster.linger.max(SHORTEST_LINGER))).await;
    }
    result
}
