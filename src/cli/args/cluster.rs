//! The arguments of the commands that make a cluster.

use clap::Args;

use super::network::{ClientArgs, SecurityArgs};
use super::training::TrainingArgs;
use crate::{ClusterOptions, WorkerOptions};

const CLUSTER: &str = "Cluster";

#[derive(Args)]
pub struct CoordinatorArgs {
    #[command(flatten)]
    pub training: TrainingArgs,

    /// Address for workers and `ocdl status`
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:7070", help_heading = CLUSTER)]
    pub listen: String,

    /// Address for the live page and /metrics [default: 127.0.0.1:7071, or a free port]
    #[arg(long, value_name = "HOST:PORT", help_heading = CLUSTER)]
    pub http: Option<String>,

    /// Extra address for gRPC health checks alone, without TLS or token
    #[arg(long, value_name = "HOST:PORT", help_heading = CLUSTER)]
    pub health_listen: Option<String>,

    /// If this command fails, have the workers exit 2 instead of waiting for it to be repeated
    #[arg(long, help_heading = CLUSTER)]
    pub dismiss_workers: bool,

    #[command(flatten, next_help_heading = CLUSTER)]
    pub options: ClusterOptions,
    #[command(flatten)]
    pub security: SecurityArgs,

    /// Allow addresses other than loopback without a token
    #[arg(long, help_heading = "Security")]
    pub insecure: bool,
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
