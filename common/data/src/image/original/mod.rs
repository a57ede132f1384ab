//! An image exactly as it was stored, and putting other values in its place.

mod array;
pub(super) mod directory;
pub(crate) mod exact;
mod headroom;
pub(super) mod metadata;
pub(super) mod number;
pub(super) mod stated;
pub(super) mod storage;

use std::borrow::Cow;

use bytes::Bytes;
use ndarray::{Array3, ArrayView3, ArrayView4, Axis, CowArray, Ix3};
use ocdl_settings::Axes;

use super::{Colours, GREY, Number, Storage, Turns};
use crate::array::Element;

/// What a result keeps of its input: the type and the units of the samples, those that were not
/// worked on or did not change, and the file's metadata.
///
/// The *values* that its methods take are upright rows, columns and channels in which white is 1,
/// as a [`Raster`](crate::Raster) gives them.
#[derive(Clone, Debug, PartialEq)]
pub struct Original {
    /// The rows and columns, as they are stored.
    pub(crate) size: (usize, usize),
    /// Each pixel's, row by row. There are none if the values are all that there is to the image.
    pub(crate) samples: Option<Bytes>,
    pub(crate) storage: Storage,
}

impl Original {
    /// That of computed floats of this `shape`, for which an array has these `axes`.
    pub fn of_floats((rows, columns, channels): (usize, usize, usize), axes: Option<Axes>) -> Self {
        let storage = Storage { axes, ..Storage::new(Number::Plain(Element::F32), channels) };
        Self { size: (rows, columns), samples: None, storage }
    }

    /// The axes that it had as an array, without `n`, unless they are those of a picture.
    pub fn axes(&self) -> Option<Axes> {
        self.storage.axes
    }

    /// How many of its stored units lie between black and white, or between silence and full scale.
    pub fn range(&self) -> f32 {
        match self.storage.number {
            Number::Audio(codec) => codec.steps().unwrap_or(1.0) as f32,
            Number::Plain(_) => self.storage.range(),
        }
    }

    /// What its values lack in a `channel`, since single precision could not hold them with it.
    pub fn offset(&self, channel: usize) -> f32 {
        self.storage.offsets.get(channel).map_or(0.0, |offset| offset / self.storage.range())
    }

    /// A `value` of a `channel` in its stored units.
    pub fn stored(&self, value: f32, channel: usize) -> f32 {
        let black =
            if let Number::Audio(_) = self.storage.number { 0.0 } else { self.storage.black };
        black + (value + self.offset(channel)) * self.range()
    }

    /// Whether it has more bands than so many `channels`.
    pub fn has_bands_beyond(&self, channels: usize) -> bool {
        !self.places_beyond(channels).is_empty()
    }

    /// The bands that it has beyond so many `channels`, as values.
    pub fn bands_beyond(&self, channels: usize) -> Array3<f32> {
        let (storage, places) = (&self.storage, self.places_beyond(channels));
        let mut values = Vec::with_capacity(self.size.0 * self.size.1 * places.len());
        let samples = if places.is_empty() { Cow::default() } else { self.samples() };
        for pixel in samples.chunks_exact(self.pixel_bytes()) {
            values.extend(places.iter().map(|&place| {
                let is_missing = storage.is_transparent(pixel)
                    || storage.is_no_data(storage.number.get(pixel, place));
                if is_missing { f32::NAN } else { storage.value(pixel, place) }
            }));
        }
        let bands = Array3::from_shape_vec((self.size.0, self.size.1, places.len()), values);
        self.turns().apply(bands.expect("a value for each place")).as_standard_layout().into_owned()
    }

    /// The same image, with other `values` in the bands beyond so many `channels`.
    #[must_use]
    pub fn with_bands_beyond(&self, channels: usize, values: ArrayView3<'_, f32>) -> Self {
        let samples = self.overwritten(&self.places_beyond(channels), values);
        Self { samples: Some(samples.into()), ..self.clone() }
    }

    /// What is left once the known `values` of so many `channels` have been taken out. Those are
    /// asked for only if anything is.
    #[must_use]
    pub fn without(&self, channels: usize, values: impl FnOnce() -> Array3<f32>) -> Self {
        let places = self.places(if self.stays_grey(channels) { 1 } else { channels });
        let is_all = places.len() == self.storage.samples && self.storage.no_data.is_none();
        let samples = self.samples.as_ref().filter(|_| !is_all).map(|_| {
            self.for_each_pixel(self.fitted(values().view()).view(), |pixel, values| {
                let known = places.iter().zip(values).filter(|(_, value)| !value.is_nan());
                known.for_each(|(&place, _)| self.storage.number.set(pixel, place, 0.0));
            })
        });
        Self { size: self.size, samples: samples.map(Into::into), storage: self.storage.clone() }
    }

    /// Its samples, with `values` in their places. A sample that already stands for its value stays
    /// as it is, with any digits that the value lacks, and so does one whose value is missing. The
    /// channels are in the order of its file.
    pub(crate) fn samples_with(&self, values: ArrayView3<'_, f32>) -> Vec<u8> {
        let values = self.fitted(values);
        let mut samples = self.overwritten(&self.places(values.dim().2), values.view());
        if let order @ [_, ..] = &self.storage.metadata.stated.order[..] {
            let (size, mut as_read) = (self.storage.number.size(), vec![0; self.pixel_bytes()]);
            for pixel in samples.chunks_exact_mut(as_read.len()) {
                as_read.copy_from_slice(pixel);
                for (sample, place) in as_read.chunks_exact(size).zip(order) {
                    pixel[place * size..][..size].copy_from_slice(sample);
                }
            }
        }
        samples
    }

    fn overwritten(&self, places: &[usize], values: ArrayView3<'_, f32>) -> Vec<u8> {
        let storage = &self.storage;
        let alpha = storage.alpha.filter(|alpha| !places.contains(alpha));
        let needs_nan = self.samples.is_none() && storage.is_float();
        self.for_each_pixel(values, |pixel, values| {
            // A pixel that was transparent has been filled in.
            if let Some(alpha) = alpha
                && storage.is_transparent(pixel)
                && !values[0].is_nan()
            {
                storage.number.set(pixel, alpha, storage.opaque());
            }
            for (&place, &value) in places.iter().zip(values) {
                if if value.is_nan() { needs_nan } else { value != storage.value(pixel, place) } {
                    storage.set_value(pixel, place, value);
                }
            }
        })
    }

    /// A copy of its samples, of which `visit` has been given each pixel with its `values`.
    fn for_each_pixel(
        &self,
        values: ArrayView3<'_, f32>,
        mut visit: impl FnMut(&mut [u8], &[f32]),
    ) -> Vec<u8> {
        let (mut samples, values) = (self.samples().into_owned(), self.turns().undo(values));
        let (channels, values) = (values.dim().2, values.as_standard_layout());
        let values = values.as_slice().expect("made standard").chunks_exact(channels);
        let pixels = samples.chunks_exact_mut(self.pixel_bytes());
        pixels.zip(values).for_each(|(pixel, values)| visit(pixel, values));
        samples
    }

    /// The same image, for a format that knows no orientation, inks or other ways of storing
    /// colours. Those of its samples that then stand for other values are replaced by
    /// [`Self::samples_with`].
    pub(crate) fn plain(&self) -> Self {
        let Storage { number, samples: step, alpha, colours, .. } = self.storage;
        let (turns, mut storage) = (self.turns(), self.storage.clone());
        let kept: Vec<usize> = self.storage.bands().chain(alpha).collect();
        let is_as_it_was = storage.orientation == 1 && kept.iter().copied().eq(0..step);
        let samples = self.samples.as_ref().map(|samples| {
            if is_as_it_was {
                return samples.clone();
            }
            let shape = (self.size.0, self.size.1, step, number.size());
            let view = ArrayView4::from_shape(shape, samples).expect("checked when made");
            turns.apply(view).select(Axis(2), &kept).iter().copied().collect()
        });
        (storage.samples, storage.alpha) = (kept.len(), alpha.map(|_| kept.len() - 1));
        (storage.colours, storage.is_multiplied, storage.orientation) = (Colours::Direct, false, 1);
        let metadata = &mut storage.metadata;
        metadata.directories.clear();
        metadata.profile.take_if(|_| colours == Colours::Inks);
        if turns.transposes {
            metadata.resolution.iter_mut().for_each(|resolution| resolution.pixels.reverse());
        }
        Self { size: turns.size(self.size), samples, storage }
    }

    /// A plain image in another type, in which the samples are multiplied by `gain`, and `opaque`
    /// is full alpha. Where they are floats, those for no data become NaN.
    pub(crate) fn converted(&self, element: Element, gain: f64, opaque: f64) -> Self {
        let (old, number) = (&self.storage, Number::Plain(element));
        let [black, white] = [old.black, old.white].map(|end| (f64::from(end) * gain) as f32);
        let storage = Storage { number, top: None, black, white, no_data: None, ..old.clone() };
        let samples = self.samples.as_ref().map(|samples| {
            let count = samples.len() / old.number.size();
            let (mut new, mut gains) = (vec![0; count * element.size()], vec![gain; old.samples]);
            old.alpha.into_iter().for_each(|alpha| gains[alpha] = opaque / old.opaque());
            for (index, place) in (0..count).zip((0..old.samples).cycle()) {
                let sample = old.number.get(samples, index);
                let is_missing = old.is_no_data(sample) && old.alpha != Some(place);
                number.set(
                    &mut new,
                    index,
                    if is_missing { f64::NAN } else { sample * gains[place] },
                );
            }
            new.into()
        });
        Self { size: self.size, samples, storage }
    }

    /// Whether it has alpha, and that is not full everywhere.
    pub(crate) fn is_translucent(&self) -> bool {
        let (number, opaque) = (self.storage.number, self.storage.opaque());
        self.storage.alpha.is_some_and(|alpha| {
            let is_translucent = |pixel| number.get(pixel, alpha) != opaque;
            self.samples.iter().flat_map(|all| all.chunks(self.pixel_bytes())).any(is_translucent)
        })
    }

    /// Whether it was stored as [`Self::without`] leaves it for values of this `shape`.
    pub(crate) fn suits(&self, (rows, columns, channels): (usize, usize, usize)) -> bool {
        let (bands, len) = (self.storage.bands().count(), rows * columns * self.pixel_bytes());
        self.turns().size(self.size) == (rows, columns)
            && (channels <= bands
                || channels == self.storage.samples
                || (channels, bands) == (3, 1))
            && self.samples.as_ref().is_none_or(|samples| samples.len() == len)
    }

    /// A grey image does, although it was worked on in colour.
    fn stays_grey(&self, channels: usize) -> bool {
        channels == 3 && self.storage.bands().count() == 1
    }

    fn fitted<'a>(&self, values: ArrayView3<'a, f32>) -> CowArray<'a, f32, Ix3> {
        if !self.stays_grey(values.dim().2) {
            return values.into();
        }
        let luma = values.map_axis(Axis(2), |rgb| match rgb[0] == rgb[1] && rgb[1] == rgb[2] {
            true => rgb[0],
            false => rgb.iter().zip(GREY).map(|(value, weight)| value * weight).sum(),
        });
        luma.insert_axis(Axis(2)).into()
    }

    /// The samples of so many `channels`. If there is one for each, what is called alpha is a band.
    fn places(&self, channels: usize) -> Vec<usize> {
        match channels == self.storage.samples {
            true => (0..channels).collect(),
            false => self.storage.bands().take(channels).collect(),
        }
    }

    fn places_beyond(&self, channels: usize) -> Vec<usize> {
        self.storage.bands().skip(channels).collect()
    }

    fn samples(&self) -> Cow<'_, [u8]> {
        let zeros = || vec![0; self.size.0 * self.size.1 * self.pixel_bytes()].into();
        self.samples.as_deref().map_or_else(zeros, Cow::Borrowed)
    }

    pub(crate) fn pixel_bytes(&self) -> usize {
        self.storage.samples * self.storage.number.size()
    }

    pub(crate) fn turns(&self) -> Turns {
        Turns::of_exif(self.storage.orientation)
    }
}
