//! Where images come from.

use std::path::Path;
use std::sync::Arc;

use ndarray::{ArrayBase, Dimension};
use ocdl_data::{Spool, encode_array};
use ocdl_platform::TEMP_VARIABLE;
use ocdl_settings::flag::DATA;
use ocdl_settings::{Location, ReadOptions};
use tempfile::TempDir;

use crate::{Error, ErrorKind, Result};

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

pub(crate) fn no_room(error: std::io::Error) -> Error {
    let error = Error::caused(ErrorKind::Failed, error).about(std::env::temp_dir().display());
    error.hinting(format_args!("set {TEMP_VARIABLE} to a folder with room for the data"))
}
