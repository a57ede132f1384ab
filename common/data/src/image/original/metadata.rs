//! What a file says of its image, besides the samples.

use serde::{Deserialize, Serialize};
use serde_with::As;
use serde_with::base64::Base64;

use crate::image::{Directory, Stated};

/// The resolutions that programs write when they know none, in pixels to an inch.
const NOMINAL: [f64; 2] = [72.0, 96.0];

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Metadata {
    /// The ICC profile.
    pub profile: Option<Blob>,
    pub resolution: Option<Resolution>,
    /// That of a PNG, JPEG or WebP file, without its orientation.
    pub exif: Option<Blob>,
    /// Those of a PNG file that still hold for other values.
    pub chunks: Vec<Chunk>,
    /// One for each page of a TIFF that the image has.
    pub directories: Vec<Directory>,
    pub recording: Option<Recording>,
    #[serde(skip_serializing_if = "Stated::is_nothing")]
    pub stated: Stated,
}

/// Bytes, which are stored as Base64.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Blob(#[serde(with = "As::<Base64>")] pub Vec<u8>);

impl From<Vec<u8>> for Blob {
    fn from(bytes: Vec<u8>) -> Self {
        Self(bytes)
    }
}

/// A chunk of a PNG or a WAV file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Chunk {
    pub id: [u8; 4],
    pub data: Blob,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Recording {
    /// Its frames in a second.
    pub rate: u32,
    /// The body of its `fmt` chunk, which may also say where each channel's speaker stands.
    pub format: Option<Blob>,
    /// Its other chunks, before the samples and after them.
    pub chunks: [Vec<Chunk>; 2],
}

/// The pixels in a unit of length, across and down.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Resolution {
    pub pixels: [f64; 2],
    /// Without one, only their ratio has a meaning.
    pub unit: Option<Unit>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Unit {
    Inch,
    Centimetre,
    Metre,
}

impl Unit {
    fn metres(self) -> f64 {
        match self {
            Self::Inch => 0.0254,
            Self::Centimetre => 0.01,
            Self::Metre => 1.0,
        }
    }
}

impl Resolution {
    /// Nothing, if it says nothing.
    pub fn new(pixels: [f64; 2], unit: Option<Unit>) -> Option<Self> {
        let is_sound = pixels.iter().all(|&count| count.is_normal() && count > 0.0);
        (is_sound && (unit.is_some() || pixels[0] != pixels[1])).then_some(Self { pixels, unit })
    }

    /// The pixels in another `unit`. A mere ratio gets large numbers, which rounding leaves alone.
    pub fn per(self, unit: Unit) -> [f64; 2] {
        let of_ratio = 10_000.0 / self.pixels[0].max(self.pixels[1]);
        let factor = self.unit.map_or(of_ratio, |own| unit.metres() / own.metres());
        self.pixels.map(|count| count * factor)
    }

    /// Whether it is only some program's default.
    pub fn is_nominal(self) -> bool {
        let is = |nominal: f64| self.per(Unit::Inch).iter().all(|own| (own - nominal).abs() < 0.1);
        self.unit.is_some() && NOMINAL.into_iter().any(is)
    }
}
