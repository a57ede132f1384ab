//! An image whose header has been read, and that waits for the memory to be decoded.

use std::sync::Arc;

use ocdl_math::Shape;
use ocdl_settings::axes::{C, X, Y};
use ocdl_settings::flag::{AXES, MAX_PIXELS};
use ocdl_settings::{Axes, Rate, Reading};

use crate::image::Decoded;
use crate::reading::{catching_panics, undecodable, unsuitable};
use crate::{ImageError, Original, Raster};

/// In the limit on pixels, this many channels count as one.
const CHANNELS_IN_A_PIXEL: u64 = 4;

/// One image, as its format has it.
pub(crate) trait Encoded: Send + Sync {
    fn header(&self) -> Header;

    /// Those that its file gives its channels, if any.
    fn channel_names(&self) -> Vec<String> {
        Vec::new()
    }

    fn decode(&self) -> Result<Decoded, ImageError>;

    /// Its exact samples and its metadata, given the `raster` that it was decoded to. If it `is_apart`,
    /// its result is a file without the other images of its own.
    fn original(&self, raster: &Raster, is_apart: bool) -> Result<Original, ImageError>;
}

/// What a header says.
#[derive(Clone, Copy, Default)]
pub(crate) struct Header {
    pub height: u64,
    pub width: u64,
    /// The number of channels, unless they are grey or RGB.
    pub bands: Option<u64>,
    /// Whether it is an array of one row.
    pub is_signal: bool,
    /// The axes of an array, if they are named or certain.
    pub axes: Option<Axes>,
    /// The frames in a second, if it states them.
    pub rate: Option<Rate>,
    /// About how much memory decoding takes.
    pub memory: u64,
    /// The bytes of its samples, if it may be one of several images in a result.
    pub stored_bytes: u64,
}

impl Header {
    /// With no bytes yet. The `axes` may be named or guessed.
    pub fn of_array(axes: Axes, shape: &[u64], are_named: bool) -> Self {
        let [height, width, channels] = [Y, X, C].map(|letter| axes.extent(letter, shape));
        let bands = (are_named && axes.has(C)).then_some(channels);
        Self {
            height,
            width,
            bands,
            is_signal: height == 1,
            axes: are_named.then_some(axes),
            ..Self::default()
        }
    }

    /// Refuses an image that is empty, past a limit, or at another rate.
    pub fn check(self, reading: Reading) -> Result<(), ImageError> {
        let (Self { height, width, bands, rate, .. }, limit) = (self, reading.limits.max_pixels);
        let (pixels, channels) = (height.saturating_mul(width), bands.unwrap_or(1));
        if pixels == 0 || channels == 0 {
            Err(undecodable("it has no pixels"))
        } else if let Some(why) = rate.and_then(|rate| reading.objection_to(rate.hertz())) {
            Err(unsuitable(format!("it has {why}")))
        } else if pixels > limit {
            Err(ImageError::TooManyPixels(height, width, limit))
        } else if channels > Shape::MAX_CHANNELS as u64 {
            Err(too_many_channels(channels))
        } else if pixels.saturating_mul(channels) / CHANNELS_IN_A_PIXEL > limit {
            Err(unsuitable(format!(
                "too large: {height}x{width} pixels of {channels} channels, of which \
                 {CHANNELS_IN_A_PIXEL} count as a pixel, and the limit is {limit}; raise {MAX_PIXELS}"
            )))
        } else {
            Ok(())
        }
    }
}

/// An image whose header has been read and found within the limits.
#[derive(Clone)]
pub struct ImageFile {
    image: Arc<dyn Encoded>,
    pub(crate) header: Header,
    reading: Reading,
    /// See [`Encoded::original`].
    pub(crate) is_apart: bool,
}

impl ImageFile {
    pub(crate) fn new(image: impl Encoded + 'static, reading: Reading) -> Result<Self, ImageError> {
        let header = image.header();
        header.check(reading)?;
        Ok(Self { image: Arc::new(image), header, reading, is_apart: false })
    }

    pub(crate) fn channel_names(&self) -> Vec<String> {
        self.image.channel_names()
    }

    /// Decodes it, if `working` more bytes can be had too.
    pub fn decode(self, working: u64) -> Result<Raster, ImageError> {
        Raster::new(self.samples(working)?, self.reading)
    }

    /// Does that for a result. One that has further frames is refused, since those would be lost.
    pub fn decode_exactly(&self, working: u64) -> Result<(Raster, Original), ImageError> {
        let raster = self.clone().decode(working)?;
        if raster.decoded.more_pages {
            return Err(unsuitable(format!(
                "it has several frames, and a result would have only the first; save them as the \
                 pages of a TIFF, which {AXES} must then not leave out"
            )));
        }
        let mut original = catching_panics(|| self.image.original(&raster, self.is_apart))?;
        original.scale_like(&raster);
        Ok((raster, original))
    }

    pub(super) fn samples(&self, working: u64) -> Result<Decoded, ImageError> {
        let memory = self.header.memory.saturating_add(working);
        if !ocdl_platform::can_spare(memory) {
            return Err(ImageError::OutOfMemory(memory.try_into().unwrap_or(usize::MAX)));
        }
        catching_panics(|| self.image.decode())
    }
}

/// What an image cannot do without, of the `working` memory that a dense code takes. The coder asks for
/// the rest as its code grows.
pub(crate) fn least_of(working: u64) -> u64 {
    working / 4
}

/// The `index` of one of `count` images, which may be left out if there is only one.
pub(super) fn only_or(index: Option<u64>, count: u64) -> Result<u64, ImageError> {
    match index {
        None if count > 1 => Err(unsuitable(format!(
            "it holds {count} images along n, and one is needed; save that one on its own"
        ))),
        _ if index.unwrap_or(0) >= count => Err(undecodable("it has too few images")),
        _ => Ok(index.unwrap_or(0)),
    }
}

pub(super) fn too_many_channels(channels: u64) -> ImageError {
    let limit = Shape::MAX_CHANNELS;
    unsuitable(format!(
        "{channels} channels, and the limit is {limit}; check {AXES}, or keep fewer"
    ))
}
