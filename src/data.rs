//! Where images come from, and how they are read.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use ndarray::{ArrayBase, Dimension};
use ocdl_coordinator::Source;
use ocdl_data::flag::{DATA, MAX_PIXELS, WHITE_LEVEL};
use ocdl_data::{Axes, Layout, Limits, Location, Reading, Spool, encode_array};
use ocdl_platform::TEMP_VARIABLE;
use serde::Deserialize;
use tempfile::TempDir;

use crate::{Error, ErrorKind, Result, check, units};

const MOST_PIXELS: u64 = 2_000_000_000;

/// Which files are read, and how they become values. A model's or a run's own white level and limits
/// are the defaults.
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::Args), command(next_help_heading = "Images"))]
#[serde(default, deny_unknown_fields)]
#[allow(rustdoc::broken_intra_doc_links)]
#[non_exhaustive]
pub struct ReadOptions {
    /// Local file with one key per line, relative to DATA, read in place of a listing
    #[cfg_attr(feature = "cli", arg(long, value_name = "FILE"))]
    pub manifest: Option<PathBuf>,
    /// Use only keys that match this glob, in which * matches slashes too; repeatable
    #[cfg_attr(feature = "cli", arg(long, value_name = "GLOB"))]
    pub include: Vec<String>,
    /// Leave out keys that match this glob; repeatable
    #[cfg_attr(feature = "cli", arg(long, value_name = "GLOB"))]
    pub exclude: Vec<String>,
    /// Axes of arrays and TIFF pages: n (separate images), y, x and c (channels), as in nyx, yxn,
    /// cyx or ncx [default: x, yx, or yxc for grey and colour]
    #[cfg_attr(feature = "cli", arg(long, value_name = "LETTERS"))]
    pub axes: Option<Axes>,
    /// The array to read in .npz and .mat files that have several; a glob may stand for its name
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME"))]
    pub array: Option<String>,
    /// Stored value of white in files of more than 8 bits, such as 4095 for 12-bit data
    #[cfg_attr(feature = "cli", arg(long, value_name = "VALUE"))]
    pub white_level: Option<f32>,
    /// Largest file to read [default: 2GiB]
    #[cfg_attr(feature = "cli", arg(long, value_name = "SIZE", value_parser = units::bytes))]
    #[serde(deserialize_with = "units::as_bytes")]
    pub max_bytes: Option<u64>,
    /// Most pixels in an image [default: 160000000]
    #[cfg_attr(feature = "cli", arg(long, value_name = "N", value_parser = units::count))]
    #[serde(deserialize_with = "units::as_count")]
    pub max_pixels: Option<u64>,
}

impl ReadOptions {
    /// A run's layout describes its own data, so other data does not inherit it.
    pub(crate) fn layout(&self) -> Layout {
        let mut layout = Layout::default();
        (layout.axes, layout.array) = (self.axes, self.array.clone());
        layout
    }

    pub(crate) fn reading(&self, defaults: Reading) -> Result<Reading> {
        check::within(WHITE_LEVEL, self.white_level, check::POSITIVE)?;
        check::within(MAX_PIXELS, self.max_pixels, 1..=MOST_PIXELS)?;
        let limits = Limits {
            max_bytes: self.max_bytes.unwrap_or(defaults.limits.max_bytes),
            max_pixels: self.max_pixels.unwrap_or(defaults.limits.max_pixels),
        };
        Ok(Reading { limits, white_level: self.white_level.or(defaults.white_level) })
    }
}

/// Images or signals.
#[derive(Clone, Debug)]
pub struct Data {
    /// How they are read.
    pub options: ReadOptions,
    pub(crate) location: Location,
    /// Where arrays from memory are, for as long as this lives.
    folder: Option<Arc<TempDir>>,
}

impl Data {
    /// Those in a folder, a prefix, an archive or one file.
    pub fn at(location: Location) -> Self {
        Self { options: ReadOptions::default(), location, folder: None }
    }

    /// The same, read with `options`.
    #[must_use]
    pub fn with_options(self, options: ReadOptions) -> Self {
        Self { options, ..self }
    }

    /// Checks its options, and takes those that are left out from `defaults`.
    pub(crate) fn source(&self, defaults: Reading) -> Result<Source> {
        let (options, mut source) = (&self.options, Source::new(self.location.clone()));
        let absolute = |path| std::path::absolute(&path).unwrap_or(path);
        source.selection.manifest = options.manifest.clone().map(absolute);
        source.selection.include.clone_from(&options.include);
        source.selection.exclude.clone_from(&options.exclude);
        (source.reading, source.layout) = (options.reading(defaults)?, options.layout());
        Ok(source)
    }

    pub(crate) fn is_from_memory(&self) -> bool {
        self.folder.is_some()
    }

    /// Where they are, for as long as this lives.
    pub fn location(&self) -> &Location {
        &self.location
    }

    /// Arrays of any sizes, in which white is 1 and NaN is missing. They are taken one at a time,
    /// as by a [`DataWriter`], and read as `.npy` files would be.
    pub fn from_arrays<S: ndarray::Data<Elem = f32>, D: Dimension>(
        arrays: impl IntoIterator<Item = ArrayBase<S, D>>,
    ) -> Result<Self> {
        let mut writer = DataWriter::new()?;
        arrays
            .into_iter()
            .try_for_each(|array| writer.push(&encode_array(array.view().into_dyn())))?;
        writer.finish()
    }
}

/// Gathers [`Data`] in a temporary folder. A run can then visit it in any order and any number of
/// times, without holding it in memory.
pub struct DataWriter {
    spool: Spool,
    folder: TempDir,
}

impl DataWriter {
    const FILE: &str = "arrays.tar";

    /// Begins in the system's temporary folder, which `TMPDIR` chooses, or `TMP` on Windows.
    pub fn new() -> Result<Self> {
        let folder = temporary_folder()?;
        Ok(Self { spool: Spool::create(&folder.path().join(Self::FILE)).map_err(no_room)?, folder })
    }

    /// Adds an array of any type, as the bytes of its `.npy` file.
    pub fn push(&mut self, file: &[u8]) -> Result<()> {
        self.spool.push(file).map_err(no_room)
    }

    /// The arrays, of which there must be one at least.
    pub fn finish(self) -> Result<Data> {
        // A run knows data by its keys and a few samples, and this way notices any changed value.
        let name = format!("arrays-{:08x}.tar", self.spool.checksum());
        if self.spool.finish().map_err(no_room)? == 0 {
            return Err(Error::invalid(format!("{DATA} holds no arrays")));
        }
        let folder = self.folder.path();
        std::fs::rename(folder.join(Self::FILE), folder.join(name)).map_err(no_room)?;
        let location = location_of(folder)?;
        Ok(Data { folder: Some(self.folder.into()), ..Data::at(location) })
    }
}

pub(crate) fn temporary_folder() -> Result<TempDir> {
    TempDir::with_prefix("ocdl-").map_err(no_room)
}

pub(crate) fn location_of(path: &Path) -> Result<Location> {
    path.to_string_lossy().parse().map_err(Error::invalid)
}

fn no_room(error: std::io::Error) -> Error {
    let error = Error::caused(ErrorKind::Failed, error).about(std::env::temp_dir().display());
    error.hinting(format_args!("set {TEMP_VARIABLE} to a folder with room for the data"))
}
