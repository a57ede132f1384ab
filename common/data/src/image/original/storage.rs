//! How a file's samples stand for values.

use ocdl_math::Shape;
use ocdl_settings::Axes;
use ocdl_settings::axes::Y;
use serde::{Deserialize, Serialize};

use crate::array::{Element, Kind};
use crate::image::{Metadata, Number};

/// The place of black among a pixel's inks.
const KEY: usize = 3;

/// A file of codes has this as JSON, so its names are part of that format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Storage {
    pub number: Number,
    /// The largest sample, if that is less than its type holds.
    pub top: Option<u16>,
    /// The samples that stand for 0 and 1.
    pub black: f32,
    pub white: f32,
    /// What is taken off each sample of a pixel first, where it would leave single precision no room.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub offsets: Vec<f32>,
    /// Whether an array gives the values on that scale, rather than in the samples' own units.
    pub is_scaled: bool,
    /// The samples in a pixel.
    pub samples: usize,
    pub colours: Colours,
    /// The sample that is alpha.
    pub alpha: Option<usize>,
    /// Whether the others have been multiplied by it.
    pub is_multiplied: bool,
    pub no_data: Option<f32>,
    /// As in EXIF, where 1 is upright.
    pub orientation: u8,
    /// Those of an array, without `n`, unless they are a picture's usual ones.
    pub axes: Option<Axes>,
    /// That of an array which has further axes of length one.
    pub shape: Option<Vec<u64>>,
    pub metadata: Metadata,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Colours {
    Direct,
    /// The least sample is white.
    Inverted,
    /// The first four samples are cyan, magenta, yellow and black.
    Inks,
}

impl Storage {
    /// Upright pixels of so many `samples`, which are values as they are.
    pub fn new(number: Number, samples: usize) -> Self {
        Self {
            number,
            top: None,
            black: 0.0,
            white: 1.0,
            offsets: Vec::new(),
            is_scaled: false,
            samples,
            colours: Colours::Direct,
            alpha: None,
            is_multiplied: false,
            no_data: None,
            orientation: 1,
            axes: None,
            shape: None,
            metadata: Metadata::default(),
        }
    }

    /// Whether one that was read from a file can be used.
    pub fn is_sound(&self) -> bool {
        let is_known = match (self.number, &self.metadata.recording) {
            (Number::Plain(element), None) => element == element.little_endian(),
            (Number::Audio(_), Some(_)) => self.alpha.is_none(),
            _ => false,
        };
        let least = if self.colours == Colours::Inks { KEY + 1 } else { 1 };
        is_known
            && (least..=Shape::MAX_CHANNELS).contains(&self.samples)
            && self.alpha.is_none_or(|alpha| (least..self.samples).contains(&alpha))
            && self.samples.is_multiple_of(self.metadata.directories.len().max(1))
            && self.metadata.stated.is_sound(self.samples)
            && self.top.is_none_or(|top| top > 0)
            && self.offsets.iter().all(|offset| offset.is_finite())
            && (1..=8).contains(&self.orientation)
            && (self.white - self.black).is_normal()
    }

    pub fn is_signal(&self) -> bool {
        self.axes.is_some_and(|axes| !axes.has(Y))
    }

    pub fn is_float(&self) -> bool {
        self.number.kind() == Kind::Float
    }

    /// Whether the samples are unsigned integers of 16 bits or fewer.
    pub fn is_narrow(&self) -> bool {
        [Element::U8, Element::U16].map(Number::Plain).contains(&self.number)
    }

    /// The samples that are neither alpha nor black ink: the channels, and then any further bands.
    pub fn bands(&self) -> impl Iterator<Item = usize> {
        let key = (self.colours == Colours::Inks).then_some(KEY);
        (0..self.samples).filter(move |&sample| ![self.alpha, key].contains(&Some(sample)))
    }

    /// The least and the largest sample.
    pub fn ends(&self) -> (f64, f64) {
        let bits = 8 * self.number.size() as i32;
        match (self.number, self.number.kind()) {
            (Number::Audio(_), _) | (_, Kind::Float) => (0.0, 1.0),
            (_, Kind::Signed) => (-2f64.powi(bits - 1), 2f64.powi(bits - 1) - 1.0),
            _ => (
                0.0,
                self.top.filter(|_| self.is_narrow()).map_or(2f64.powi(bits) - 1.0, f64::from),
            ),
        }
    }

    /// The alpha of a pixel that is all there.
    pub fn opaque(&self) -> f64 {
        match self.top {
            Some(top) => top.into(),
            None if self.is_float() && !self.is_multiplied => self.white.into(),
            None => self.ends().1,
        }
    }

    pub fn is_no_data(&self, sample: f64) -> bool {
        is_no_data(self.no_data, sample as f32)
    }

    pub fn is_transparent(&self, pixel: &[u8]) -> bool {
        self.alpha.is_some_and(|alpha| self.number.get(pixel, alpha) == 0.0)
    }

    /// The value of the sample at `place`, as the readers compute it.
    #[inline]
    pub fn value(&self, pixel: &[u8], place: usize) -> f32 {
        let mut shown = (self.number.get(pixel, place) - self.offset(place)) as f32;
        if self.is_multiplied || self.colours != Colours::Direct {
            let (low, high) = self.ends();
            let (low, high) = (low as f32, high as f32);
            if let Some(alpha) = self.multiplier(pixel) {
                let top = if self.is_float() { f32::INFINITY } else { high };
                shown = (shown * high / alpha as f32).clamp(-top, top);
            }
            shown = match self.colours {
                Colours::Inverted => low + high - shown,
                Colours::Inks if place < KEY => {
                    ((high - shown) * (high - self.number.get(pixel, KEY) as f32) / high).round()
                }
                _ => shown,
            };
        }
        (shown - self.black) / (self.white - self.black)
    }

    /// Makes the sample at `place` stand for `value`, as nearly as it can.
    #[inline]
    pub fn set_value(&self, pixel: &mut [u8], place: usize, value: f32) {
        let mut sample = f64::from(self.black) + f64::from(value) * f64::from(self.range());
        if !self.offsets.is_empty() {
            sample += self.offset(place);
        }
        if self.is_multiplied || self.colours != Colours::Direct {
            let (low, high) = self.ends();
            sample = match self.colours {
                Colours::Inverted => low + high - sample,
                Colours::Inks if place < KEY => {
                    high - sample * high / (high - self.number.get(pixel, KEY)).max(1.0)
                }
                _ => sample,
            };
            sample *= self.multiplier(pixel).map_or(1.0, |alpha| alpha / high);
        }
        if let Some(top) = self.top.filter(|_| self.is_narrow()) {
            sample = sample.min(top.into());
        }
        self.number.set(pixel, place, sample);
        if let Some(none) = self.no_data.filter(|&n| n == self.number.get(pixel, place) as f32) {
            self.number.set(pixel, place, self.beside(none.into(), sample));
        }
    }

    /// The sample next to `none`, on the side of `sample` if there is one. A value that is known must
    /// not turn into the one for no data.
    fn beside(&self, none: f64, sample: f64) -> f64 {
        let (low, high) = self.ends();
        let (step, is_above) = match self.is_float() {
            true => (none.abs().max(1e-4) / 1000.0, sample >= none),
            false => (1.0, none <= low || sample >= none && none < high),
        };
        if is_above { none + step } else { none - step }
    }

    fn offset(&self, place: usize) -> f64 {
        self.offsets.get(place).copied().unwrap_or(0.0).into()
    }

    /// The samples from black to white.
    pub fn range(&self) -> f32 {
        self.white - self.black
    }

    fn multiplier(&self, pixel: &[u8]) -> Option<f64> {
        let alpha = self.number.get(pixel, self.alpha.filter(|_| self.is_multiplied)?);
        (alpha > 0.0).then_some(alpha)
    }
}

pub(crate) fn is_no_data(no_data: Option<f32>, value: f32) -> bool {
    // The largest float is written with any number of digits.
    let is_extreme = |v: f32| v.abs() > 3.4e38;
    no_data.is_some_and(|none| value == none || is_extreme(none) && is_extreme(value))
}
