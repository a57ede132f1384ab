//! Flags on which files are read, and how.

use std::path::PathBuf;

use clap::Args;

use crate::{Data, Location, ReadOptions, units};

#[derive(Args)]
pub struct InspectArgs {
    /// Folder, prefix, archive or single file of images
    pub data: Location,

    /// Print a line of JSON for each image, in place of the summary
    #[arg(long)]
    pub json: bool,

    #[command(flatten)]
    pub images: ImageArgs,
}

#[derive(Args)]
pub struct ImageArgs {
    #[command(flatten)]
    reading: ReadOptions,
    #[command(flatten)]
    pub memory: MemoryArgs,
}

impl ImageArgs {
    pub fn data(self, location: Location) -> Data {
        Data::at(location).with_options(self.reading)
    }
}

/// Those of the [`ReadOptions`] that apply to files of codes.
#[derive(Args)]
#[command(next_help_heading = "Images")]
pub struct SelectionArgs {
    /// Local file with one key per line, relative to DATA, read in place of a listing
    #[arg(long, value_name = "FILE")]
    manifest: Option<PathBuf>,

    /// Use only keys that match this glob, in which * matches slashes too; repeatable
    #[arg(long, value_name = "GLOB")]
    include: Vec<String>,

    /// Leave out keys that match this glob; repeatable
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
}

impl SelectionArgs {
    pub fn data(self, location: Location) -> Data {
        let Self { manifest, include, exclude } = self;
        Data::at(location).with_options(ReadOptions {
            manifest,
            include,
            exclude,
            ..Default::default()
        })
    }
}

#[derive(Args)]
#[command(next_help_heading = "Images")]
pub struct MemoryArgs {
    /// Memory for the images being worked on; a larger one is worked on alone
    /// [default: 256MiB for each thread, and at least 1GiB]
    #[arg(long, value_name = "SIZE", value_parser = units::bytes)]
    pub memory: Option<u64>,
}
