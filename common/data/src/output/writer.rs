//! One file of results, image by image.

use super::format::Format;
use super::{Original, OutputFormat, array, tiff, wav};
use crate::{FormatError, Raster, RawArray};

/// Gathers the images of one file.
pub struct Writer {
    format: OutputFormat,
    axis: Option<usize>,
    /// Each image is in one of these.
    arrays: Vec<RawArray>,
    pages: Vec<tiff::Page>,
    files: Vec<Vec<u8>>,
}

impl Writer {
    /// An array has the images along its `axis`. Without one there must be only one image.
    pub fn new(format: OutputFormat, axis: Option<usize>) -> Self {
        Self { format, axis, arrays: Vec::new(), pages: Vec::new(), files: Vec::new() }
    }

    /// Adds an image that was stored as `original`, and now has the values of `raster`. The format
    /// must have [accepted](OutputFormat::check) it.
    pub fn push(&mut self, original: &Original, raster: &Raster) -> Result<(), FormatError> {
        let values = raster.signal(raster.channels());
        let values = values.view();
        match self.format.0 {
            Format::Npy => self.arrays.push(original.to_array(values)),
            // A signal is no page, so its array is cut into pages as it was when it was read.
            Format::Tiff if original.storage.is_signal() => {
                self.arrays.push(original.plain().arranged(values));
            }
            Format::Tiff => self.pages.extend(tiff::pages_of(original, values)),
            Format::Wav => self.files.push(wav::encode(original, values)?),
            Format::Picture(picture) => self.files.push(picture.encode(original, values)?),
        }
        Ok(())
    }

    /// Whether it takes the [companions](crate::Images::companions) of its images.
    pub fn takes_companions(&self) -> bool {
        !self.pages.is_empty()
    }

    /// The bytes of the file.
    ///
    /// # Panics
    ///
    /// If it has no image.
    pub fn finish(mut self) -> Result<Vec<u8>, FormatError> {
        self.format.check_count(self.files.len())?;
        match self.format.0 {
            Format::Npy => Ok(array::stack(self.arrays, self.axis)?.to_file()),
            Format::Tiff => {
                if !self.arrays.is_empty() {
                    self.pages.extend(tiff::pages_of_array(array::stack(self.arrays, self.axis)?));
                }
                Ok(tiff::encode(self.pages))
            }
            Format::Wav | Format::Picture(_) => Ok(self.files.swap_remove(0)),
        }
    }
}
