//! All the images of one file, of which one result is made.

use bytes::Bytes;
use ocdl_settings::flag::{AXES, OUT};
use ocdl_settings::{Layout, Reading};

use super::file::{ImageFile, least_of};
use super::format::Stack;
use super::list::recognise;
use crate::reading::{catching_panics, check_bytes, unsuitable};
use crate::{ImageError, Original, Raster};

const MAX_IMAGES: u64 = 1 << 20;
/// A result is gathered in pieces and then joined, and an array of floats may stand for bytes.
const COPIES_IN_A_RESULT: u64 = 4;

/// The images of a file, whose headers have been read and found within the limits.
pub struct Images {
    images: Vec<ImageFile>,
    companions: Vec<ImageFile>,
    guesses: usize,
    axis: Option<usize>,
    lossy_file: Option<Bytes>,
    /// The memory that the caller needs for each image while it is in hand, if any.
    working: Vec<u64>,
}

impl Images {
    /// Reads the headers. A file of which some images are lost is refused.
    pub fn open(bytes: Bytes, reading: Reading, layout: &Layout) -> Result<Self, ImageError> {
        check_bytes(reading.limits, bytes.len() as u64)?;
        catching_panics(|| {
            let format = recognise(&bytes)?;
            let Some(stack) = format.open_stack(&bytes, reading, layout)? else {
                let lossy_file = format.describe().is_lossy.then(|| bytes.clone());
                return Ok(Self { lossy_file, ..format.open(bytes, reading, layout)?.into() });
            };
            Self::of_stack(stack)
        })
    }

    pub(crate) fn of_stack(stack: Stack) -> Result<Self, ImageError> {
        let Stack { count, axis, companions, guesses, image, .. } = stack;
        let companions = companions?;
        if !(1..=MAX_IMAGES).contains(&count) {
            return Err(unsuitable(format!(
                "{count} images, and one result holds 1 to {MAX_IMAGES}; name its {AXES}, and a folder as {OUT}"
            )));
        }
        let images = (0..count).map(image).collect::<Result<_, _>>()?;
        Ok(Self { images, companions, guesses, axis, lossy_file: None, working: Vec::new() })
    }

    /// The same images, each of which is decoded only if the `working` memory for its size can be had too.
    #[must_use]
    pub(crate) fn needing(self, working: impl Fn((u64, u64)) -> u64) -> Self {
        let sizes = self.images.iter().map(|image| (image.header.height, image.header.width));
        Self { working: sizes.map(working).collect(), ..self }
    }

    /// About how many bytes it takes to make a result of them.
    pub(crate) fn memory(&self) -> u64 {
        let in_hand =
            |index: usize| self.images[index].header.memory.saturating_add(self.working(index));
        let working = (0..self.len()).map(in_hand).max();
        working.unwrap_or(0).saturating_add(self.gathered())
    }

    fn working(&self, index: usize) -> u64 {
        self.working.get(index).copied().unwrap_or(0)
    }

    fn gathered(&self) -> u64 {
        self.images[1..].iter().map(|image| COPIES_IN_A_RESULT * image.header.stored_bytes).sum()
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
        let kind = |one: &ImageFile| (one.header.height, one.header.width, one.header.stored_bytes);
        self.images.iter().all(|image| kind(image) == kind(&self.images[0]))
    }

    /// Decodes the image at `index`. One that has further frames is refused, since those would be lost.
    pub fn decode(&self, index: usize) -> Result<(Raster, Original), ImageError> {
        let (image, gathered) = (&self.images[index], if index == 0 { self.gathered() } else { 0 });
        image.decode_exactly(least_of(self.working(index)).saturating_add(gathered))
    }

    /// The masks and thumbnails of a TIFF that its result must have, although they are no images.
    pub fn companions(&self) -> impl Iterator<Item = Result<(Raster, Original), ImageError>> {
        self.companions.iter().map(|page| page.decode_exactly(0))
    }

    /// How many of those are taken for thumbnails by their size alone.
    pub fn guesses(&self) -> usize {
        self.guesses
    }

    /// The whole file, if writing it again would change it, as with a JPEG.
    pub fn lossy_file(&self) -> Option<&Bytes> {
        self.lossy_file.as_ref()
    }
}

impl From<ImageFile> for Images {
    fn from(image: ImageFile) -> Self {
        let (companions, guesses, axis, lossy_file, working) = Default::default();
        Self { images: vec![image], companions, guesses, axis, lossy_file, working }
    }
}

impl ImageFile {
    /// Reads the header of a file of one image.
    pub fn open(bytes: Bytes, reading: Reading, layout: &Layout) -> Result<Self, ImageError> {
        check_bytes(reading.limits, bytes.len() as u64)?;
        catching_panics(|| recognise(&bytes)?.open(bytes, reading, layout))
    }
}
