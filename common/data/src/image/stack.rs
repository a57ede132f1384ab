//! Files that hold many images: where each one is, found from the headers alone.

use std::io::{Cursor, Read, Seek};
use std::ops::Range;

use bytes::Bytes;
use ocdl_settings::axes::N;
use ocdl_settings::flag::AXES;
use ocdl_settings::{Axes, Layout, Limits, Reading};
use serde::{Deserialize, Serialize};

use super::stored::{Samples, Stored, with_samples};
use super::{Body, Format, HEAD_BYTES, Header, choose_array, tiff, wav};
use crate::archive::zip::Zipped;
use crate::array::{Form, RawArray, Variable};
use crate::reading::{catching_panics, check_bytes, read_at, undecodable, unsuitable};
use crate::{ImageError, ImageFile};

const MAX_IMAGES: u64 = 50_000_000;

/// How to get an image out of the bytes that an address stands for.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Content {
    /// The bytes are a zip's member, with its header.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub zip: Option<Zipped>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cut: Option<Cut>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Cut {
    /// The bytes are a whole stack, and this is the index along `n`.
    Index(u64),
    /// They are the values of an array of this form.
    Values(Form),
    /// They are the data of pages of a TIFF: where that starts in the file, where it has the first
    /// page's directory, and the number of pages.
    Pages(u64, u64, usize),
    /// They are a piece of a recording.
    Frames(wav::Frames),
}

impl Content {
    pub fn parse(text: Option<&str>) -> Result<Self, ImageError> {
        let unknown = |_| undecodable("an address that this release does not know");
        text.map_or(Ok(Self::default()), |text| serde_json::from_str(text).map_err(unknown))
    }

    pub fn text(&self) -> Option<String> {
        let is_plain = self.zip.is_none() && self.cut.is_none();
        (!is_plain).then(|| serde_json::to_string(self).expect("plain data"))
    }
}

/// The images of one file.
pub(crate) struct Stack {
    pub count: u64,
    /// Why there are no more, if some are lost.
    pub fault: Option<ImageError>,
    places: Places,
}

enum Places {
    /// Each image needs the whole file.
    Whole,
    Values {
        start: u64,
        form: Form,
    },
    Pages(Vec<tiff::Run>),
    Pieces(wav::Contents),
}

impl Stack {
    /// Reads the headers of a file of `len` bytes, and gives nothing for one that is one image as it
    /// stands. Only a file that `is_addressable` can be read in parts.
    pub fn of(
        mut source: impl Read + Seek,
        (len, is_addressable): (u64, bool),
        layout: &Layout,
        limits: Limits,
    ) -> Result<Option<Self>, ImageError> {
        let named = layout.axes.filter(|_| layout.has_stacks());
        let (stack, unpacked) = match (Format::of(&read_at(&mut source, 0, HEAD_BYTES)?), named) {
            (Ok(Format::Wav), _) if is_addressable => return Self::of_recording(source, len),
            (Ok(Format::Tiff), _) => {
                match catching_panics(|| tiff::Document::read(source, layout.axes)) {
                    Ok(document) if !document.is_one_image() => {
                        (Self::of_tiff(document, (len, is_addressable)), 0)
                    }
                    Err(error) if named.is_some() => return Err(error),
                    // What is wrong with a file that need be no stack shows when it is read.
                    _ => return Ok(None),
                }
            }
            (Ok(Format::Arrays(container)), Some(axes)) => {
                let mut variable =
                    container.find(source, layout.array.as_deref(), &choose_array())?;
                variable.form.fit(Some(axes))?;
                (Self::of_array(&variable, (len, is_addressable), axes)?, variable.form.bytes())
            }
            (Err(error), Some(_)) => return Err(error),
            _ => return Ok(None),
        };
        if stack.count > MAX_IMAGES {
            let count = stack.count;
            return Err(unsuitable(format!(
                "{count} images, and the limit is {MAX_IMAGES}; check {AXES}"
            )));
        }
        match check_bytes(limits, len.max(unpacked)) {
            Err(error) if matches!(stack.places, Places::Whole) => Err(unsuitable(format!(
                "{error}, or save it as a .npy in C order with n first, outside any zip, whose images are read one at a time"
            ))),
            _ => Ok(Some(stack)),
        }
    }

    fn of_recording(source: impl Read + Seek, len: u64) -> Result<Option<Self>, ImageError> {
        let mut recording = wav::Contents::read(source, len)?;
        let (count, fault) = (recording.pieces(), recording.fault.take());
        Ok((count > 1).then_some(Self { count, fault, places: Places::Pieces(recording) }))
    }

    /// The number that names the image at `index`. For a piece of a recording it is its first frame.
    pub fn number(&self, index: u64) -> u64 {
        match &self.places {
            Places::Pieces(recording) => index * recording.piece_frames(),
            _ => index,
        }
    }

    fn of_tiff(document: tiff::Document, (len, is_addressable): (u64, bool)) -> Self {
        let Some(mut runs) = document.runs() else {
            return Self { count: document.count(), fault: None, places: Places::Whole };
        };
        let is_there = |run: &&tiff::Run| run.data.as_ref().is_none_or(|data| data.end <= len);
        let (count, stated) = (runs.iter().take_while(is_there).count(), runs.len());
        runs.truncate(count);
        let places = if is_addressable { Places::Pages(runs) } else { Places::Whole };
        let fault = truncation(count as u64, stated as u64).or(document.fault);
        Self { count: count as u64, fault, places }
    }

    fn of_array(
        variable: &Variable,
        (len, is_addressable): (u64, bool),
        axes: Axes,
    ) -> Result<Self, ImageError> {
        let (stated, form) = (axes.extent(N, &variable.form.shape), variable.form.of_one(axes));
        if variable.form.values() == 0 {
            return Err(undecodable("it has no pixels"));
        }
        match variable.start() {
            Some(start) if is_addressable && variable.form.has_contiguous_images(axes) => {
                let count = stated.min(len.saturating_sub(start) / form.bytes());
                let places = Places::Values { start, form };
                Ok(Self { count, fault: truncation(count, stated), places })
            }
            _ => variable.check_len(len).map(|()| Self {
                count: stated,
                fault: None,
                places: Places::Whole,
            }),
        }
    }

    /// How to get the image at `index`, and from which bytes if not from all. `start` is where the
    /// stack itself starts in its file.
    pub fn image(&self, index: u64, start: u64) -> (Cut, Option<Range<u64>>) {
        match &self.places {
            Places::Whole => (Cut::Index(index), None),
            Places::Values { start, form } => {
                let first = start + index * form.bytes();
                (Cut::Values(form.clone()), Some(first..first + form.bytes()))
            }
            Places::Pieces(recording) => {
                (Cut::Frames(recording.frames), Some(recording.piece(index)))
            }
            Places::Pages(runs) => {
                let tiff::Run { directory, count, data } = &runs[index as usize];
                // An extent is never empty, even if every tile is sparse.
                (Cut::Pages(start, *directory, *count), Some(data.clone().unwrap_or(0..1)))
            }
        }
    }
}

fn truncation(count: u64, stated: u64) -> Option<ImageError> {
    (count < stated)
        .then(|| undecodable(format!("truncated: it has {count} of its {stated} images")))
}

/// A stack that is held in memory, since each of its images needs all of the file.
pub(crate) struct Whole(Contents);

enum Contents {
    Array(RawArray, Axes),
    /// With the page that holds all the images, if one does, and the axes that it has as an array.
    Pages(Bytes, tiff::Document, Option<(Stored, Axes)>),
}

impl Whole {
    pub fn new(file: Bytes, reading: Reading, layout: &Layout) -> Result<Self, ImageError> {
        let contents = catching_panics(|| {
            if let Format::Arrays(container) = Format::of(&file)? {
                let name = layout.array.as_deref();
                let mut variable = container.find(Cursor::new(&file), name, &choose_array())?;
                let axes = variable.form.fit(layout.axes)?;
                check_bytes(reading.limits, variable.form.bytes())?;
                return Ok(Contents::Array(variable.load(&file)?, axes));
            }
            let document = tiff::Document::read(Cursor::new(&file), layout.axes)?;
            let decode = |(page, axes)| {
                Ok((ImageFile::of_pages(file.clone(), page, reading)?.into_stored(0)?, axes))
            };
            let shared = document.shared_page()?.map(decode).transpose()?;
            Ok(Contents::Pages(file, document, shared))
        });
        contents.map(Self)
    }

    pub fn bytes(&self) -> u64 {
        match &self.0 {
            Contents::Array(array, _) => array.form.bytes(),
            Contents::Pages(file, _, None) => file.len() as u64,
            Contents::Pages(file, _, Some((page, _))) => {
                (file.len() + with_samples!(&page.samples, all => size_of_val(&all[..]))) as u64
            }
        }
    }

    pub fn count(&self) -> u64 {
        match &self.0 {
            Contents::Array(array, axes) => axes.extent(N, &array.form.shape),
            Contents::Pages(_, document, _) => document.count(),
        }
    }

    pub fn image(&self, index: u64, reading: Reading) -> Result<ImageFile, ImageError> {
        match &self.0 {
            Contents::Array(array, axes) => {
                ImageFile::of_array(array.image(*axes, index)?, reading, Some(*axes))
            }
            Contents::Pages(file, document, None) => {
                ImageFile::of_pages(file.clone(), document.image(Some(index))?, reading)
            }
            Contents::Pages(file, document, Some((page, axes))) => {
                let shape = <[usize; 3]>::from(page.size).map(|len| len as u64);
                let (pages, decoded) =
                    (document.image(Some(index))?, page.image_along(*axes, index)?);
                let image = Body::Tiff(file.clone(), pages, Some(decoded));
                ImageFile::new(image, Header::of_array(*axes, &shape, true, 0), reading)
            }
        }
    }
}
