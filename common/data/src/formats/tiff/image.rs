//! The pages of one image, and decoding them.

use std::io::{Cursor, Read, Seek};
use std::ops::Range as Span;

use bytes::Bytes;
use ocdl_math::Shape;
use ocdl_settings::Axes;
use ocdl_settings::axes::{C, N, Y};

use super::page::{Page, Pages};
use super::{metadata, samples};
use crate::ImageError;
use crate::array::{Form, RawArray};
use crate::formats::file::{Header, too_many_channels};
use crate::image::{Decoded, Metadata, Number, Original, Range, Samples, Storage, exact};
use crate::reading::{undecodable, unsuitable};

/// From the first byte of the pages' data to the last.
pub(super) fn span(pages: &[Page]) -> Option<Span<u64>> {
    let places = pages.iter().flat_map(Page::places).filter(|place| !place.is_empty());
    places.reduce(|all, place| all.start.min(place.start)..all.end.max(place.end))
}

/// The pages of one image.
#[derive(Clone)]
pub(crate) struct TiffImage {
    pages: Vec<Page>,
    /// The axes of a page that is taken as an array, and the index along their `n`.
    pub(super) within: Option<(Axes, u64)>,
    wants_bands: bool,
    pub(super) more_pages: bool,
    /// Where in the file the bytes for [`TiffImage::decode`] start.
    start: u64,
    /// That of a run, whose data lack it.
    metadata: Option<Box<Metadata>>,
}

impl TiffImage {
    /// A [`Run`](super::document::Run), to be decoded from its data alone.
    pub fn of_run(
        source: impl Read + Seek,
        axes: Option<Axes>,
        (directory, count): (u64, usize),
    ) -> Result<Self, ImageError> {
        let Pages { pages, fault, .. } = Pages::read(source, Some(directory), count.max(1))?;
        if pages.len() < count {
            return Err(fault.unwrap_or_else(|| undecodable("pages are missing")));
        }
        let within = axes.filter(|axes| !axes.has(Y)).map(|axes| (axes.of_one(), 0));
        let start = span(&pages).map_or(0, |span| span.start);
        Self::new(pages, axes, within).map(|new| Self { start, ..new })
    }

    pub(super) fn new(
        pages: Vec<Page>,
        axes: Option<Axes>,
        within: Option<(Axes, u64)>,
    ) -> Result<Self, ImageError> {
        let kind = |page: &Page| (page.shape(), page.bits, page.element);
        if pages.len() > Shape::MAX_CHANNELS {
            return Err(too_many_channels(pages.len() as u64));
        } else if pages.iter().any(|page| kind(page) != kind(&pages[0])) {
            return Err(unsuitable("its pages differ in size or type, so they are no channels"));
        }
        let wants_bands = within.is_some() || axes.is_some_and(|axes| axes.has(C));
        Ok(Self { pages, within, wants_bands, more_pages: false, start: 0, metadata: None })
    }

    /// Reads the tags of a run from the `source` of its directories, for a result.
    pub fn with_metadata(self, source: impl Read + Seek) -> Result<Self, ImageError> {
        Ok(Self { metadata: Some(metadata::read(source, &self.pages)?.into()), ..self })
    }

    pub fn header(&self) -> Header {
        let first = &self.pages[0];
        let step = first.samples * self.pages.len();
        let shape = [first.height, first.width, step].map(|len| len as u64);
        // The samples, their copy in a type of ours, and the floats of a conversion.
        let memory =
            shape[0] * shape[1] * (step * (first.element.size() + 4) + 4 * step.max(4)) as u64;
        let images = self.within.map_or(1, |(axes, _)| axes.extent(N, &first.shape()));
        let stored_bytes = shape.iter().product::<u64>() * first.element.size() as u64 / images;
        let header = match self.within {
            Some((axes, _)) => Header::of_array(axes, &shape, true),
            None => {
                let bands =
                    first.photometric.bands(step, self.wants_bands).map(|bands| bands as u64);
                Header { height: shape[0], width: shape[1], bands, ..Header::default() }
            }
        };
        Header { memory, stored_bytes, ..header }
    }

    pub(crate) fn decode(&self, data: &Bytes) -> Result<Decoded, ImageError> {
        let first = &self.pages[0];
        let (element, step) = (first.element, first.samples * self.pages.len());
        let bytes =
            samples::read(&self.pages, (data, self.start), &first.photometric.blank(element))?;
        let mut decoded = Decoded::new(
            (first.height, first.width, step),
            Samples::of(element, bytes),
            Range::of(element, first.bits as u32),
        );
        (decoded.orientation, decoded.more_pages) = (first.orientation, self.more_pages);
        let is_literal = first.photometric.bands(step, true).is_some();
        // Pages that are channels may each have a palette, which only tints them for display.
        decoded.are_bands = self.pages.len() > 1;
        if is_literal || self.pages.len() == 1 && self.within.is_none() {
            decoded = first.photometric.apply(decoded, self.wants_bands)?;
        }
        match self.within {
            Some((axes, index)) => decoded.image_along(axes, index),
            None => Ok(decoded),
        }
    }

    /// The image that has been `decoded`, as the pages have it.
    pub(crate) fn original(
        &self,
        data: &Bytes,
        decoded: &Decoded,
        is_apart: bool,
    ) -> Result<Original, ImageError> {
        let (first, photometric) = (&self.pages[0], &self.pages[0].photometric);
        let is_converted =
            photometric.becomes_rgb() && self.pages.len() == 1 && self.within.is_none();
        let mut original = match is_converted {
            true => exact::of_pixels(decoded, photometric.no_data),
            false => self.as_it_is(data)?,
        };
        let read = || metadata::read(Cursor::new(data), &self.pages);
        let mut metadata = self.metadata.clone().map_or_else(read, |known| Ok(*known))?;
        for directory in &mut metadata.directories {
            if is_converted || self.within.is_some() {
                directory.forget_samples();
            } else if is_apart {
                directory.detach();
            }
        }
        let storage = &mut original.storage;
        if !is_converted && first.bits < 8 * first.element.size() {
            storage.top = Some(u16::MAX >> (16 - first.bits));
        }
        storage.metadata = metadata;
        Ok(original)
    }

    fn as_it_is(&self, data: &Bytes) -> Result<Original, ImageError> {
        let (first, element) = (&self.pages[0], self.pages[0].element);
        let blank = first.photometric.blank(element);
        let data = Bytes::from(samples::read(&self.pages, (data, self.start), &blank)?);
        let Some((axes, index)) = self.within else {
            let mut storage =
                Storage::new(Number::Plain(element), first.samples * self.pages.len());
            storage.orientation = first.orientation.to_exif();
            first.photometric.describe(&mut storage);
            return Ok(Original {
                size: (first.height, first.width),
                samples: Some(data),
                storage,
            });
        };
        let mut form =
            Form { element, class: None, is_fortran: false, shape: first.shape().into() };
        form.fit(&axes.into())?;
        let mut original = exact::of_array(RawArray { form, data }.image(axes, index)?, axes)?;
        first.photometric.describe(&mut original.storage);
        (original.storage.alpha, original.storage.is_multiplied) = (None, false);
        Ok(original)
    }
}
