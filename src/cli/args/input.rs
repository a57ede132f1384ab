//! Flags on which files are read, and how.

use std::path::PathBuf;

use clap::Args;

use crate::{Axes, Data, Location, ReadOptions, units};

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
    selection: SelectionArgs,
    #[command(flatten)]
    reading: ReadingArgs,
    #[command(flatten)]
    pub memory: MemoryArgs,
}

impl ImageArgs {
    pub fn data(self, location: Location) -> Data {
        self.selection.data(location, self.reading)
    }
}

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
    pub fn data(self, location: Location, reading: ReadingArgs) -> Data {
        let Self { manifest, include, exclude } = self;
        let ReadingArgs { axes, array, white_level, max_bytes, max_pixels } = reading;
        let mut data = Data::at(location);
        data.options = ReadOptions {
            manifest,
            include,
            exclude,
            axes,
            array,
            white_level,
            max_bytes,
            max_pixels,
        };
        data
    }
}

#[derive(Args, Default)]
#[command(next_help_heading = "Images")]
pub struct ReadingArgs {
    /// Axes of arrays and TIFF pages: n (separate images), y, x and c (channels), as in nyx, yxn,
    /// cyx or ncx [default: x, yx, or yxc for grey and colour]
    #[arg(long, value_name = "LETTERS")]
    axes: Option<Axes>,

    /// The array to read in .npz and .mat files that have several
    #[arg(long, value_name = "NAME")]
    array: Option<String>,

    /// Stored value of white in files of more than 8 bits, such as 4095 for 12-bit data
    #[arg(long, value_name = "VALUE")]
    white_level: Option<f32>,

    /// Largest file to read [default: 2GiB]
    #[arg(long, value_name = "SIZE", value_parser = units::bytes)]
    max_bytes: Option<u64>,

    /// Most pixels in an image [default: 160000000]
    #[arg(long, value_name = "N", value_parser = units::count)]
    max_pixels: Option<u64>,
}

#[derive(Args)]
#[command(next_help_heading = "Images")]
pub struct MemoryArgs {
    /// Memory for the images being worked on; a larger one is worked on alone
    /// [default: 256MiB for each thread, and at least 1GiB]
    #[arg(long, value_name = "SIZE", value_parser = units::bytes)]
    pub memory: Option<u64>,
}
