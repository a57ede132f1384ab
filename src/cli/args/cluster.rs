//! The arguments of the commands that make a cluster.

use clap::Args;

use super::input::MemoryArgs;
use super::network::{ClientArgs, SecurityArgs};
use super::training::TrainingArgs;
use crate::{ClusterOptions, Listeners, Result, Security, WorkerOptions};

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

    #[command(flatten)]
    options: ClusterOptions,
}

impl ClusterArgs {
    pub fn split(self) -> (Listeners, ClusterOptions) {
        (Listeners { grpc: self.listen, page: self.http, health: self.health_listen }, self.options)
    }
}

#[derive(Args)]
pub struct WorkerArgs {
    #[command(flatten)]
    pub options: WorkerOptions,
    #[command(flatten)]
    pub client: ClientArgs,
    #[command(flatten)]
    pub memory: MemoryArgs,
}

#[derive(Args)]
pub struct StatusArgs {
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,

    #[command(flatten)]
    pub client: ClientArgs,
}
