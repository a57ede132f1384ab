//! Writing images.

use std::io::Cursor;

use image::codecs::jpeg::JpegEncoder;
use image::codecs::pnm::{PnmEncoder, PnmSubtype, SampleEncoding};
use image::{ExtendedColorType as Colour, ImageEncoder, ImageFormat};
use ndarray::{ArrayD, ArrayView3};
use tiff::encoder::{TiffEncoder, colortype};

use super::wav;
use crate::array::npy;
use crate::{Axes, FormatError};

/// The precision of an image file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Depth {
    /// 8 bits or fewer.
    Eight = 8,
    /// Unsigned 16 bits.
    Sixteen = 16,
    /// Anything wider.
    Float = 32,
}

/// How values were stored, so that results can be stored alike.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Encoding {
    /// The precision.
    pub depth: Depth,
    /// The stored value of 1.
    pub white: f32,
}

impl Encoding {
    fn float_scale(self) -> f32 {
        if self.depth == Depth::Float { self.white } else { 1.0 }
    }

    /// An `image` as an array with the `axes` and, if that held floats, the units of its source.
    pub fn array(self, image: ArrayView3<'_, f32>, axes: Option<Axes>) -> ArrayD<f32> {
        let restored = axes.into_iter().chain([Axes::GREY]).find_map(|axes| axes.restore(image));
        &restored.unwrap_or(image.into_dyn()).as_standard_layout() * self.float_scale()
    }
}

impl Default for Encoding {
    fn default() -> Self {
        Self { depth: Depth::Eight, white: 255.0 }
    }
}

/// A format that images can be written in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutputFormat(Kind);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Array,
    Recording,
    Picture(ImageFormat),
}

impl OutputFormat {
    pub(crate) const PNG: Self = Self(Kind::Picture(ImageFormat::Png));

    /// The format that the extension of `name` stands for.
    pub fn of(name: &str) -> Result<Self, FormatError> {
        let extension = name.rsplit('.').next().unwrap_or_default().to_ascii_lowercase();
        match extension.as_str() {
            "npy" => Ok(Self(Kind::Array)),
            "wav" => Ok(Self(Kind::Recording)),
            "png" | "tif" | "tiff" | "jpg" | "jpeg" | "webp" | "bmp" | "pgm" | "ppm" | "pnm" => {
                Ok(Self(Kind::Picture(
                    ImageFormat::from_extension(extension).expect("it knows these"),
                )))
            }
            _ => Err(FormatError::new(
                "the name must end in .png, .tif, .npy, .jpg, .webp, .bmp, .pgm, .ppm or .wav",
            )),
        }
    }

    /// Refuses an image that this format cannot hold.
    pub fn check_channels(self, channels: usize) -> Result<(), FormatError> {
        match !matches!(self.0, Kind::Picture(_)) || matches!(channels, 1 | 3) {
            true => Ok(()),
            false => Err(FormatError::new(format!("only .npy holds {channels} channels"))),
        }
    }

    /// The file for an image.
    pub fn encode(
        self,
        image: ArrayView3<'_, f32>,
        encoding: Encoding,
    ) -> Result<Vec<u8>, FormatError> {
        self.encode_like(image, encoding, None)
    }

    /// Does what [`OutputFormat::encode_like`] does, for a source that may have had a `sample_rate`.
    pub fn encode_at(
        self,
        image: ArrayView3<'_, f32>,
        encoding: Encoding,
        axes: Option<Axes>,
        sample_rate: Option<u32>,
    ) -> Result<Vec<u8>, FormatError> {
        match sample_rate.filter(|_| self.0 == Kind::Recording && image.dim().0 == 1) {
            Some(rate) => wav::encode((&image * encoding.float_scale()).view(), rate),
            None => self.encode_like(image, encoding, axes),
        }
    }

    /// The file for an image, where an array gets the `axes` of its source. Floats are not clipped, and missing
    /// values stay NaN. In integers they are black, and in PNG transparent.
    pub fn encode_like(
        self,
        image: ArrayView3<'_, f32>,
        encoding: Encoding,
        axes: Option<Axes>,
    ) -> Result<Vec<u8>, FormatError> {
        let format = match self.0 {
            Kind::Array => return Ok(npy::encode(&encoding.array(image, axes))),
            Kind::Recording => {
                return Err(FormatError::new(
                    "only a signal from a WAV file has the sample rate that .wav needs; write .npy",
                ));
            }
            Kind::Picture(format) => format,
        };
        let (rows, columns, channels) = image.dim();
        self.check_channels(channels)?;
        let (width, height) = (columns as u32, rows as u32);
        let alpha = self == Self::PNG && image.iter().any(|v| v.is_nan());
        let samples = |white: f32, opaque: f32| {
            image.rows().into_iter().flat_map(move |pixel| {
                let cover = if pixel.iter().any(|v| v.is_nan()) { 0.0 } else { opaque };
                pixel.into_iter().map(move |v| v * white + 0.5).chain(alpha.then_some(cover))
            })
        };
        let bytes = || samples(255.0, 255.0).map(|v| v as u8).collect::<Vec<_>>();
        let white = if encoding.depth == Depth::Sixteen { encoding.white } else { 65535.0 };
        let words = || samples(white, 65535.0).map(|v| v as u16).collect::<Vec<_>>();
        let kind = channels.min(3) - 1 + usize::from(alpha);
        let (narrow, wide) = (
            [Colour::L8, Colour::La8, Colour::Rgb8, Colour::Rgba8][kind],
            [Colour::L16, Colour::La16, Colour::Rgb16, Colour::Rgba16][kind],
        );

        let mut file = Cursor::new(Vec::new());
        if format == ImageFormat::Tiff {
            use colortype::{Gray8, Gray16, Gray32Float, RGB8, RGB16, RGB32Float};
            let mut tiff = TiffEncoder::new(&mut file).map_err(FormatError::new)?;
            let floats = || encoding.array(image, None).into_iter().collect::<Vec<_>>();
            let written = match (encoding.depth, channels) {
                (Depth::Eight, 1) => tiff.write_image::<Gray8>(width, height, &bytes()),
                (Depth::Eight, _) => tiff.write_image::<RGB8>(width, height, &bytes()),
                (Depth::Sixteen, 1) => tiff.write_image::<Gray16>(width, height, &words()),
                (Depth::Sixteen, _) => tiff.write_image::<RGB16>(width, height, &words()),
                (Depth::Float, 1) => tiff.write_image::<Gray32Float>(width, height, &floats()),
                (Depth::Float, _) => tiff.write_image::<RGB32Float>(width, height, &floats()),
            };
            return written.map(|()| file.into_inner()).map_err(FormatError::new);
        }
        let (values, colour) = match format == ImageFormat::Png && encoding.depth != Depth::Eight {
            true => (bytemuck::cast_slice(&words()).to_vec(), wide),
            false => (bytes(), narrow),
        };
        let subtype = if channels == 1 { PnmSubtype::Graymap } else { PnmSubtype::Pixmap };
        let written = match format {
            ImageFormat::Jpeg => JpegEncoder::new_with_quality(&mut file, 95)
                .write_image(&values, width, height, colour),
            ImageFormat::Pnm => PnmEncoder::new(&mut file)
                .with_subtype(subtype(SampleEncoding::Binary))
                .write_image(&values, width, height, colour),
            _ => image::write_buffer_with_format(&mut file, &values, width, height, colour, format),
        };
        written.map(|()| file.into_inner()).map_err(FormatError::new)
    }
}
