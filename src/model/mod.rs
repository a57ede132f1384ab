//! A dictionary with the settings that it was learned with.

mod bare;
mod codes;
mod coding;
mod files;
mod find;
mod memory;
mod noise;
mod overlap;
mod restore;
mod score;
pub(crate) mod sigma;
mod stitch;
mod verdict;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use bytes::Bytes;
use ocdl_data::{ImageFile, Images, RawArray, encode_dictionary};
use ocdl_math::{Coder, Coding, Dictionary, Patterns, Plans, Simd};
use ocdl_settings::{Initial, Layout, Location, ModelSettings};

pub use self::codes::Codes;
pub use self::coding::PenaltyWeights;
pub(crate) use self::files::{open_output, read_file};
pub(crate) use self::memory::Appetite;
pub use self::score::Score;
pub(crate) use self::score::Scoring;
use crate::{Image, ReadOptions, Result, Stack};

/// A dictionary, and the settings with which it is used. Copies share the dictionary.
///
/// Its methods spread over the current rayon pool, and no result depends on the size of that.
#[derive(Clone, Debug)]
pub struct Model {
    /// How the dictionary is used.
    pub settings: ModelSettings,
    /// Whether it decodes codes that another dictionary made, as suits coupled dictionaries.
    pub allow_other_dictionary: bool,
    simd: Simd,
    stop: Arc<AtomicBool>,
    plans: Arc<Plans>,
    dictionary: Arc<Dictionary>,
    /// What its filters stand for, if they were learned as patterns.
    patterns: Option<Arc<Patterns>>,
    /// The file that the dictionary is in, which no result may replace.
    pub(crate) file: Option<Location>,
}

impl Model {
    /// A `dictionary` that takes its settings from whatever data it is given.
    pub fn new(dictionary: Dictionary) -> Self {
        Self::of(dictionary, ModelSettings::bare(), Simd::best())
    }

    pub(crate) fn of(
        dictionary: impl Into<Arc<Dictionary>>,
        settings: ModelSettings,
        simd: Simd,
    ) -> Self {
        let (allow_other_dictionary, stop, plans, patterns, file) = Default::default();
        let dictionary = dictionary.into();
        Self { settings, allow_other_dictionary, simd, stop, plans, dictionary, patterns, file }
    }

    /// That of its `.npy` file, by which runs and folders of results know a dictionary.
    pub(crate) fn checksum(&self) -> u32 {
        crc32fast::hash(&encode_dictionary(&self.dictionary))
    }

    pub(crate) fn with_simd(&self, mut coding: Coding) -> Coding {
        coding.simd = self.simd;
        coding
    }

    /// The same model, whose methods end with [`ErrorKind::Stopped`](crate::ErrorKind) soon after
    /// `flag` is set.
    #[must_use]
    pub fn stopped_by(self, flag: Arc<AtomicBool>) -> Self {
        Self { stop: flag, ..self }
    }

    /// `coder`, with this model's plans and its flag to stop.
    pub(crate) fn equip<'a>(&'a self, coder: Coder<'a>) -> Coder<'a> {
        coder.with_plans(&self.plans).stopped_by(&self.stop).asking(ocdl_platform::can_spare)
    }

    pub(crate) fn stop_flag(&self) -> &AtomicBool {
        &self.stop
    }

    /// Its settings, with another `dictionary`.
    pub(crate) fn with_dictionary(&self, dictionary: Dictionary) -> Self {
        let (stop, patterns, file) = Default::default();
        Self { dictionary: dictionary.into(), stop, patterns, file, ..self.clone() }
    }

    /// The filters.
    pub fn dictionary(&self) -> &Dictionary {
        &self.dictionary
    }

    /// Those of `image` that it works on.
    pub(crate) fn channels_of(&self, image: &Image) -> usize {
        image.raster.channels_for(self.dictionary.shape().channels())
    }

    /// A PNG of the filters.
    pub fn picture(&self) -> Vec<u8> {
        ocdl_data::dictionary_picture(&self.dictionary)
    }

    /// Decodes the images of a file, such as the pages of a TIFF, as this model's run would have.
    pub fn read_stack(&self, file: impl Into<Bytes>, options: &ReadOptions) -> Result<Stack> {
        let all = Images::open(
            file.into(),
            options.reading(self.settings.reading)?,
            &self.layout(options),
        )?;
        Stack::of(&all)
    }

    fn layout(&self, options: &ReadOptions) -> Layout {
        self.settings.layout(options.layout(), self.dictionary.shape())
    }

    /// Takes an `array` of one image as its `.npy` file would be read.
    pub fn read_array(&self, array: RawArray, options: &ReadOptions) -> Result<Image> {
        let reading = options.reading(self.settings.reading)?;
        Ok(Image::of(
            ImageFile::of_array(array, reading, &self.layout(options))?.decode_exactly(0)?,
        ))
    }
}

impl From<Model> for Initial {
    fn from(model: Model) -> Self {
        let checksum = model.checksum();
        let mut settings = model.settings;
        settings.coding.simd = model.simd;
        Self { dictionary: model.dictionary, checksum, settings }
    }
}
