//! Where images come from, and how they are read.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use ndarray::{ArrayBase, Dimension};
use ocdl_data::{
    Axes, Credentials, Layout, Limits, Location, Reading, Search, Selection, Spool, encode_array,
};
use serde::Deserialize;
use tempfile::TempDir;

use crate::{Error, ErrorKind, Result, check, units};

const MAX_PIXELS: u64 = 2_000_000_000;

/// Which files are read, and how they become values. A model's or a run's own white level and limits
/// are the defaults.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ReadOptions {
    /// A local file with one key on each line, read in place of a listing.
    pub manifest: Option<PathBuf>,
    /// If there are any of these globs, a key must match one.
    pub include: Vec<String>,
    /// A key must match none of these globs.
    pub exclude: Vec<String>,
    /// The axes of arrays and of TIFF pages.
    pub axes: Option<Axes>,
    /// The array to read in `.npz` and `.mat` files that have several.
    pub array: Option<String>,
    /// The stored value of white, in data of more than 8 bits.
    pub white_level: Option<f32>,
    /// The largest file to read.
    #[serde(deserialize_with = "units::as_bytes")]
    pub max_bytes: Option<u64>,
    /// The most pixels in an image.
    #[serde(deserialize_with = "units::as_count")]
    pub max_pixels: Option<u64>,
}

impl ReadOptions {
    pub(crate) fn search(&self, defaults: Reading, credentials: Credentials) -> Result<Search> {
        let mut search = Search::default();
        (search.selection, search.layout) = (self.selection(), self.layout());
        (search.reading, search.credentials) = (self.reading(defaults)?, credentials);
        Ok(search)
    }

    pub(crate) fn selection(&self) -> Selection {
        let mut selection = Selection::default();
        selection.manifest =
            self.manifest.clone().map(|path| std::path::absolute(&path).unwrap_or(path));
        (selection.include, selection.exclude) = (self.include.clone(), self.exclude.clone());
        selection
    }

    /// A run's layout describes its own data, so other data does not inherit it.
    pub(crate) fn layout(&self) -> Layout {
        let mut layout = Layout::default();
        (layout.axes, layout.array) = (self.axes, self.array.clone());
        layout
    }

    pub(crate) fn reading(&self, defaults: Reading) -> Result<Reading> {
        check::within("--white-level", self.white_level, check::POSITIVE)?;
        check::within("--max-pixels", self.max_pixels, 1..=MAX_PIXELS)?;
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

    /// For settings whose data does not matter.
    pub(crate) fn nowhere() -> Self {
        Self::at("/".parse().expect("the root is a location"))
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

    /// Begins in the system's temporary folder, which `TMPDIR` chooses.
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
            return Err(Error::invalid("DATA holds no arrays"));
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
    let folder = std::env::temp_dir();
    let advice = "set TMPDIR to a folder with room for the data";
    Error::new(ErrorKind::Failed, format!("{}: {error}; {advice}", folder.display()))
}
