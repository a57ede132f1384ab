//! Arguments as they are typed. Each group has a method that resolves it.

pub mod coding;
mod config;
pub mod input;
pub mod network;
pub mod training;
pub mod values;

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand};
use ocdl_data::Credentials;
use ocdl_math::Simd;
use tracing::level_filters::LevelFilter;

pub use self::config::parse;
use crate::commands::{
    coordinator, decode, denoise, encode, eval, inpaint, inspect, status, train, worker,
};
use crate::logging::LogFormat;

const AFTER_HELP: &str = "\
Locations are local paths, or s3://, gs:// or az:// URLs. Any --some-flag can also be given as
OCDL_SOME_FLAG, or in the TOML file named by --config.

Examples:
  ocdl train photos/ --out run/
  ocdl eval run/ held-out/
  ocdl denoise run/ noisy.png --out clean.png";

/// Online convolutional dictionary learning, on one machine or many
#[derive(Parser)]
#[command(name = "ocdl", version, after_help = AFTER_HELP, args_override_self = true, max_term_width = 100)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Subcommand)]
pub enum Command {
    /// Learn a dictionary on this machine; the same command resumes
    Train(Box<train::Args>),
    /// Learn a dictionary with workers; the same command resumes
    Coordinator(Box<coordinator::Args>),
    /// Code images for a coordinator until its run is over
    Worker(worker::Args),
    /// Ask a coordinator how its run is going
    Status(status::Args),
    /// Check which files of a corpus can be read
    Inspect(inspect::Args),
    /// Score a dictionary by the CBPDN functional of whole images
    Eval(eval::Args),
    /// Write the sparse codes of an image
    Encode(encode::Args),
    /// Turn sparse codes back into an image
    Decode(decode::Args),
    /// Remove Gaussian noise from an image
    Denoise(denoise::Args),
    /// Fill in the missing pixels of an image
    Inpaint(inpaint::Args),
}

#[derive(Args)]
#[command(next_help_heading = "General", next_display_order = 900)]
pub struct Common {
    /// Threads for coding [default: one for each core]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096))]
    threads: Option<u16>,

    /// TOML file of flags, such as `filter-size = 12`; flags and variables override it
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,

    /// Without credentials in the environment: refuse, go unsigned, or use the machine's identity
    #[arg(long, global = true, value_name = "MODE", default_value = "required", value_parser = values::one_of([
        ("required", Credentials::Required),
        ("anonymous", Credentials::Anonymous),
        ("instance", Credentials::Instance),
    ]))]
    pub credentials: Credentials,

    /// Instruction set for coding
    #[arg(long, global = true, value_name = "SET", default_value = Simd::best().name(),
        value_parser = values::one_of(Simd::available().into_iter().map(|simd| (simd.name(), simd))))]
    pub simd: Simd,

    /// Form of the logs on standard error
    #[arg(long, global = true, value_name = "FORMAT", default_value = "text")]
    pub log_format: LogFormat,

    /// Least severe messages to log [default: info for text, debug for json]
    #[arg(long, global = true, value_name = "LEVEL", value_parser =
        PossibleValuesParser::new(["error", "warn", "info", "debug"]).try_map(|name| name.parse::<LevelFilter>()))]
    pub log_level: Option<LevelFilter>,
}

impl Common {
    pub fn threads(&self) -> usize {
        self.threads.map_or_else(
            || std::thread::available_parallelism().map_or(1, usize::from),
            usize::from,
        )
    }
}
