//! A dictionary with the settings that it was learned with.

mod codes;
mod coding;
mod load;
mod restore;

use std::sync::Arc;

use bytes::Bytes;
use ocdl_coordinator::Settings;
use ocdl_data::{Limits, Location, Reading};
use ocdl_math::{Boundary, Dictionary, Simd};

pub use self::codes::Codes;
pub use self::coding::{CodingOptions, Score};
pub(crate) use self::load::read_file;
use crate::{Image, ReadOptions, Result};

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
    limits: Limits,
    simd: Simd,
    dictionary: Arc<Dictionary>,
    /// The file that the dictionary is in, which no result may replace.
    pub(crate) file: Option<Location>,
}

impl Model {
    /// A `dictionary` with the default settings of a run.
    pub fn new(dictionary: Dictionary) -> Self {
        let anywhere = "/".parse().expect("the root is a location");
        Self::of_run(dictionary, &Settings::new(anywhere), Simd::best())
    }

    pub(crate) fn of_run(dictionary: Dictionary, settings: &Settings, simd: Simd) -> Self {
        let &Settings { lambda, highpass, boundary, nonnegative_codes, reading, .. } = settings;
        let (Reading { limits, white_level }, dictionary) = (reading, Arc::new(dictionary));
        Self {
            lambda,
            highpass,
            boundary,
            nonnegative_codes,
            white_level,
            limits,
            simd,
            dictionary,
            file: None,
        }
    }

    /// The filters.
    pub fn dictionary(&self) -> &Dictionary {
        &self.dictionary
    }

    /// A PNG of the filters.
    pub fn picture(&self) -> Vec<u8> {
        ocdl_data::dictionary_picture(&self.dictionary)
    }

    /// Decodes an image or a `.npy` file as this model's run would have.
    pub fn read_image(&self, file: impl Into<Bytes>, options: &ReadOptions) -> Result<Image> {
        Image::decode(file.into(), options.reading(self.reading())?, &options.layout())
    }

    pub(crate) fn reading(&self) -> Reading {
        Reading { limits: self.limits, white_level: self.white_level }
    }
}
