//! The flags that `train` and `coordinator` share.

use std::time::Duration;

use anyhow::Result;
use clap::Args;
use ocdl_coordinator::{BatchSize, Length, Plan, Settings, Skipping, Stepping};
use ocdl_data::Location;
use ocdl_math::{Boundary, Constraints, Dictionary, Forgetting, Solver, StatisticsKind};
use ocdl_proto::build_name;

use super::input::{ReadingArgs, SelectionArgs};
use super::values::AutoOr;
use super::{Common, values};
use crate::model;

#[derive(Args)]
pub struct TrainingArgs {
    /// Folder, prefix, archive or single file of images or signals
    data: Location,

    /// Run folder, for the dictionary, the report and checkpoints
    #[arg(long, value_name = "DIR")]
    out: Location,

    /// Samples to learn from; each is one visit to one image [default: one epoch, and at least 400]
    #[arg(long, value_name = "N", conflicts_with = "epochs", value_parser = clap::value_parser!(u64).range(1..))]
    samples: Option<u64>,

    /// Visits to every image
    #[arg(long, value_name = "N", conflicts_with = "samples", value_parser = clap::value_parser!(u64).range(1..))]
    epochs: Option<u64>,

    /// End early, once more samples would not help; the default length is then a million samples,
    /// or one epoch if that is more
    #[arg(long)]
    until_settled: bool,

    /// Images on which to follow the functional
    #[arg(long, value_name = "DATA")]
    test: Option<Location>,

    /// Time between checkpoints
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = values::duration)]
    checkpoint_every: Duration,

    /// How long a store may keep failing before the run stops
    #[arg(long, value_name = "TIME", default_value = "10m", value_parser = values::duration)]
    store_timeout: Duration,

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
    #[arg(long, value_name = "M")]
    filters: Option<usize>,

    /// Side of a filter, or HxW; for signals it is a length, and 64 unless given [default: 8]
    #[arg(long, value_name = "SIZE", value_parser = values::filter_size)]
    filter_size: Option<(Option<usize>, usize)>,

    /// Learn RGB filters
    #[arg(long, alias = "colour")]
    color: bool,

    /// Channels of a filter; 1 learns from the grey image [default: the data's, if they are bands
    /// or the c of --axes, and otherwise 1]
    #[arg(long, value_name = "C", conflicts_with = "color", value_parser = clap::value_parser!(u16).range(1..=512))]
    channels: Option<u16>,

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
    #[arg(long, value_name = "VALUE", conflicts_with = "lambda_ratio", value_parser = values::positive)]
    lambda: Option<f32>,

    /// Lambda as a share of the smallest that gives zero codes, for data on any scale; 0.05 is
    /// about the default on photographs
    #[arg(long, value_name = "R", conflicts_with = "lambda", value_parser = values::ratio)]
    lambda_ratio: Option<f32>,

    /// Keep coefficients free of negative values
    #[arg(long)]
    nonnegative_codes: bool,

    /// Strength of the smoothing whose result is subtracted first; 0 is off [default: 5]
    #[arg(long, value_name = "MU", value_parser = values::highpass)]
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
    pub async fn resolve(self, common: &Common) -> Result<Plan> {
        let mut settings = Settings::new(self.data);
        let mut initial = None;
        if let Some(location) = &self.dictionary.init {
            let (dictionary, stored) = model::read_dictionary(location, common.credentials).await?;
            initial = Some(dictionary);
            if let Some(stored) = stored {
                (settings.lambda, settings.highpass) = (stored.lambda, stored.highpass);
                (settings.boundary, settings.reading) = (stored.boundary, stored.reading);
                settings.nonnegative_codes = stored.nonnegative_codes;
            }
        }
        self.dictionary.apply(&mut settings, initial.as_ref());
        self.learning.apply(&mut settings);
        (settings.selection, settings.reading) =
            (self.selection.resolve(), self.reading.resolve(settings.reading));
        settings.layout = self.reading.layout();

        let mut plan = Plan::new(settings, self.out);
        plan.given.filter_size = self.dictionary.filter_size.is_some();
        plan.given.filter_height = matches!(self.dictionary.filter_size, Some((Some(_), _)));
        plan.given.region = self.learning.region.is_some();
        plan.length = self
            .samples
            .map(Length::Samples)
            .or(self.epochs.map(Length::Epochs))
            .unwrap_or_default();
        (plan.initial, plan.test, plan.credentials) = (initial, self.test, common.credentials);
        (plan.checkpoint_every, plan.store_timeout) = (self.checkpoint_every, self.store_timeout);
        plan.until_settled = self.until_settled;
        set(&mut plan.skipping, self.strict.then_some(Skipping::Never));
        set(&mut plan.skipping, self.allow_missing.then_some(Skipping::Freely));
        plan.build = build_name(common.simd);
        Ok(plan)
    }
}

impl DictionaryArgs {
    fn apply(&self, settings: &mut Settings, initial: Option<&Dictionary>) {
        let shape = initial.map(Dictionary::shape);
        let given = self.filter_size.map(|(height, width)| [height.unwrap_or(width), width]);
        set(&mut settings.filters, self.filters.or(shape.map(|shape| shape.filters())));
        set(
            &mut settings.filter_size,
            given.or(shape.map(|shape| [shape.height(), shape.width()])),
        );
        let inherited = shape.map(|shape| shape.channels()).filter(|_| !self.color);
        settings.color = self.color || self.channels.is_none() && inherited == Some(3);
        settings.channels =
            self.channels.map(usize::from).or(inherited.filter(|c| !matches!(c, 1 | 3)));
        set(&mut settings.constraint, self.zero_mean.then_some(Constraints::ZeroMean));
        set(&mut settings.constraint, self.nonnegative.then_some(Constraints::Nonnegative));
    }
}

impl LearningArgs {
    fn apply(&self, settings: &mut Settings) {
        set(&mut settings.lambda, self.lambda);
        settings.lambda_ratio = self.lambda_ratio;
        settings.nonnegative_codes |= self.nonnegative_codes;
        set(&mut settings.highpass, self.highpass);
        set(&mut settings.forget, self.forget);
        set(&mut settings.batch, self.batch);
        if let Some(lag) = self.lag.flatten() {
            (settings.lag, settings.schedule) = (lag, Some(Stepping::Narrow));
        }
        settings.statistics = self.statistics.flatten();
        set(&mut settings.region, self.region);
        set(&mut settings.regions_per_image, self.regions_per_image);
        set(&mut settings.seed, self.seed);
        set(&mut settings.solver, self.solver);
        set(&mut settings.boundary, self.boundary);
    }
}

fn set<T>(setting: &mut T, given: Option<T>) {
    if let Some(value) = given {
        *setting = value;
    }
}
