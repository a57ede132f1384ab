//! All the images of one file, of which one result is made.

use std::io::Cursor;

use bytes::Bytes;
use image::ImageFormat;
use ocdl_settings::axes::N;
use ocdl_settings::flag::{AXES, OUT};
use ocdl_settings::{Layout, Reading};

use super::stack::Whole;
use super::{Body, Format, least_of, tiff};
use crate::reading::{catching_panics, check_bytes, unsuitable};
use crate::{ImageError, ImageFile, Original, Raster};

const MAX_IMAGES: u64 = 1 << 20;
/// A result is gathered in pieces and then joined, and an array of floats may stand for bytes.
const COPIES_IN_A_RESULT: u64 = 4;

/// The images of a file, whose headers have been read and found within the limits.
pub struct Images {
    images: Vec<ImageFile>,
    companions: Vec<ImageFile>,
    guesses: usize,
    axis: Option<usize>,
    /// The memory that the caller needs for each pixel of the image in hand.
    pixel_bytes: u64,
}

impl Images {
    /// Reads the headers. A file of which some images are lost is refused.
    pub fn open(bytes: Bytes, reading: Reading, layout: &Layout) -> Result<Self, ImageError> {
        check_bytes(reading.limits, bytes.len() as u64)?;
        let (companions, guesses, axis) = match catching_panics(|| Format::of(&bytes))? {
            Format::Tiff => catching_panics(|| {
                let document = tiff::Document::read(Cursor::new(&bytes), layout.axes)?;
                let (guesses, axis) = (document.guesses(), document.axis());
                let companions = document.into_companions()?;
                let open = |pages| ImageFile::of_pages(bytes.clone(), pages, reading);
                Ok((companions.into_iter().map(open).collect::<Result<_, _>>()?, guesses, axis))
            })?,
            Format::Arrays(_) if layout.has_stacks() => {
                (Vec::new(), 0, layout.axes.and_then(|axes| axes.position(N)))
            }
            _ => return ImageFile::open_as(bytes, reading, layout, None).map(Self::from),
        };
        let whole = Whole::new(bytes, reading, layout)?;
        if !(1..=MAX_IMAGES).contains(&whole.count()) {
            return Err(unsuitable(format!(
                "{} images, and one result holds 1 to {MAX_IMAGES}; name its {AXES}, and a folder as {OUT}",
                whole.count()
            )));
        }
        let images = (0..whole.count()).map(|index| whole.image(index, reading));
        Ok(Self {
            images: images.collect::<Result<_, _>>()?,
            companions,
            guesses,
            axis,
            pixel_bytes: 0,
        })
    }

    /// The same images, each of which is decoded only if so many bytes for each pixel can be had too.
    #[must_use]
    pub(crate) fn needing(self, pixel_bytes: u64) -> Self {
        Self { pixel_bytes, ..self }
    }

    /// About how many bytes it takes to make a result of them.
    pub(crate) fn memory(&self) -> u64 {
        let working = self.images.iter().map(|image| image.memory() + self.working(image)).max();
        working.unwrap_or(0).saturating_add(self.gathered())
    }

    fn working(&self, image: &ImageFile) -> u64 {
        (image.header.height * image.header.width).saturating_mul(self.pixel_bytes)
    }

    fn gathered(&self) -> u64 {
        self.images[1..].iter().map(|image| COPIES_IN_A_RESULT * image.stored_bytes()).sum()
    }

    /// Their number, which is one at least.
    #[expect(clippy::len_without_is_empty, reason = "it never is")]
    pub fn len(&self) -> usize {
        self.images.len()
    }

    /// The axis along which one array has them, unless the file is one image.
    pub fn axis(&self) -> Option<usize> {
        self.axis
    }

    /// Whether they have one size and one type.
    pub(crate) fn are_alike(&self) -> bool {
        let kind = |one: &ImageFile| (one.header.height, one.header.width, one.stored_bytes());
        self.images.iter().all(|image| kind(image) == kind(&self.images[0]))
    }

    /// Decodes the image at `index`. One that has further frames is refused, since those would be lost.
    pub fn decode(&self, index: usize) -> Result<(Raster, Original), ImageError> {
        let (image, gathered) = (&self.images[index], if index == 0 { self.gathered() } else { 0 });
        image.decode_exactly(least_of(self.working(image)).saturating_add(gathered))
    }

    /// The masks and thumbnails of a TIFF that its result must have, although they are no images.
    pub fn companions(&self) -> impl Iterator<Item = Result<(Raster, Original), ImageError>> {
        self.companions.iter().map(|page| page.decode_exactly(0))
    }

    /// How many of those are taken for thumbnails by their size alone.
    pub fn guesses(&self) -> usize {
        self.guesses
    }

    /// The whole file, if it is a JPEG, which writing it again would change.
    pub fn jpeg(&self) -> Option<&Bytes> {
        match &self.images[0].body {
            Body::Common(bytes, ImageFormat::Jpeg) => Some(bytes),
            _ => None,
        }
    }
}

impl From<ImageFile> for Images {
    fn from(image: ImageFile) -> Self {
        Self { images: vec![image], companions: Vec::new(), guesses: 0, axis: None, pixel_bytes: 0 }
    }
}

impl ImageFile {
    /// Decodes the image for a result, if `working` more bytes can be had too.
    pub fn decode_exactly(&self, working: u64) -> Result<(Raster, Original), ImageError> {
        let raster = self.clone().decode_with_room_for(working)?;
        if raster.stored.more_pages {
            return Err(unsuitable(format!(
                "it has several frames, and a result would have only the first; save them as the \
                 pages of a TIFF, which {AXES} must then not leave out"
            )));
        }
        let original = catching_panics(|| self.body.clone().into_original(&raster))?;
        Ok((raster, original))
    }

    /// The bytes of its samples, unless it is a common picture.
    fn stored_bytes(&self) -> u64 {
        match &self.body {
            Body::Tiff(_, pages, _) => pages.stored_bytes(),
            Body::Array(_, variable, place) => variable.form.of_one(place.axes).bytes(),
            Body::Common(..) | Body::Frames(..) => 0,
        }
    }
}
