//! The commands' arguments. Most are the library's options, which the library checks.

pub mod applying;
pub mod cluster;
mod config;
mod config_file;
mod network;
pub mod training;

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Arg, Args, Parser, Subcommand};
use ocdl_settings::{choices, units};
use tracing::level_filters::LevelFilter;

use self::applying::{
    DecodeArgs, DenoiseArgs, EncodeArgs, EvalArgs, FindArgs, InpaintArgs, InspectArgs, SkipArgs,
};
use self::cluster::{CoordinatorArgs, StatusArgs, WorkerArgs};
pub use self::config::{parse, warn_of_unknown_variables};
use self::training::TrainingArgs;
use super::exit::Failure;
use super::logging::LogFormat;
use crate::{CodingOptions, Credentials, Engine, EngineOptions, Simd, TrainOptions};

const AFTER_HELP: &str = "\
Locations are local paths, or s3://, gs:// or az:// URLs. Any --some-flag can also be given as
OCDL_SOME_FLAG, or in the TOML file named by --config.

Examples:
  ocdl train ecg.npy --patterns --filter-size 200 --out beats/
  ocdl find beats/ ecg.npy --out events.csv
  ocdl train photos/ --out run/
  ocdl eval run/ held-out/
  ocdl denoise run/ noisy.png --out clean.png
  ocdl encode run/ photos/ --out codes/";

/// Online convolutional dictionary learning, on one machine or many
#[derive(Parser)]
#[command(name = "ocdl", version, after_help = AFTER_HELP, args_override_self = true, max_term_width = 100)]
#[command(mut_subcommands = with_conflicts)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub common: Common,
}

/// Tells clap which options rule each other out, so that a flag can overrule its rival's variable.
fn with_conflicts(command: clap::Command) -> clap::Command {
    let rivals =
        TrainOptions::default().rivals().into_iter().chain(CodingOptions::default().rivals());
    let has = |name: &&str| command.get_arguments().any(|arg| arg.get_id() == *name);
    let pairs = rivals.map(|pair| pair.map(|(flag, _)| flag.0)).filter(|pair| pair.iter().all(has));
    let pairs: Vec<_> = pairs.flat_map(|[one, other]| [(one, other), (other, one)]).collect();
    command.mut_args(|arg: Arg| {
        let id = arg.get_id().clone();
        arg.conflicts_with_all(pairs.iter().filter(|(one, _)| id == *one).map(|(_, other)| other))
    })
}

#[derive(Subcommand)]
pub enum Command {
    /// Learn a dictionary on this machine; the same command resumes
    Train(Box<TrainingArgs>),
    /// Learn a dictionary with workers; the same command resumes
    Coordinator(Box<CoordinatorArgs>),
    /// Code images for a coordinator until its run is over
    Worker(WorkerArgs),
    /// Ask a coordinator how its run is going
    Status(StatusArgs),
    /// Check which files of a corpus can be read
    Inspect(InspectArgs),
    /// List where the patterns of a model occur
    Find(FindArgs),
    /// Score a dictionary by the CBPDN functional of whole images
    Eval(EvalArgs),
    /// Write the sparse codes of an image, or of a whole corpus
    Encode(EncodeArgs),
    /// Turn sparse codes back into images
    Decode(DecodeArgs),
    /// Remove Gaussian noise from images
    Denoise(DenoiseArgs),
    /// Fill in the missing pixels of images
    Inpaint(InpaintArgs),
    /// Print a script that makes a shell complete these commands and flags
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

impl Command {
    /// What it was told of skipping files, unless it trains.
    pub fn skipping(&self) -> SkipArgs {
        match self {
            Self::Eval(EvalArgs { skipping, .. })
            | Self::Find(FindArgs { skipping, .. })
            | Self::Decode(DecodeArgs { skipping, .. }) => *skipping,
            Self::Encode(EncodeArgs { files, .. })
            | Self::Denoise(DenoiseArgs { files, .. })
            | Self::Inpaint(InpaintArgs { files, .. }) => files.skipping,
            _ => SkipArgs::default(),
        }
    }
}

#[derive(Args)]
#[command(next_help_heading = "General", next_display_order = 900)]
pub struct Common {
    /// Threads for coding [default: one for each core]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096))]
    threads: Option<u16>,

    /// Memory for the images that this process works on; a larger one is worked on alone
    /// [default: 256MiB for each thread, and at least 1GiB, within half of the free memory]
    #[arg(long, global = true, value_name = "SIZE", value_parser = units::bytes)]
    memory: Option<u64>,

    /// TOML file of flags, such as `filter-size = 12`; flags and variables override it
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,

    /// Without credentials in the environment: refuse, go unsigned, or use the machine's identity
    #[arg(long, global = true, value_name = "MODE", default_value = "required", value_parser = choices::one_of([
        ("required", Credentials::Required),
        ("anonymous", Credentials::Anonymous),
        ("instance", Credentials::Instance),
    ]))]
    credentials: Credentials,

    /// How long a store may keep failing before the command gives up; a worker goes by its
    /// coordinator's [default: 10m]
    #[arg(long, global = true, value_name = "TIME", value_parser = units::duration)]
    store_timeout: Option<Duration>,

    /// Instruction set of the coder's own kernels. FFTs and matrix products follow the processor,
    /// so even `portable` gives the same bytes only on processors of one class
    #[arg(long, global = true, value_name = "SET", default_value = Simd::best().name(),
        value_parser = choices::one_of(Simd::available().into_iter().map(|simd| (simd.name(), simd))))]
    simd: Simd,

    /// Form of the logs on standard error
    #[arg(long, global = true, value_name = "FORMAT", default_value = "text")]
    pub log_format: LogFormat,

    /// Least severe messages to log [default: info for text, debug for json]
    #[arg(long, global = true, value_name = "LEVEL", value_parser =
        PossibleValuesParser::new(["error", "warn", "info", "debug"]).try_map(|name| name.parse::<LevelFilter>()))]
    pub log_level: Option<LevelFilter>,
}

impl Common {
    /// Starts rayon's global pool, and an engine that shares it.
    pub fn engine(&self, SkipArgs { strict, allow_missing }: SkipArgs) -> Result<Engine, Failure> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let pool =
            rayon::ThreadPoolBuilder::new().num_threads(self.threads.map_or(cores, usize::from));
        pool.build_global().map_err(std::io::Error::other)?;
        let (&Self { memory, credentials, store_timeout, .. }, simd) = (self, Some(self.simd));
        Ok(Engine::with(&EngineOptions {
            threads: None,
            memory,
            credentials,
            store_timeout,
            allow_missing,
            strict,
            simd,
        })?)
    }
}
