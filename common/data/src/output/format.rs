//! The formats that results are written in, and what each can hold.

use super::picture::Picture;
use super::{Number, Original, Storage, array};
use crate::array::Kind;
use crate::{FormatError, Images, Raster};

/// Floats are a picture on 0..1 if noise takes them no further than this,
const PICTURE: std::ops::RangeInclusive<f32> = -0.5..=1.5;
/// and if they span at least so much of it.
const LEAST_SPAN: f32 = 1.0 / 16.0;

/// A format that images can be written in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutputFormat(pub(super) Format);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
    Npy,
    Wav,
    Tiff,
    Picture(Picture),
}

/// The formats that are named as a remedy, in the order in which they are tried.
const EXTENSIONS: [(&str, Format); 12] = [
    ("wav", Format::Wav),
    ("png", Format::Picture(Picture::Png)),
    ("tif", Format::Tiff),
    ("npy", Format::Npy),
    ("tiff", Format::Tiff),
    ("jpg", Format::Picture(Picture::Jpeg)),
    ("jpeg", Format::Picture(Picture::Jpeg)),
    ("webp", Format::Picture(Picture::WebP)),
    ("bmp", Format::Picture(Picture::Bmp)),
    ("pgm", Format::Picture(Picture::Pnm)),
    ("ppm", Format::Picture(Picture::Pnm)),
    ("pnm", Format::Picture(Picture::Pnm)),
];

impl OutputFormat {
    /// The format that the extension of `name` stands for.
    pub fn of(name: &str) -> Result<Self, FormatError> {
        let extension = name.rsplit('.').next().unwrap_or_default();
        let known = EXTENSIONS.iter().find(|(own, _)| own.eq_ignore_ascii_case(extension));
        known.map(|&(_, format)| Self(format)).ok_or_else(|| {
            FormatError::new(
                "the name must end in .png, .tif, .npy, .jpg, .webp, .bmp, .pgm, .ppm or .wav",
            )
        })
    }

    /// Whether it changes the values that it is given.
    pub fn is_lossy(self) -> bool {
        self.0 == Format::Picture(Picture::Jpeg)
    }

    /// Refuses the `images` of a file by their headers, unless it can hold all of them together.
    pub fn check_stack(self, images: &Images) -> Result<(), FormatError> {
        match self.0 {
            Format::Npy if !images.are_alike() => Err(array::unlike_pages()),
            _ => self.check_count(images.len()),
        }
    }

    /// Refuses a `count` of images that one file cannot hold.
    pub fn check_count(self, count: usize) -> Result<(), FormatError> {
        match self.0 {
            Format::Wav | Format::Picture(_) if count > 1 => Err(FormatError::new(format!(
                ".{} cannot hold {count} images; write .tif or .npy",
                self.extension()
            ))),
            _ => Ok(()),
        }
    }

    /// Refuses an image of which it would lose something, and names a format that would not. An array
    /// is asked for the values alone.
    pub fn check(self, original: &Original, raster: &Raster) -> Result<(), FormatError> {
        let Some(loss) = self.0.loss(original, raster) else { return Ok(()) };
        let holds = |(_, format): &&(&str, Format)| format.loss(original, raster).is_none();
        let other = EXTENSIONS.iter().find(holds).map_or("npy", |(extension, _)| extension);
        Err(FormatError::new(format!(".{} cannot hold {loss}; write .{other}", self.extension())))
    }

    fn extension(self) -> &'static str {
        EXTENSIONS.iter().find(|(_, format)| *format == self.0).map_or("", |(name, _)| name)
    }
}

impl Format {
    /// What it would lose of an image.
    fn loss(self, original: &Original, raster: &Raster) -> Option<String> {
        let is_recording = original.storage.metadata.recording.is_some();
        match self {
            Self::Npy => None,
            Self::Wav if is_recording => None,
            Self::Wav => Some("an image that has no sample rate, as only WAV files do".into()),
            _ if is_recording => Some("a sample rate".into()),
            Self::Tiff => None,
            Self::Picture(picture) => picture.loss(original, raster),
        }
    }
}

impl Picture {
    fn loss(self, original: &Original, raster: &Raster) -> Option<String> {
        let (storage, metadata) = (&original.storage, &original.storage.metadata);
        let bands = storage.bands().count();
        let holds_depth = match (storage.number.kind(), storage.top) {
            (Kind::Float, _) => self == Self::Png && is_picture(raster),
            (_, Some(..=255)) => true,
            _ => storage.is_narrow() && (storage.number.size() == 1 || self.holds_16_bits()),
        };
        let longest = original.size.0.max(original.size.1);
        let resolution = metadata.resolution.filter(|resolution| !resolution.is_nominal());
        let losses = [
            (!matches!(bands, 1 | 3), format!("{bands} channels")),
            (!holds_depth, depth_of(storage)),
            (longest > self.longest_side(), format!("a side of {longest} pixels")),
            (!self.holds_alpha() && original.is_translucent(), "alpha".into()),
            (metadata.directories.iter().any(|page| page.is_on_a_map()), "georeferencing".into()),
            (self != Self::Png && storage.no_data.is_some(), "a no-data value".into()),
            (!self.holds_profile() && metadata.profile.is_some(), "an ICC profile".into()),
            (resolution.is_some_and(|own| !self.holds(own, metadata)), "its resolution".into()),
        ];
        losses.into_iter().find_map(|(is_lost, loss)| is_lost.then_some(loss))
    }
}

fn depth_of(Storage { number, .. }: &Storage) -> String {
    let bits = 8 * Number::size(*number);
    match number.kind() {
        Kind::Float => "these floats".into(),
        Kind::Signed => format!("signed integers of {bits} bits"),
        _ => format!("{bits} bits"),
    }
}

fn is_picture(raster: &Raster) -> bool {
    let (low, high) = raster.extremes();
    PICTURE.contains(&low) && PICTURE.contains(&high) && (high == low || high - low >= LEAST_SPAN)
}
