//! A dictionary with its settings, and the single files that commands use it on.

use anyhow::{Context, Result};
use bytes::Bytes;
use ndarray::{Array3, ArrayView3, Axis};
use ocdl_coordinator::{DICTIONARY_FILE, RECORD_FILE, Settings, settings_of_record};
use ocdl_data::{
    Credentials, LoadError, Loader, Location, Printable, Raster, Reading, Store, decode_dictionary,
};
use ocdl_math::{Coding, CodingError, Dictionary};

use crate::exit::wrong_call;

/// A dictionary has at most 2²² values, of at most eight bytes.
const MAX_DICTIONARY_BYTES: u64 = 64 << 20;
/// For the image and the result, which are held beside the coder's memory.
const COPIES_PER_PIXEL: u64 = 16;

pub struct Model {
    pub dictionary: Dictionary,
    pub coding: Coding,
    pub highpass: f32,
    pub reading: Reading,
    pub credentials: Credentials,
}

impl Model {
    /// Reads an image, and passes on what there is to say about it.
    pub async fn read_image(&self, location: &Location) -> Result<Raster> {
        let raster = self.read_raster(location).await?;
        raster.notes().for_each(|note| tracing::warn!("{}: {note}", Printable(location)));
        Ok(raster)
    }

    pub async fn read_raster(&self, location: &Location) -> Result<Raster> {
        let loader =
            Loader::new(Store::open(location.clone(), self.credentials)?, self.reading, u64::MAX);
        let per_pixel = self.coding.bytes_per_pixel(self.dictionary.shape()) + COPIES_PER_PIXEL;
        let fetched = loader.fetch("", |pixels| pixels * per_pixel).await;
        fetched.and_then(|image| image.decode(|raster| raster)).map_err(|error| match error {
            LoadError::Store(error) => error.into(),
            LoadError::Image { error, .. } => anyhow::Error::new(error).context(location.clone()),
        })
    }

    /// An image in colour if it or the dictionary is.
    pub fn signal(&self, raster: &Raster) -> Array3<f32> {
        raster.signal(raster.channels().max(self.dictionary.shape().channels()))
    }

    /// The pieces of `image` that are coded on their own: each channel if the dictionary is grey.
    pub fn planes<'a>(
        &self,
        image: &'a Array3<f32>,
    ) -> impl Iterator<Item = ArrayView3<'a, f32>> + use<'a> {
        image.axis_chunks_iter(Axis(2), self.dictionary.shape().channels())
    }

    /// Applies `restore` to each of the [`Model::planes`] of `image`.
    pub fn restore(
        &self,
        image: &Array3<f32>,
        restore: impl Fn(ArrayView3<'_, f32>) -> Result<Array3<f32>, CodingError>,
    ) -> Result<Array3<f32>> {
        let planes = self.planes(image).map(restore).collect::<Result<Vec<_>, _>>()?;
        Ok(ndarray::concatenate(
            Axis(2),
            &planes.iter().map(|plane| plane.view()).collect::<Vec<_>>(),
        )?)
    }
}

/// Reads a `.npy` file, or a run folder's dictionary and settings.
pub async fn read_dictionary(
    location: &Location,
    credentials: Credentials,
) -> Result<(Dictionary, Option<Settings>)> {
    let store = Store::open(location.clone(), credentials)?;
    let (key, settings) = match store.read(RECORD_FILE).await? {
        Some(record) => {
            let unreadable = |error| {
                wrong_call(format!(
                    "{}: {error}; name the {DICTIONARY_FILE} beside it instead",
                    location.join(RECORD_FILE)
                ))
            };
            (DICTIONARY_FILE, Some(settings_of_record(&record).map_err(unreadable)?))
        }
        None => ("", None),
    };
    let file = location.join(key);
    let bytes = read_file(&file, credentials, MAX_DICTIONARY_BYTES)
        .await
        .context("expected a run folder or a .npy dictionary")?;
    Ok((
        decode_dictionary(&bytes).map_err(|error| wrong_call(format!("{file}: {error}")))?,
        settings,
    ))
}

pub async fn read_file(location: &Location, credentials: Credentials, limit: u64) -> Result<Bytes> {
    let object = Store::open(location.clone(), credentials)?.get("").await?;
    if object.size() > limit {
        return Err(wrong_call(format!("{location}: larger than the limit of {limit} bytes")));
    }
    Ok(object.bytes().await?)
}
