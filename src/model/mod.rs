//! A dictionary with the settings that it was learned with.

mod bare;
mod codes;
mod coding;
mod files;
mod memory;
mod restore;
pub(crate) mod sigma;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use bytes::Bytes;
use ocdl_coordinator::RunSettings;
use ocdl_data::{ImageFile, Images, Limits, Location, RawArray, Reading};
use ocdl_math::{Boundary, ChannelScales, Coder, Coding, Dictionary, Plans, Simd};

use self::bare::Bare;
pub use self::codes::Codes;
pub use self::coding::{PenaltyWeights, Score};
pub(crate) use self::files::{open_output, read_file};
use crate::{Image, ReadOptions, Result, Stack};

/// A dictionary, and the settings with which it is used. Copies share the dictionary.
///
/// Its methods spread over the current rayon pool, and no result depends on the size of that.
#[derive(Clone, Debug)]
pub struct Model {
    /// The weight of the ℓ1 penalty.
    pub lambda: f32,
    /// The strength of the smoothing whose result is subtracted before coding; 0 is off.
    pub highpass: f32,
    /// What lies beyond the edge of an image.
    pub boundary: Boundary,
    /// Whether no coefficient may be negative.
    pub nonnegative_codes: bool,
    /// The stored value of white, in data of more than 8 bits.
    pub white_level: Option<f32>,
    /// Whether it decodes codes that another dictionary made, as suits coupled dictionaries.
    pub allow_other_dictionary: bool,
    /// The coding problem, but for those of its settings that the fields above replace.
    coding: Coding,
    channel_scales: Option<ChannelScales>,
    /// Is there if the dictionary came without settings.
    bare: Option<Arc<Bare>>,
    limits: Limits,
    simd: Simd,
    stop: Arc<AtomicBool>,
    plans: Arc<Plans>,
    dictionary: Arc<Dictionary>,
    /// The file that the dictionary is in, which no result may replace.
    pub(crate) file: Option<Location>,
}

impl Model {
    /// A `dictionary` with the settings that suit photographs.
    pub fn new(dictionary: Dictionary) -> Self {
        let model = Self::of(
            dictionary.into(),
            Coding::default(),
            RunSettings::HIGHPASS,
            Reading::default(),
        );
        Self { bare: Some(Arc::default()), ..model }
    }

    pub(crate) fn of_run(dictionary: Arc<Dictionary>, settings: &RunSettings, simd: Simd) -> Self {
        let &RunSettings { coding, highpass, ref source, .. } = settings;
        let channel_scales = settings.channel_scales.clone();
        Self { simd, channel_scales, ..Self::of(dictionary, coding, highpass, source.reading) }
    }

    fn of(dictionary: Arc<Dictionary>, coding: Coding, highpass: f32, reading: Reading) -> Self {
        Self {
            lambda: coding.lambda,
            highpass,
            boundary: coding.boundary,
            nonnegative_codes: coding.nonnegative,
            white_level: reading.white_level,
            allow_other_dictionary: false,
            coding,
            channel_scales: None,
            bare: None,
            limits: reading.limits,
            simd: Simd::best(),
            stop: Arc::default(),
            plans: Arc::default(),
            dictionary,
            file: None,
        }
    }

    /// The problem that it poses unless it is told otherwise.
    pub(crate) fn own_coding(&self) -> Coding {
        let mut coding = self.coding;
        (coding.lambda, coding.boundary) = (self.lambda, self.boundary);
        coding.nonnegative = self.nonnegative_codes;
        coding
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

    /// Its dictionary, with other `settings`.
    pub(crate) fn with_settings(&self, settings: &RunSettings) -> Self {
        Self::of_run(self.dictionary.clone(), settings, self.simd).stopped_by(self.stop.clone())
    }

    /// Its settings, with another `dictionary`.
    pub(crate) fn with_dictionary(&self, dictionary: Dictionary) -> Self {
        Self { dictionary: dictionary.into(), stop: Arc::default(), file: None, ..self.clone() }
    }

    /// The filters.
    pub fn dictionary(&self) -> &Dictionary {
        &self.dictionary
    }

    /// What it divides the channels by before it codes them, if it was learned with balanced ones.
    /// Results are given back in the data's own units.
    pub fn channel_scales(&self) -> Option<&ChannelScales> {
        self.channel_scales.as_ref()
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
        let all = Images::open(file.into(), options.reading(self.reading())?, &options.layout())?;
        let images = (0..all.len()).map(|index| all.decode(index).map(Image::of));
        Ok(Stack { images: images.collect::<Result<_, _>>()?, axis: all.axis() })
    }

    /// Takes an `array` of one image as its `.npy` file would be read.
    pub fn read_array(&self, array: RawArray, options: &ReadOptions) -> Result<Image> {
        let reading = options.reading(self.reading())?;
        Ok(Image::of(ImageFile::of_array(array, reading, options.axes)?.decode_exactly(0)?))
    }

    pub(crate) fn reading(&self) -> Reading {
        Reading { limits: self.limits, white_level: self.white_level }
    }
}
