//! The arguments of commands that read images, and apply a dictionary to them.

use std::path::PathBuf;

use clap::Args;

use crate::{CodingOptions, Location, Output, ReadOptions, Shard};

#[derive(Args)]
pub struct InspectArgs {
    /// Folder, prefix, archive or single file of images
    pub data: Location,

    /// Print a line of JSON for each image, in place of the summary
    #[arg(long)]
    pub json: bool,

    /// Fail if any file cannot be read
    #[arg(long)]
    pub strict: bool,

    #[command(flatten)]
    pub reading: ReadOptions,
}

#[derive(Args)]
pub struct EvalArgs {
    #[command(flatten)]
    pub model: ModelArgs,

    /// Folder, prefix, archive or single file of images; a grey dictionary sees them in grey
    pub data: Location,

    /// Print one JSON object
    #[arg(long)]
    pub json: bool,

    #[command(flatten)]
    pub coding: CodingOptions,
    #[command(flatten)]
    pub reading: ReadOptions,
    #[command(flatten)]
    pub skipping: SkipArgs,
}

#[derive(Args)]
#[command(mut_arg("out", |out| out.help(TABLES)))]
pub struct FindArgs {
    /// Run folder or saved .npz file of a model that was trained with --patterns
    pub model: Location,

    /// Folder, prefix, archive or single file of images or signals
    pub data: Location,

    #[command(flatten)]
    pub output: OutputArgs,
    #[command(flatten)]
    pub reading: ReadOptions,
    #[command(flatten)]
    pub skipping: SkipArgs,
}

const TABLES: &str = "A .csv file, for one table of all events; or a folder or prefix, for a table to each \
    file, in which the same command goes on where it stopped";

#[derive(Args)]
pub struct EncodeArgs {
    #[command(flatten)]
    pub files: FileArgs,
    #[command(flatten)]
    pub coding: CodingOptions,
}

#[derive(Args)]
pub struct DecodeArgs {
    /// The run folder or dictionary file that made the codes
    pub dict: Location,

    /// A .npz file from `ocdl encode`, or a folder, prefix or archive of them
    pub codes: Location,

    /// Decode codes that another dictionary made, as suits coupled dictionaries
    #[arg(long)]
    pub allow_other_dictionary: bool,

    #[command(flatten)]
    pub output: OutputArgs,
    #[command(flatten)]
    pub format: FormatArgs,

    /// Local file with one key per line, relative to DATA, read in place of a listing
    #[arg(long, value_name = "FILE", help_heading = "Images")]
    pub manifest: Option<PathBuf>,

    /// Use only keys that match this glob, in which * matches slashes too; repeatable
    #[arg(long, value_name = "GLOB", help_heading = "Images")]
    pub include: Vec<String>,

    /// Leave out keys that match this glob; repeatable
    #[arg(long, value_name = "GLOB", help_heading = "Images")]
    pub exclude: Vec<String>,
    #[command(flatten)]
    pub skipping: SkipArgs,
}

#[derive(Args)]
pub struct DenoiseArgs {
    /// Take the noise for white and even, with this standard deviation where white is 1: 25 of 255 is
    /// 0.098 [default: its level, colour and dependence on brightness are estimated for each image]
    #[arg(long, value_name = "S")]
    pub sigma: Option<f32>,

    #[command(flatten)]
    pub files: FileArgs,
    #[command(flatten)]
    pub format: FormatArgs,
}

#[derive(Args)]
pub struct InpaintArgs {
    /// An image of the same size that is non-zero where pixels are missing, besides those that are
    /// transparent or NaN; or a folder of such masks, named as in DATA
    #[arg(long, value_name = "IMAGE")]
    pub mask: Option<Location>,

    #[command(flatten)]
    pub files: FileArgs,
    #[command(flatten)]
    pub format: FormatArgs,
}

#[derive(Args)]
pub struct FileArgs {
    #[command(flatten)]
    pub model: ModelArgs,

    /// One image, or a folder, prefix, archive or stack; a grey dictionary takes each channel on its own
    pub data: Location,

    #[command(flatten)]
    pub output: OutputArgs,
    #[command(flatten)]
    pub reading: ReadOptions,
    #[command(flatten)]
    pub skipping: SkipArgs,
}

#[derive(Args)]
#[command(next_help_heading = "Results")]
pub struct OutputArgs {
    /// For one input, a file: .npz for codes, and .png, .tif, .npy and others for images. For more,
    /// a folder or prefix, in which the same command goes on where it stopped
    #[arg(long, value_name = "FILE|DIR")]
    out: Location,

    /// Do only shard K of N, where K counts from 0; all shards may run at once with one --out
    #[arg(long, value_name = "K/N")]
    shard: Option<Shard>,

    /// Shard 0 goes on to write what the others have not, so the corpus is done even if some
    /// shard never runs
    #[arg(long)]
    sweep: bool,
}

impl OutputArgs {
    pub fn output(self, format: Option<String>) -> Output {
        Output { format, shard: self.shard, sweep: self.sweep, ..Output::at(self.out) }
    }
}

#[derive(Args)]
#[command(next_help_heading = "Results")]
pub struct FormatArgs {
    /// Format of the images in a folder, such as png, tif or npy [default: each one's own]
    #[arg(long, value_name = "EXTENSION")]
    pub format: Option<String>,
}

#[derive(Args)]
pub struct ModelArgs {
    /// Run folder, which brings its own settings, or .npy, .npz or .mat file; FILE:NAME chooses
    /// among several arrays
    pub dict: Location,

    /// Highpass that the dictionary was learned with; 0 is off [default: the run's, or 5]
    #[arg(long, value_name = "MU", help_heading = "Coding")]
    pub highpass: Option<f32>,
}

#[derive(Args, Clone, Copy, Default)]
pub struct SkipArgs {
    /// Never skip a file: stop at an unusable one, and wait for a missing one
    #[arg(long, help_heading = "Images")]
    pub strict: bool,

    /// Skip missing files at once, even many together, which otherwise count as an outage
    #[arg(long, help_heading = "Images")]
    pub allow_missing: bool,
}
