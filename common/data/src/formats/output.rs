//! Writing results. A result is its input with other values, so it is stored as that was.

use super::format::{Format, Holds, Sink};
use super::gathering::unlike_pages;
use super::images::Images;
use super::list::{FORMATS, either};
use crate::image::Metadata;
use crate::{FormatError, Original, Raster};

/// A format that images can be written in.
#[derive(Clone, Copy)]
pub struct OutputFormat(&'static dyn Format);

impl OutputFormat {
    /// The format that the extension of `name` stands for.
    pub fn of(name: &str) -> Result<Self, FormatError> {
        let extension = name.rsplit('.').next().unwrap_or_default();
        let is_it = |own: &&str| own.eq_ignore_ascii_case(extension);
        let known = Self::all().find(|format| format.0.describe().written.iter().any(is_it));
        known
            .ok_or_else(|| FormatError::new(format!("the name must end in {}", Self::choices("."))))
    }

    /// All extensions, each after a `prefix`, as a message lists them.
    pub fn choices(prefix: &str) -> String {
        let all = FORMATS.iter().flat_map(|format| format.describe().written);
        either(all.map(|extension| format!("{prefix}{extension}")))
    }

    fn all() -> impl Iterator<Item = Self> {
        FORMATS.iter().copied().filter(|format| !format.describe().written.is_empty()).map(Self)
    }

    /// Whether it changes the values that it is given.
    pub fn is_lossy(self) -> bool {
        self.0.describe().is_lossy
    }

    /// Whether a file of it may have other arrays, which its result lacks.
    pub fn drops_other_arrays(self) -> bool {
        self.extension() == "h5"
    }

    /// Refuses the `images` of a file by their headers, unless it can hold all of them together.
    pub fn check_stack(self, images: &Images) -> Result<(), FormatError> {
        match self.0.describe().holds {
            Holds::Array if !images.are_alike() => Err(unlike_pages()),
            _ => self.check_count(images.len()),
        }
    }

    /// Refuses a `count` of images that one file cannot hold.
    pub fn check_count(self, count: usize) -> Result<(), FormatError> {
        match self.0.describe().holds {
            Holds::Picture | Holds::Recording if count > 1 => Err(FormatError::new(format!(
                ".{} cannot hold {count} images; write .tif or .npy",
                self.extension()
            ))),
            _ => Ok(()),
        }
    }

    /// Refuses an image of which it would lose something, and names a format that would not. An array
    /// is asked for the values alone.
    pub fn check(self, original: &Original, raster: &Raster) -> Result<(), FormatError> {
        let Some(loss) = self.loss(original, raster) else { return Ok(()) };
        let other = Self::all().find(|format| format.loss(original, raster).is_none());
        let other = other.map_or("npy", Self::extension);
        Err(FormatError::new(format!(".{} cannot hold {loss}; write .{other}", self.extension())))
    }

    fn loss(self, original: &Original, raster: &Raster) -> Option<String> {
        let Metadata { recording, stated, .. } = &original.storage.metadata;
        match self.0.describe().holds {
            Holds::Picture | Holds::Pages if recording.is_some() || stated.rate.is_some() => {
                Some("a sample rate".into())
            }
            _ => self.0.loss(original, raster),
        }
    }

    fn extension(self) -> &'static str {
        self.0.describe().written[0]
    }
}

/// Gathers the images of one file.
pub struct Writer {
    format: OutputFormat,
    sink: Box<dyn Sink>,
    count: usize,
}

impl Writer {
    /// An array has the images along its `axis`. Without one there must be only one image.
    pub fn new(format: OutputFormat, axis: Option<usize>) -> Self {
        Self { format, sink: format.0.sink(axis), count: 0 }
    }

    /// Adds an image that was stored as `original`, and now has the values of `raster`. The format
    /// must have [accepted](OutputFormat::check) it.
    pub fn push(&mut self, original: &Original, raster: &Raster) -> Result<(), FormatError> {
        self.count += 1;
        self.sink.push(original, raster.signal(raster.channels()).view())
    }

    /// Whether it takes the [companions](Images::companions) of its images.
    pub fn takes_companions(&self) -> bool {
        self.sink.takes_companions()
    }

    /// The bytes of the file, which must have an image.
    pub fn finish(self) -> Result<Vec<u8>, FormatError> {
        self.format.check_count(self.count)?;
        self.sink.finish()
    }
}
