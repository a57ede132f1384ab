//! A TIFF's pages, as their directories describe them.

use std::cell::Cell;
use std::collections::HashSet;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;

use image::metadata::Orientation;
use ocdl_math::Shape;
use tiff::decoder::Decoder;
use tiff::tags::{IfdPointer, Tag};

use super::codec::Codec;
use super::description::Description;
use super::photometric::Photometric;
use super::tags::Tags;
use crate::ImageError;
use crate::array::Element;
use crate::reading::{damaged, read_at, undecodable, unsuitable};

pub(super) const MAX_PAGES: usize = 1 << 20;
/// Pages may share a palette or other values, but not without end.
const SHARED_VALUES: u64 = 1 << 22;
const IMAGE_DEPTH: u16 = 32997;
const DNG_VERSION: u16 = 50706;
/// MetaMorph gives a stack one directory, in which this tag has a value for each page.
const STK_PLANES: u16 = 33629;

/// One picture of a file.
#[derive(Clone)]
pub(super) struct Page {
    /// Where its directory is.
    pub directory: u64,
    /// How many directories come before that.
    pub place: usize,
    pub height: usize,
    pub width: usize,
    pub samples: usize,
    pub bits: usize,
    /// What a sample is once it is unpacked, in little-endian order.
    pub element: Element,
    pub is_big_endian: bool,
    pub is_planar: bool,
    pub codec: Codec,
    pub predictor: u64,
    /// The rows and columns of a strip or tile.
    pub chunk_size: (usize, usize),
    /// Empty for a sparse tile.
    pub chunks: Arc<[Range<u64>]>,
    /// How far behind `chunks` its data lies, for a page that shares the first one's directory.
    shift: u64,
    pub orientation: Orientation,
    pub photometric: Arc<Photometric>,
}

/// Pages, and why those behind them cannot be read, if there are any.
pub(super) struct Pages {
    pub pages: Vec<Page>,
    /// Those that are marked as no images, and that a result must still have.
    pub marked: Vec<Page>,
    pub fault: Option<ImageError>,
    pub description: Description,
}

impl Pages {
    /// Reads up to `limit` pages, and at least one, from `directory` or from the start.
    pub fn read(
        mut source: impl Read + Seek,
        directory: Option<u64>,
        limit: usize,
    ) -> Result<Self, ImageError> {
        let is_big_endian = read_at(&mut source, 0, 1)? == b"M";
        let allowance = allowance(&mut source)?;
        let mut decoder = Decoder::new(source).map_err(undecodable)?;
        let mut tags = Tags(decoder.image_ifd(), &allowance);
        let description = Description::parse(&tags.text(Tag::ImageDescription));
        let planes = tags.0.find_entry(Tag::from_u16_exhaustive(STK_PLANES)).map(|tag| tag.count());
        let has = |tags: &Tags<'_>, tag| tags.0.directory().contains(tag);
        let is_preview = tags.is_auxiliary()? && has(&tags, Tag::SubIfd);
        if is_preview || has(&tags, Tag::from_u16_exhaustive(DNG_VERSION)) {
            return Err(unsuitable(
                "a camera's raw file, of which only the thumbnail is a picture; \
                 develop it to TIFF or PNG, as with dcraw or rawpy",
            ));
        }
        // A file of reduced pictures alone has been made from them.
        let (mut auxiliary, mut marked) = (Vec::new(), Vec::new());
        let mut next = directory.map(IfdPointer).or(decoder.ifd_pointer());
        let (mut pages, mut fault, mut seen) = (Vec::new(), None, HashSet::new());
        while let Some(pointer) = next.filter(|at| pages.len() < limit && seen.insert(at.0)) {
            let mut read = || {
                if seen.len() > MAX_PAGES {
                    return Err(too_many_pages());
                }
                let entries = decoder.read_directory(pointer).map_err(undecodable)?;
                let mut tags = Tags(decoder.read_directory_tags(&entries), &allowance);
                let place = (pointer.0, seen.len() - 1);
                if !tags.is_auxiliary()? {
                    pages.push(Page::new(&mut tags, place, is_big_endian)?);
                    return Ok(entries.next());
                }
                let (is_mask, page) =
                    (tags.is_mask()?, Page::new(&mut tags, place, is_big_endian).ok());
                if !is_mask && pages.is_empty() && auxiliary.is_empty() {
                    auxiliary.extend(page.clone());
                }
                marked.extend(page.filter(|_| is_mask || description.numbers_pages()));
                Ok(entries.next())
            };
            next = read().map_err(|error| fault = Some(error)).unwrap_or_default();
        }
        if pages.is_empty() && fault.is_none() {
            (pages, marked) = (auxiliary, Vec::new());
        }
        let Some(first) = pages.first().cloned() else {
            return Err(fault.unwrap_or_else(|| undecodable("it holds only thumbnails or masks")));
        };
        let stated = description.pages_in_one_directory(first.shape().iter().product());
        let stated = planes.map_or(stated, |planes| planes as usize);
        if pages.len() == 1 && stated > 1 && first.codec.is_plain() {
            let page =
                |index| Page { shift: first.bytes().saturating_mul(index as u64), ..first.clone() };
            pages.extend((1..stated.min(limit).min(MAX_PAGES)).map(page));
            fault = (stated.min(limit) > MAX_PAGES).then(too_many_pages);
        }
        Ok(Self { pages, marked, fault, description })
    }
}

/// How many values of tags may be read from `source`, which is left at its start.
pub(super) fn allowance(source: &mut impl Seek) -> Result<Cell<u64>, ImageError> {
    let len = source.seek(SeekFrom::End(0)).map_err(damaged)?;
    source.rewind().map_err(damaged)?;
    Ok(Cell::new(len.saturating_add(SHARED_VALUES)))
}

fn too_many_pages() -> ImageError {
    unsuitable(format!("over {MAX_PAGES} pages; split the file"))
}

impl Page {
    fn new(
        tags: &mut Tags<'_>,
        (directory, place): (u64, usize),
        is_big_endian: bool,
    ) -> Result<Self, ImageError> {
        let mut size = |tag, default| Ok(tags.number(tag, default)?.min(u32::MAX.into()) as usize);
        let (height, width) = (size(Tag::ImageLength, 0)?, size(Tag::ImageWidth, 0)?);
        let samples = size(Tag::SamplesPerPixel, 1)?;
        let is_planar = size(Tag::PlanarConfiguration, 1)? == 2 && samples > 1;
        let (chunk_size, starts, lens) = match size(Tag::TileWidth, 0)? {
            0 => {
                let rows = size(Tag::RowsPerStrip, u64::MAX)?.min(height);
                ((rows, width), Tag::StripOffsets, Tag::StripByteCounts)
            }
            across => ((size(Tag::TileLength, 0)?, across), Tag::TileOffsets, Tag::TileByteCounts),
        };
        if [height, width, samples, chunk_size.0].contains(&0) {
            return Err(undecodable("it has no pixels"));
        }
        if samples > Shape::MAX_CHANNELS {
            return Err(crate::formats::file::too_many_channels(samples as u64));
        }
        let area = |rows: usize, columns: usize| rows as u128 * columns as u128;
        if area(chunk_size.0.min(height), chunk_size.1) > 4 * area(height, width) + (1 << 24) {
            return Err(undecodable("its tiles are far larger than the image"));
        } else if area(height, width) >> 40 > 0 {
            return Err(ImageError::TooManyPixels(height as u64, width as u64, 1 << 40));
        }
        let (bits, element) = tags.sample_type()?;
        if tags.number(Tag::from_u16_exhaustive(IMAGE_DEPTH), 1)? > 1 {
            return Err(unsuitable("a volume in one page; save its slices as pages, or as .npy"));
        }
        let orientation =
            Orientation::from_exif(tags.number(Tag::Orientation, 1).unwrap_or(1) as u8);
        let codec = Codec::new(tags)?;
        let mut page = Self {
            directory,
            place,
            height,
            width,
            samples,
            bits,
            element,
            is_big_endian,
            is_planar,
            predictor: if codec.takes_predictor() { tags.number(Tag::Predictor, 1)? } else { 1 },
            photometric: Photometric::new(tags, samples, element, &codec)?.into(),
            codec,
            chunk_size,
            chunks: Arc::default(),
            shift: 0,
            orientation: orientation.unwrap_or(Orientation::NoTransforms),
        };
        let (starts, lens) = (tags.numbers(starts)?, tags.numbers(lens)?);
        let (down, across) = page.grid();
        if starts.len() != down * across * page.planes() || starts.len() != lens.len() {
            return Err(undecodable("it has too few strips or tiles, or too many"));
        }
        let chunk = |(index, (start, len)): (usize, (u64, u64))| {
            // Writers get the length of plain data wrong, and readers do not need it.
            let is_plain = page.codec.is_plain() && (start, len) != (0, 0);
            let len = if is_plain { (page.rows_in(index) * page.row_bytes()) as u64 } else { len };
            start..start.saturating_add(len)
        };
        page.chunks = starts.into_iter().zip(lens).enumerate().map(chunk).collect();
        Ok(page)
    }

    /// Its rows, columns and samples.
    pub fn shape(&self) -> [u64; 3] {
        [self.height, self.width, self.samples].map(|len| len as u64)
    }

    /// Whether it is another page's directory that describes it.
    pub fn shares_directory(&self) -> bool {
        self.shift > 0
    }

    /// Whether it has the shape of a pyramid's level of `other`, or the size of a thumbnail.
    pub fn is_reduced_from(&self, other: &Self) -> bool {
        let (across, down) = (self.width * other.height, self.height * other.width);
        let is_within = |parts: usize| {
            let fits = |own: usize, others: usize| own < others && own <= others.div_ceil(parts);
            fits(self.width, other.width) && fits(self.height, other.height)
        };
        is_within(4) || is_within(2) && across.abs_diff(down) <= other.width.max(other.height)
    }

    /// The chunks down and across one plane.
    pub fn grid(&self) -> (usize, usize) {
        (self.height.div_ceil(self.chunk_size.0), self.width.div_ceil(self.chunk_size.1))
    }

    pub fn planes(&self) -> usize {
        if self.is_planar { self.samples } else { 1 }
    }

    /// The rows of chunk `index` that lie within the picture.
    pub fn rows_in(&self, index: usize) -> usize {
        let (down, across) = self.grid();
        self.chunk_size.0.min(self.height - index / across % down * self.chunk_size.0)
    }

    /// The length of one row of a chunk, once it is decompressed.
    pub fn row_bytes(&self) -> usize {
        (self.chunk_size.1 * (self.samples / self.planes()) * self.bits).div_ceil(8)
    }

    fn bytes(&self) -> u64 {
        (self.height * self.planes() * self.row_bytes()) as u64
    }

    /// Where each chunk is in the file.
    pub fn places(&self) -> impl Iterator<Item = Range<u64>> {
        let moved = |offset: u64| offset.saturating_add(self.shift);
        self.chunks.iter().map(move |chunk| moved(chunk.start)..moved(chunk.end))
    }
}
