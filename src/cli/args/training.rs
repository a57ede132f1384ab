//! The flags that `train` and `coordinator` share.

use std::time::Duration;

use clap::Args;

use super::input::{MemoryArgs, ReadingArgs, SelectionArgs};
use super::values::{self, AutoOr};
use crate::{
    BatchSize, Boundary, Data, FilterSize, Forgetting, Location, Model, Result, Scales, Solver,
    StatisticsKind, TrainOptions, units,
};

#[derive(Args)]
pub struct TrainArgs {
    #[command(flatten)]
    pub training: TrainingArgs,
    #[command(flatten)]
    pub memory: MemoryArgs,
}

#[derive(Args)]
pub struct TrainingArgs {
    /// Folder, prefix, archive or single file of images or signals
    data: Location,

    /// Run folder, for the dictionary, the report and checkpoints
    #[arg(long, value_name = "DIR")]
    out: Location,

    /// Samples to learn from; each is one visit to one image [default: one epoch, and at least 400]
    #[arg(long, value_name = "N", conflicts_with = "epochs", value_parser = units::count)]
    samples: Option<u64>,

    /// Visits to every image
    #[arg(long, value_name = "N", conflicts_with = "samples", value_parser = units::count)]
    epochs: Option<u64>,

    /// End early, once more samples would not help; the default length is then a million samples,
    /// or one epoch if that is more
    #[arg(long)]
    until_settled: bool,

    /// Images on which to follow the functional
    #[arg(long, value_name = "DATA")]
    test: Option<Location>,

    /// Time between checkpoints [default: 60s]
    #[arg(long, value_name = "TIME", value_parser = units::duration)]
    checkpoint_every: Option<Duration>,

    /// Keep the dictionary after about every N samples, in dictionaries/ of the run folder
    #[arg(long, value_name = "N", value_parser = units::count)]
    keep_every: Option<u64>,

    /// How long a store may keep failing before the run stops [default: 10m]
    #[arg(long, value_name = "TIME", value_parser = units::duration)]
    store_timeout: Option<Duration>,

    /// Never skip a sample: stop at an unusable file, and wait for a missing one
    #[arg(long, conflicts_with = "allow_missing")]
    strict: bool,

    /// Skip missing files at once, even many together, which otherwise count as an outage
    #[arg(long, conflicts_with = "strict")]
    allow_missing: bool,

    #[command(flatten)]
    dictionary: DictionaryArgs,
    #[command(flatten)]
    learning: LearningArgs,
    #[command(flatten)]
    selection: SelectionArgs,
    #[command(flatten)]
    reading: ReadingArgs,
}

#[derive(Args)]
#[command(next_help_heading = "Dictionary")]
struct DictionaryArgs {
    /// Number of filters [default: 32]
    #[arg(long, value_name = "M", conflicts_with = "scales")]
    filters: Option<usize>,

    /// Side of a filter, or HxW; for signals it is a length, and 64 unless given [default: 8]
    #[arg(long, value_name = "SIZE", conflicts_with = "scales")]
    filter_size: Option<FilterSize>,

    /// Filters of several sizes, as in 8:32,12:32,16:48
    #[arg(long, value_name = "SIZE:COUNT,...", conflicts_with_all = ["filters", "filter_size"])]
    scales: Option<Scales>,

    /// Learn RGB filters
    #[arg(long, alias = "colour")]
    color: bool,

    /// Channels of a filter; 1 learns from the grey image [default: the data's, if they are bands
    /// or the c of --axes, and otherwise 1]
    #[arg(long, value_name = "C", conflicts_with = "color")]
    channels: Option<usize>,

    /// Keep each channel of each filter at a mean of zero
    #[arg(long, conflicts_with = "nonnegative")]
    zero_mean: bool,

    /// Keep filters free of negative values
    #[arg(long, conflicts_with = "zero_mean")]
    nonnegative: bool,

    /// Run folder or dictionary file to start from; its shape, and a run's lambda and highpass, become
    /// the defaults [default: edges, ridges and spots]
    #[arg(long, value_name = "DICT")]
    init: Option<Location>,
}

#[derive(Args)]
#[command(next_help_heading = "Learning")]
struct LearningArgs {
    /// Weight of the l1 penalty; larger gives sparser codes [default: 0.1]
    #[arg(long, value_name = "VALUE", conflicts_with = "lambda_ratio")]
    lambda: Option<f32>,

    /// Lambda as a share of the smallest that gives zero codes, for data on any scale; 0.05 is
    /// about the default on photographs
    #[arg(long, value_name = "R", conflicts_with = "lambda")]
    lambda_ratio: Option<f32>,

    /// Keep coefficients free of negative values
    #[arg(long)]
    nonnegative_codes: bool,

    /// Strength of the smoothing whose result is subtracted first; 0 is off [default: 5]
    #[arg(long, value_name = "MU")]
    highpass: Option<f32>,

    /// Forgetting exponent; inf keeps the last batch only [default: 40]
    #[arg(long, value_name = "P")]
    forget: Option<Forgetting>,

    /// Samples per dictionary update; auto grows with the run [default: auto]
    #[arg(long, value_name = "auto|N")]
    batch: Option<BatchSize>,

    /// A number asks for the paper's narrow steps, with coding that many updates ahead, and 0 is
    /// its algorithm; auto takes wide steps with momentum [default: auto]
    #[arg(long, value_name = "auto|N", value_parser = values::auto_or_count)]
    lag: Option<AutoOr<usize>>,

    /// The paper's statistics, which grow with the square of --filters, or their diagonal; auto is
    /// full if --lag is a number [default: auto]
    #[arg(long, value_name = "KIND", value_parser = values::statistics())]
    statistics: Option<AutoOr<StatisticsKind>>,

    /// Side of the regions that are coded; 0 is the whole image; for signals it is 64 filters
    /// long and at least 4096, unless given [default: 256]
    #[arg(long, value_name = "N")]
    region: Option<usize>,

    /// Most regions to take from one sample [default: 8]
    #[arg(long, value_name = "K")]
    regions_per_image: Option<usize>,

    /// Decides the first dictionary, the order of images and their regions [default: 0]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,

    /// Sparse coding algorithm [default: auto]
    #[arg(long, value_parser = values::solver())]
    solver: Option<Solver>,

    /// What lies beyond a region's edge: its other side, or missing data [default: circular]
    #[arg(long, value_parser = values::boundary())]
    boundary: Option<Boundary>,
}

impl TrainingArgs {
    /// `load` reads the model that `--init` names.
    pub fn resolve(
        self,
        load: impl FnOnce(&Location) -> Result<Model>,
    ) -> Result<(Data, TrainOptions)> {
        let (dictionary, learning) = (self.dictionary, self.learning);
        let options = TrainOptions {
            out: Some(self.out),
            samples: self.samples,
            epochs: self.epochs,
            until_settled: self.until_settled,
            test: self.test,
            checkpoint_every: self.checkpoint_every,
            keep_every: self.keep_every,
            store_timeout: self.store_timeout,
            strict: self.strict,
            allow_missing: self.allow_missing,
            filters: dictionary.filters,
            filter_size: dictionary.filter_size,
            scales: dictionary.scales,
            color: dictionary.color,
            channels: dictionary.channels,
            zero_mean: dictionary.zero_mean,
            nonnegative: dictionary.nonnegative,
            init: dictionary.init.as_ref().map(load).transpose()?,
            lambda: learning.lambda,
            lambda_ratio: learning.lambda_ratio,
            nonnegative_codes: learning.nonnegative_codes,
            highpass: learning.highpass,
            forget: learning.forget,
            batch: learning.batch,
            lag: learning.lag.flatten(),
            statistics: learning.statistics.flatten(),
            region: learning.region,
            regions_per_image: learning.regions_per_image,
            seed: learning.seed,
            solver: learning.solver,
            boundary: learning.boundary,
        };
        Ok((self.selection.data(self.data, self.reading), options))
    }
}
