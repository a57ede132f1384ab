//! The arguments of the commands that make a cluster.

use clap::Args;

use super::network::{ClientArgs, SecurityArgs};
use super::training::TrainingArgs;
use crate::{ClusterOptions, Result, Security, WorkerOptions};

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
        let (token, tls) = (self.security.token()?, self.security.tls()?);
        Ok(Security { token, insecure: self.insecure, tls })
    }
}

#[derive(Args)]
#[command(next_help_heading = "Cluster")]
pub struct ClusterArgs {
    /// Address for workers and `ocdl status`
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:7070")]
    pub listen: String,

    /// Address for the live page and /metrics [default: 127.0.0.1:7071, or a free port]
    #[arg(long, value_name = "HOST:PORT")]
    pub http: Option<String>,

    /// Extra address for gRPC health checks alone, without TLS or token
    #[arg(long, value_name = "HOST:PORT")]
    pub health_listen: Option<String>,

    #[command(flatten)]
    pub options: ClusterOptions,
}

#[derive(Args)]
pub struct WorkerArgs {
    #[command(flatten)]
    pub options: WorkerOptions,
    #[command(flatten)]
    pub client: ClientArgs,
}

#[derive(Args)]
pub struct StatusArgs {
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,

    #[command(flatten)]
    pub client: ClientArgs,
}
