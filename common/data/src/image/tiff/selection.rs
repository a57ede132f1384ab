//! The pages of one image, and decoding them.

use std::io::{Read, Seek};
use std::ops::Range as Span;

use bytes::Bytes;
use ocdl_math::Shape;

use super::page::{Page, Pages};
use super::samples;
use crate::array::axes::{C, Y};
use crate::image::stored::{Range, Samples, Stored};
use crate::image::{Header, too_many_channels};
use crate::reading::{undecodable, unsuitable};
use crate::{Axes, ImageError};

/// From the first byte of the pages' data to the last.
pub(super) fn span(pages: &[Page]) -> Option<Span<u64>> {
    let places = pages.iter().flat_map(Page::places).filter(|place| !place.is_empty());
    places.reduce(|all, place| all.start.min(place.start)..all.end.max(place.end))
}

/// The pages of one image.
pub(crate) struct Selection {
    pages: Vec<Page>,
    /// The axes of a page that is taken as an array, and the index along their `n`.
    pub(super) within: Option<(Axes, u64)>,
    wants_bands: bool,
    pub(super) more_pages: bool,
    /// Where in the file the bytes for [`Selection::decode`] start.
    start: u64,
}

impl Selection {
    /// A [`Run`], to be decoded from its data alone.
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
        Ok(Self { pages, within, wants_bands, more_pages: false, start: 0 })
    }

    pub(in crate::image) fn header(&self) -> Header {
        let first = &self.pages[0];
        let step = first.samples * self.pages.len();
        let shape = [first.height, first.width, step].map(|len| len as u64);
        // The samples, their copy in a type of ours, and the floats of a conversion.
        let bytes =
            shape[0] * shape[1] * (step * (first.element.size() + 4) + 4 * step.max(4)) as u64;
        match self.within {
            Some((axes, _)) => Header::of_array(axes, &shape, true, bytes),
            None => {
                let bands =
                    first.photometric.bands(step, self.wants_bands).map(|bands| bands as u64);
                Header { height: shape[0], width: shape[1], bands, is_signal: false, bytes }
            }
        }
    }

    pub(in crate::image) fn decode(self, data: &Bytes) -> Result<Stored, ImageError> {
        let first = &self.pages[0];
        let (element, step) = (first.element, first.samples * self.pages.len());
        let bytes =
            samples::read(&self.pages, (data, self.start), &first.photometric.blank(element))?;
        let mut stored = Stored::new(
            (first.height, first.width, step),
            Samples::of(element, bytes),
            Range::of(element, first.bits as u32),
        );
        (stored.orientation, stored.more_pages) = (first.orientation, self.more_pages);
        let is_literal = first.photometric.bands(step, true).is_some();
        // Pages that are channels may each have a palette, which only tints them for display.
        stored.are_bands = self.pages.len() > 1;
        if is_literal || self.pages.len() == 1 && self.within.is_none() {
            stored = first.photometric.apply(stored, self.wants_bands)?;
        }
        match self.within {
            Some((axes, index)) => stored.image_along(axes, index),
            None => Ok(stored),
        }
    }
}
