//! Flags on which files are read, and how.

use std::path::PathBuf;

use clap::Args;
use ocdl_data::{Limits, Loader, Reading, Selection};

use super::values;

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
    pub fn resolve(self) -> Selection {
        let mut selection = Selection::default();
        selection.manifest = self.manifest.map(|path| std::path::absolute(&path).unwrap_or(path));
        (selection.include, selection.exclude) = (self.include, self.exclude);
        selection
    }
}

#[derive(Args)]
#[command(next_help_heading = "Images")]
pub struct ReadingArgs {
    /// Stored value of white in files of more than 8 bits, such as 4095 for 12-bit data
    #[arg(long, value_name = "VALUE", value_parser = values::positive)]
    white_level: Option<f32>,

    /// Largest file to read [default: 2GiB]
    #[arg(long, value_name = "SIZE", value_parser = values::bytes)]
    max_bytes: Option<u64>,

    /// Most pixels in an image [default: 160000000]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=2_000_000_000))]
    max_pixels: Option<u64>,
}

impl ReadingArgs {
    pub fn resolve(&self, defaults: Reading) -> Reading {
        let limits = Limits {
            max_bytes: self.max_bytes.unwrap_or(defaults.limits.max_bytes),
            max_pixels: self.max_pixels.unwrap_or(defaults.limits.max_pixels),
        };
        Reading { limits, white_level: self.white_level.or(defaults.white_level) }
    }
}

#[derive(Args)]
#[command(next_help_heading = "Images")]
pub struct MemoryArgs {
    /// Memory for the images being worked on; a larger one is worked on alone
    /// [default: 256MiB for each thread, and at least 1GiB]
    #[arg(long, value_name = "SIZE", value_parser = values::bytes)]
    memory: Option<u64>,
}

impl MemoryArgs {
    pub fn resolve(&self) -> u64 {
        self.memory.unwrap_or_else(Loader::default_memory)
    }
}
