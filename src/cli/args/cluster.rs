//! The arguments of the commands that make a cluster.

use std::time::Duration;

use clap::Args;

use super::input::MemoryArgs;
use super::network::{ClientArgs, SecurityArgs};
use super::training::TrainingArgs;
use crate::{ClusterOptions, Listeners, Location, Result, Security, WorkerOptions, units};

#[derive(Args)]
pub struct CoordinatorArgs {
    #[command(flatten)]
    pub training: TrainingArgs,
    #[command(flatten)]
    pub cluster: ClusterArgs,
    #[command(flatten)]
    security: SecurityArgs,

    /// Allow addresses other than loopback without a token
    #[arg(long, help_heading = "Security")]
    insecure: bool,
}

impl CoordinatorArgs {
    pub fn security(&self) -> Result<Security> {
        Ok(Security {
            token: self.security.token()?,
            insecure: self.insecure,
            tls: self.security.tls()?,
        })
    }
}

#[derive(Args)]
#[command(next_help_heading = "Cluster")]
pub struct ClusterArgs {
    /// Address for workers and `ocdl status`
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:7070")]
    listen: String,

    /// Address for the live page and /metrics [default: 127.0.0.1:7071, or a free port]
    #[arg(long, value_name = "HOST:PORT")]
    http: Option<String>,

    /// Extra address for gRPC health checks alone, without TLS or token
    #[arg(long, value_name = "HOST:PORT")]
    health_listen: Option<String>,

    /// How long a worker may be silent before it is dropped [default: 5s]
    #[arg(long, value_name = "TIME", value_parser = units::duration)]
    lease: Option<Duration>,

    /// How long to stay after the run, to tell late workers that it is over [default: 3s]
    #[arg(long, value_name = "TIME", value_parser = units::duration)]
    linger: Option<Duration>,

    /// Checkpoint and exit 1 when no worker has been connected for this long [default: for ever]
    #[arg(long, value_name = "TIME", value_parser = units::duration)]
    wait_for_workers: Option<Duration>,

    /// Accept workers of other releases or processor classes, at the cost of the same bytes
    #[arg(long)]
    allow_mixed_builds: bool,
}

impl ClusterArgs {
    pub fn resolve(self) -> (Listeners, ClusterOptions) {
        let Self {
            listen,
            http,
            health_listen,
            lease,
            linger,
            wait_for_workers,
            allow_mixed_builds,
        } = self;
        let listeners = Listeners { grpc: listen, page: http, health: health_listen };
        (listeners, ClusterOptions { lease, linger, wait_for_workers, allow_mixed_builds })
    }
}

#[derive(Args)]
pub struct WorkerArgs {
    /// How long to keep trying when the coordinator is away [default: 10m]
    #[arg(long, value_name = "TIME", value_parser = units::duration)]
    give_up_after: Option<Duration>,

    /// Where this machine has the images, if not where the coordinator has them
    #[arg(long, value_name = "DATA")]
    data_root: Option<Location>,

    /// What the coordinator's logs call this worker [default: host name and process id]
    #[arg(long)]
    name: Option<String>,

    #[command(flatten)]
    pub client: ClientArgs,
    #[command(flatten)]
    pub memory: MemoryArgs,
}

impl WorkerArgs {
    pub fn options(self) -> WorkerOptions {
        WorkerOptions {
            name: self.name,
            data_root: self.data_root,
            give_up_after: self.give_up_after,
        }
    }
}

#[derive(Args)]
pub struct StatusArgs {
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,

    #[command(flatten)]
    pub client: ClientArgs,
}
