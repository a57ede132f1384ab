//! TIFF files, whose pages may be pictures, channels or the planes of an array.

mod codec;
mod description;
mod document;
mod image;
mod metadata;
mod page;
mod photometric;
mod samples;
mod tags;
mod write;

use std::io::{Cursor, Read, Seek};

use bytes::Bytes;
use ocdl_settings::{Layout, Reading};

use self::document::{Document, Run};
use self::image::TiffImage;
use super::address::Cut;
use super::file::{Encoded, Header, ImageFile};
use super::format::{Description, Format, Holds, Index, Opened, Part, Parts, Place, Sink, Stack};
use crate::image::{Decoded, Samples, with_samples};
use crate::reading::{catching_panics, damaged};
use crate::store::Source;
use crate::{Original, Raster};

/// The cut whose bytes are the data of some pages. Its details are where the TIFF starts in its object,
/// where it has the first page's directory, and the number of pages.
const PAGES: &str = "pages";

pub(super) struct Tiff;

/// A model's axes hold only for a file in which they find its channels.
fn document_of(mut file: impl Read + Seek, layout: &Layout) -> Opened<Document> {
    let has_channels = |document: &Document| {
        let bands = document.image(Some(0)).ok().and_then(|image| image.header().bands);
        bands == layout.expected.map(|model| model.channels as u64)
    };
    let inherited = layout.axes_of_pages().filter(|_| layout.axes.is_none());
    match inherited.and_then(|axes| Document::read(&mut file, Some(axes)).ok()).filter(has_channels)
    {
        Some(document) => Ok(document),
        None => {
            file.rewind().map_err(damaged)?;
            Document::read(file, layout.axes)
        }
    }
}

impl Format for Tiff {
    fn describe(&self) -> Description {
        // Many programs call them by names of their own.
        let extensions =
            &["tif", "tiff", "btf", "gtif", "lsm", "qptiff", "stk", "svs", "tf2", "tf8"];
        let written = &["tif", "tiff"];
        Description { name: "TIFF", holds: Holds::Pages, extensions, written, is_lossy: false }
    }

    fn recognises(&self, head: &[u8]) -> bool {
        matches!(head, [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..])
    }

    fn open(&self, file: Bytes, reading: Reading, layout: &Layout) -> Opened {
        open(&file, document_of(Cursor::new(&file), layout)?.image(None)?, reading)
    }

    fn open_stack(&self, file: &Bytes, reading: Reading, layout: &Layout) -> Opened<Option<Stack>> {
        let (file, document) = (file.clone(), document_of(Cursor::new(file), layout)?);
        let open_all = |all: Vec<_>| all.into_iter().map(|one| open(&file, one, reading)).collect();
        let decode = |(page, axes)| Ok((open(&file, page, reading)?.samples(0)?, axes));
        let shared = document.shared_page()?.map(decode).transpose()?;
        let shared_bytes = shared
            .as_ref()
            .map_or(0, |(page, _)| with_samples!(&page.samples, all => size_of_val(&all[..])));
        Ok(Some(Stack {
            count: document.count(),
            bytes: (file.len() + shared_bytes) as u64,
            axis: document.axis(),
            companions: document.companions().and_then(open_all),
            guesses: document.guesses(),
            image: Box::new(move |index| {
                let pages = document.image(Some(index))?;
                let Some((page, axes)) = &shared else { return open(&file, pages, reading) };
                let shape = <[usize; 3]>::from(page.size).map(|len| len as u64);
                let header = Header {
                    stored_bytes: pages.header().stored_bytes,
                    ..Header::of_array(*axes, &shape, true)
                };
                let decoded = Some(page.image_along(*axes, index)?);
                ImageFile::new(InFile { data: file.clone(), pages, header, decoded }, reading)
            }),
        }))
    }

    fn index(&self, file: &mut dyn Source, place: Place, layout: &Layout) -> Opened<Option<Index>> {
        let document = match catching_panics(|| document_of(file, layout)) {
            Ok(document) if !document.is_one_image() => document,
            Err(error) if layout.has_stacks() => return Err(error),
            // What is wrong with a file that need be no stack shows when it is read.
            _ => return Ok(None),
        };
        let Some(runs) = document.runs() else {
            return Ok(Some(Index::new(document.count(), document.count(), Parts::Whole(0))));
        };
        let is_there = |run: &&Run| run.data.as_ref().is_none_or(|data| data.end <= place.len);
        let (count, stated) = (runs.iter().take_while(is_there).count() as u64, runs.len() as u64);
        let parts = place.start.map_or(Parts::Whole(0), |start| {
            Parts::Apart(Box::new(move |index| {
                let Run { directory, count, data } = &runs[index as usize];
                // Every tile may be sparse.
                (Cut::new(PAGES, (start, directory, count)), data.clone().unwrap_or(0..1))
            }))
        });
        let index = Index::new(count, stated, parts);
        Ok(Some(Index { fault: index.fault.or(document.fault), ..index }))
    }

    fn open_part(
        &self,
        cut: &Cut,
        bytes: &Bytes,
        reading: Reading,
        layout: &Layout,
    ) -> Option<Part> {
        let ((start, directory, count), data, axes) =
            (cut.of_kind(PAGES)?, bytes.clone(), layout.axes_of_pages());
        let open = move |file: &mut dyn Source, is_for_result| {
            let pages = TiffImage::of_run(&mut *file, axes, (directory, count))?;
            open(&data, if is_for_result { pages.with_metadata(file)? } else { pages }, reading)
        };
        Some(Part::Scattered { start, open: Box::new(open) })
    }

    fn sink(&self, axis: Option<usize>) -> Box<dyn Sink> {
        Box::new(write::Pages::along(axis))
    }
}

fn open(data: &Bytes, pages: TiffImage, reading: Reading) -> Opened {
    ImageFile::new(
        InFile { data: data.clone(), header: pages.header(), pages, decoded: None },
        reading,
    )
}

/// An image, with the bytes that its pages lie in.
struct InFile {
    data: Bytes,
    pages: TiffImage,
    header: Header,
    /// The image, if it has been cut from a page that holds all of them.
    decoded: Option<Decoded>,
}

impl Encoded for InFile {
    fn header(&self) -> Header {
        self.header
    }

    fn decode(&self) -> Opened<Decoded> {
        self.decoded.clone().map_or_else(|| self.pages.decode(&self.data), Ok)
    }

    fn original(&self, raster: &Raster, is_apart: bool) -> Opened<Original> {
        self.pages.original(&self.data, &raster.decoded, is_apart)
    }
}
