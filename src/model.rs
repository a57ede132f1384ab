//! A dictionary with its settings, and the single files that commands use it on.

use anyhow::{Context, Result};
use bytes::Bytes;
use ndarray::{Array3, ArrayView3, Axis};
use ocdl_coordinator::{DICTIONARY_FILE, RECORD_FILE, Settings, settings_of_record};
use ocdl_data::{
    Axes, Credentials, Layout, LoadError, Loader, Location, Printable, Raster, Reading, Store,
    decode_named_dictionary, has_filters_first,
};
use ocdl_math::{Coding, CodingError, Dictionary};

use crate::exit::wrong_call;

/// A file may hold other arrays beside the dictionary.
const MAX_DICTIONARY_BYTES: u64 = 1 << 30;
/// For the image and the result, which are held beside the coder's memory.
const COPIES_PER_PIXEL: u64 = 16;

pub struct Model {
    pub dictionary: Dictionary,
    pub coding: Coding,
    pub highpass: f32,
    pub reading: Reading,
    pub layout: Layout,
    pub credentials: Credentials,
}

impl Model {
    /// Reads an image, and passes on what there is to say about it.
    pub async fn read_image(&self, location: &Location) -> Result<Raster> {
        let (raster, shape) = (
            self.read_raster(location, self.reading, &self.layout).await?,
            self.dictionary.shape(),
        );
        raster.notes_for(shape).for_each(|note| tracing::warn!("{}: {note}", Printable(location)));
        raster.check_fits(shape).context(location.clone())?;
        Ok(raster)
    }

    /// Reads a mask, whose scale does not matter, and which may lack the image's channels.
    pub async fn read_mask(&self, location: &Location) -> Result<Raster> {
        let reading = Reading { white_level: Some(f32::MAX), ..self.reading };
        let mut plain = self.layout.clone();
        plain.axes = plain.axes.map(Axes::without_channels);
        match self.read_raster(location, reading, &self.layout).await {
            Err(_) if plain != self.layout => self.read_raster(location, reading, &plain).await,
            result => result,
        }
    }

    async fn read_raster(
        &self,
        location: &Location,
        reading: Reading,
        layout: &Layout,
    ) -> Result<Raster> {
        let store = Store::open(location.clone(), self.credentials)?;
        let loader = Loader::new(store, reading, u64::MAX).with_layout(layout.clone());
        let per_pixel = self.coding.bytes_per_pixel(self.dictionary.shape()) + COPIES_PER_PIXEL;
        let fetched = loader.fetch("", |pixels| pixels * per_pixel).await;
        fetched.and_then(|image| image.decode(|raster| raster)).map_err(|error| match error {
            LoadError::Store(error) => error.into(),
            LoadError::Image { error, .. } => anyhow::Error::new(error).context(location.clone()),
        })
    }

    /// An image with its own channels, or in colour if the dictionary is.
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

/// Reads a file, which a colon and the name of an array may follow, or a run folder's dictionary and settings.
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
    let (file, name) = split_array_name(location.join(key));
    let bytes = read_file(&file, credentials, MAX_DICTIONARY_BYTES)
        .await
        .context("expected a run folder or a .npy, .npz or .mat dictionary")?;
    let dictionary = decode_named_dictionary(bytes, name.as_deref())
        .map_err(|error| wrong_call(format!("{file}: {error}")))?;
    if settings.is_none() && has_filters_first(&dictionary) {
        let shape = dictionary.shape();
        tracing::warn!(
            "{}: read as {} filters of {}x{}, but the filter axis seems to come first; \
             move it to the end, as with numpy.moveaxis(d, 0, -1)",
            Printable(&file),
            shape.filters(),
            shape.height(),
            shape.width()
        );
    }
    Ok((dictionary, settings))
}

/// Takes the `:NAME` off `file.npz:NAME` or `file.mat:NAME`.
pub fn split_array_name(location: Location) -> (Location, Option<String>) {
    let split = location.split().and_then(|(folder, last)| {
        let lower = last.to_ascii_lowercase();
        let colon = [".npz:", ".mat:"].iter().filter_map(|end| lower.find(end)).min()? + 4;
        Some((folder.join(&last[..colon]), Some(last[colon + 1..].to_owned())))
    });
    split.unwrap_or((location, None))
}

pub async fn read_file(location: &Location, credentials: Credentials, limit: u64) -> Result<Bytes> {
    let object = Store::open(location.clone(), credentials)?.get("").await?;
    if object.size() > limit {
        return Err(wrong_call(format!("{location}: larger than the limit of {limit} bytes")));
    }
    Ok(object.bytes().await?)
}
