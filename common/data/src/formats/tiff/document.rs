//! Which pages make an image.

use std::io::{Read, Seek};
use std::ops::Range as Span;

use ocdl_settings::Axes;
use ocdl_settings::axes::{C, N, X, Y};
use ocdl_settings::flag::AXES;

use super::description::Channels;
use super::image::{TiffImage, span};
use super::page::{Page, Pages};
use crate::ImageError;
use crate::formats::file::only_or;
use crate::reading::{undecodable, unsuitable};

/// A file's pages, and how `--axes` apply to them.
pub(crate) struct Document {
    pages: Vec<Page>,
    /// The thumbnails and levels of a pyramid that are not marked as such, where no axis is named `n`.
    reduced: Vec<Page>,
    marked: Vec<Page>,
    /// Why no more pages can be read, if that is so.
    pub fault: Option<ImageError>,
    axes: Option<Axes>,
    /// How many pages make an image, if the pages are several images.
    run: Option<usize>,
    /// Whether those do not follow one another in the file.
    is_reordered: bool,
    /// If they are one image, how many of them make the only one.
    used: usize,
    /// The axes of a page, where it is taken as an array.
    within: Option<Axes>,
}

impl Document {
    pub fn read(source: impl Read + Seek, axes: Option<Axes>) -> Result<Self, ImageError> {
        let Pages { pages, marked, fault, description } = Pages::read(source, None, usize::MAX)?;
        let (reduced, run, is_reordered, within) = Default::default();
        let mut new =
            Self { pages, reduced, marked, fault, axes, run, is_reordered, used: 1, within };
        let Some(axes) = axes else { return Ok(new.page_by_page()) };
        let misfit =
            |why: &str| Err(unsuitable(format!("{AXES} {axes} does not fit this TIFF: {why}")));
        let (first, is_only) = (&new.pages[0], new.pages.len() == 1 && new.fault.is_none());
        let is_grey = first.samples == 1;
        // Rows and columns are always a page's, so the order of the letters matters only here.
        let rows = axes.len().saturating_sub(if is_grey || first.is_planar { 2 } else { 3 });
        let is_in_order = axes.position(Y) == Some(rows) && axes.position(X) == Some(rows + 1);
        if axes.has(Y) && description.shape.len() == axes.len() && !is_in_order {
            let (shape, size) = (&description.shape, format!("{}x{}", first.height, first.width));
            return misfit(&format!(
                "its array of {shape:?} is in pages of {size}; save it as .npy"
            ));
        }
        match (axes.position(N), axes.has(Y), axes.position(C)) {
            (_, false, _) if !is_grey => return misfit("signals have one sample in a pixel"),
            (Some(0), false, Some(_)) => (new.run, new.within) = (Some(1), Some(axes.of_one())),
            (Some(_), false, Some(_)) => return misfit("its pages come first, so n must"),
            (Some(_), false, None) => new.within = Some(axes),
            (None, false, _) => return Ok(Self { within: Some(axes), ..new.page_by_page() }),
            // Writers store an array with a short axis as the samples of one page.
            (Some(n), true, None) if is_only && !is_grey && (first.is_planar || n == 2) => {
                new.within = Some(Axes::SAMPLES_APART);
            }
            (Some(n), true, Some(c)) if is_grey && !is_only => {
                match description.channels(new.pages.len(), c < n) {
                    Some(channels) => new.gather(channels),
                    None => {
                        return misfit(
                            "it does not say which pages make an image; save it as .npy",
                        );
                    }
                }
            }
            (Some(_), true, _) => new.run = Some(1),
            (None, true, Some(_)) if is_grey => {
                new.used = new.fault.take().map_or(Ok(new.pages.len()), Err)?;
            }
            (None, true, _) => return Ok(new.page_by_page()),
        }
        if new.run.is_some_and(|run| !new.pages.len().is_multiple_of(run)) {
            new.fault.get_or_insert(undecodable("its last image lacks pages"));
        }
        Ok(new)
    }

    /// Takes each page for an image, but for those that seem only to repeat the largest. A page with a
    /// neighbour of its own size is one of a stack.
    fn page_by_page(self) -> Self {
        let all = &self.pages;
        let largest = all.iter().max_by_key(|page| page.height * page.width);
        let is_reduced = |index: usize| {
            let around = &all[index.saturating_sub(1)..all.len().min(index + 2)];
            around.iter().filter(|page| page.shape() == all[index].shape()).count() == 1
                && largest.is_some_and(|largest| all[index].is_reduced_from(largest))
        };
        let mut are_reduced = (0..all.len()).map(is_reduced).collect::<Vec<_>>().into_iter();
        let (reduced, pages) =
            self.pages.into_iter().partition(|_| are_reduced.next() == Some(true));
        Self { pages, reduced, run: Some(1), ..self }
    }

    fn has_stack_axis(&self) -> bool {
        self.axes.is_some_and(|axes| axes.has(N))
    }

    /// Whether the name of the file stands for its one image.
    pub fn is_one_image(&self) -> bool {
        !self.has_stack_axis()
            && self.fault.is_none()
            && self.count() == 1
            && self.leading().place == self.pages[0].place
    }

    /// The first page that is not marked as a thumbnail.
    fn leading(&self) -> &Page {
        self.reduced
            .first()
            .filter(|page| page.place < self.pages[0].place)
            .unwrap_or(&self.pages[0])
    }

    /// The axis along which one array has the images, unless there is only one.
    pub fn axis(&self) -> Option<usize> {
        let own = self.within.filter(|_| self.run.is_none()).and_then(|axes| axes.position(N));
        let named = self.axes.and_then(|axes| axes.position(N));
        own.and(named).or((self.count() > 1 || named.is_some()).then_some(0))
    }

    /// How many pages are taken for thumbnails by their size alone.
    pub fn guesses(&self) -> usize {
        self.reduced.len()
    }

    /// The pages that are no images, unless pages are lost.
    pub fn companions(&self) -> Result<Vec<TiffImage>, ImageError> {
        self.fault.clone().map_or(Ok(()), Err)?;
        let pages = self.marked.iter().chain(&self.reduced).cloned();
        pages.map(|page| TiffImage::new(vec![page], None, None)).collect()
    }

    /// Puts the pages of each image next to each other.
    fn gather(&mut self, Channels { count, stride }: Channels) {
        (self.run, self.is_reordered) = (Some(count), stride > 1);
        if self.is_reordered {
            let image_by_image = |block: &[Page]| {
                let pages = (0..stride).flat_map(|first| block[first..].iter().step_by(stride));
                pages.cloned().collect::<Vec<_>>()
            };
            self.pages = self.pages.chunks(count * stride).flat_map(image_by_image).collect();
        }
    }

    /// The number of images along `n`.
    pub fn count(&self) -> u64 {
        match (self.run, self.within) {
            (Some(run), _) => (self.pages.len() / run) as u64,
            (None, within) => within.map_or(1, |axes| axes.extent(N, &self.pages[0].shape())),
        }
    }

    /// Those images, if each has pages of its own that follow one another.
    pub fn runs(&self) -> Option<Vec<Run>> {
        let run =
            |run: &[Page]| Run { directory: run[0].directory, count: run.len(), data: span(run) };
        Some(self.pages.chunks_exact(self.run.filter(|_| !self.is_reordered)?).map(run).collect())
    }

    /// The image at `index`. Without one it is the only one along `n`, or else the first page, which is
    /// all that earlier runs have of a file.
    pub fn image(&self, index: Option<u64>) -> Result<TiffImage, ImageError> {
        if index.is_none() && self.run.is_some() && !self.has_stack_axis() {
            let (page, within) = (self.leading().clone(), self.within.map(|axes| (axes, 0)));
            let mut image = TiffImage::new(vec![page], self.axes, within)?;
            image.more_pages = !self.is_one_image();
            return Ok(image);
        }
        let index = only_or(index, self.count())?;
        let (pages, index) = match self.run {
            Some(run) => (&self.pages[index as usize * run..][..run], 0),
            None => (&self.pages[..self.used], index),
        };
        let more_pages =
            self.run.is_none() && (self.pages.len() > self.used || self.fault.is_some());
        let within = self.within.map(|axes| (axes, index));
        let mut image = TiffImage::new(pages.to_vec(), self.axes, within)?;
        image.more_pages = more_pages;
        Ok(image)
    }

    /// If one page holds all the images: that page as it is, and its axes.
    pub fn shared_page(&self) -> Result<Option<(TiffImage, Axes)>, ImageError> {
        let Some(axes) = self.within.filter(|axes| axes.has(N)) else { return Ok(None) };
        let mut page = self.image(Some(0))?;
        page.within = None;
        Ok(Some((page, axes)))
    }
}

/// The pages of one image of a stack.
pub(crate) struct Run {
    /// Where the first one's directory is.
    pub directory: u64,
    pub count: usize,
    /// Where their data is, unless they have none.
    pub data: Option<Span<u64>>,
}
