//! Flags on which files are read, and how.

use std::path::PathBuf;

use clap::Args;
use ocdl_data::{Axes, Credentials, Layout, Limits, Loader, Reading, Search, Selection};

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
    /// The search for these files.
    pub fn search(self, reading: Reading, layout: Layout, credentials: Credentials) -> Search {
        let mut search = Search::default();
        (search.selection, search.reading) = (self.resolve(), reading);
        (search.layout, search.credentials) = (layout, credentials);
        search
    }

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
    /// Axes of arrays and TIFF pages: n (separate images), y, x and c (channels), as in nyx, yxn,
    /// cyx or ncx [default: x, yx, or yxc for grey and colour]
    #[arg(long, value_name = "LETTERS")]
    axes: Option<Axes>,

    /// The array to read in .npz and .mat files that have several
    #[arg(long, value_name = "NAME")]
    array: Option<String>,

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
    /// A run's layout describes its own data, so other data does not inherit it.
    pub fn layout(&self) -> Layout {
        let mut layout = Layout::default();
        (layout.axes, layout.array) = (self.axes, self.array.clone());
        layout
    }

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
