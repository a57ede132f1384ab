//! Writing PNG, JPEG, WebP, BMP and PNM.

use image::ImageFormat::{self, Bmp, Jpeg, Png, Pnm, WebP};
use image::codecs::bmp::BmpEncoder;
use image::codecs::jpeg::{JpegEncoder, PixelDensity, PixelDensityUnit};
use image::codecs::webp::WebPEncoder;
use image::{ExtendedColorType as Colour, ImageEncoder, ImageResult};
use ndarray::ArrayView3;

use crate::FormatError;
use crate::array::{Element, pack};
use crate::image::{Metadata, Number, Original, Resolution, Storage, Unit};

const JPEG_QUALITY: u8 = 95;
/// Where a BMP's header has its pixels in a metre.
const BMP_RESOLUTION: usize = 38;

/// Upright grey or RGB pixels, perhaps with alpha. A sample of over 8 bits has its high byte first.
struct Pixels {
    width: u32,
    height: u32,
    step: usize,
    /// The largest sample.
    top: u16,
    samples: Vec<u8>,
}

/// An 8-bit PNG of grey or RGB `values`, in which NaN is transparent.
pub fn encode_png(values: ArrayView3<'_, f32>) -> Vec<u8> {
    let (rows, columns, channels) = values.dim();
    let storage = Storage { white: 255.0, ..Storage::new(Number::Plain(Element::U8), channels) };
    let original = Original { size: (rows, columns), samples: None, storage };
    encode(Png, &original, values).expect("PNG holds any such picture")
}

pub(super) fn encode(
    format: ImageFormat,
    original: &Original,
    values: ArrayView3<'_, f32>,
) -> Result<Vec<u8>, FormatError> {
    let plain = original.plain();
    let (pixels, metadata) = (pixels(format, &plain, values), &plain.storage.metadata);
    let mut file = Vec::new();
    match format {
        Png => return png(pixels, metadata).map_err(FormatError::new),
        Pnm => {
            let Pixels { width, height, top, step, samples } = pixels;
            let kind = if step == 1 { 5 } else { 6 };
            return Ok([format!("P{kind}\n{width} {height}\n{top}\n").into(), samples].concat());
        }
        Jpeg => {
            let mut encoder = JpegEncoder::new_with_quality(&mut file, JPEG_QUALITY);
            if let Some(density) = metadata.resolution.and_then(density) {
                encoder.set_pixel_density(density);
            }
            write(encoder, &pixels, metadata)
        }
        WebP => write(WebPEncoder::new_lossless(&mut file), &pixels, metadata),
        _ => write(BmpEncoder::new(&mut file), &pixels, &Metadata::default()),
    }
    .map_err(FormatError::new)?;
    if let Some(resolution) = metadata.resolution.filter(|_| format == Bmp) {
        let counts = resolution.per(Unit::Metre).map(|n| (n.round() as u32).to_le_bytes());
        file[BMP_RESOLUTION..][..8].copy_from_slice(counts.as_flattened());
    }
    Ok(file)
}

/// Counts of over 8 bits stay what they are, and fewer bits are spread over 8 if they must be.
fn pixels(format: ImageFormat, plain: &Original, values: ArrayView3<'_, f32>) -> Pixels {
    let (storage, channels) = (&plain.storage, plain.storage.bands().count());
    let has_alpha = match format {
        Png => storage.alpha.is_some() || values.iter().any(|value| value.is_nan()),
        _ => storage.alpha.is_some() && holds_alpha(format),
    };
    let own = storage.opaque();
    let (top, gain) = match (format, own as u16) {
        _ if storage.is_float() => (u16::MAX, f64::from(u16::MAX) / f64::from(storage.white)),
        (Pnm, top) => (top, 1.0),
        (Png, top @ (1 | 3 | 15)) if channels == 1 && !has_alpha => (top, 1.0),
        (_, ..=255) => (255, 255.0 / own),
        _ => (u16::MAX, 1.0),
    };
    let element = if top > 255 { Element::U16 } else { Element::U8 };
    let mut narrow = plain.converted(element, gain, top.into());
    narrow.storage.top = Some(top);
    let (size, mut samples) = (element.size(), narrow.samples_with(values));

    let step = channels + usize::from(has_alpha);
    if step != storage.samples || has_alpha {
        let mut new = Vec::with_capacity(samples.len() / storage.samples * step);
        for (pixel, values) in samples.chunks(narrow.pixel_bytes()).zip(values.rows()) {
            let (colours, alpha) = pixel.split_at(channels * size);
            let is_missing = values.iter().any(|value| value.is_nan());
            new.extend(colours);
            match alpha {
                _ if !has_alpha => {}
                _ if is_missing => new.extend(&[0; 2][..size]),
                [] => new.extend(&top.to_le_bytes()[..size]),
                own => new.extend(own),
            }
        }
        samples = new;
    }
    samples.chunks_exact_mut(size).for_each(<[u8]>::reverse);
    Pixels { width: plain.size.1 as u32, height: plain.size.0 as u32, step, top, samples }
}

pub(super) fn holds_alpha(format: ImageFormat) -> bool {
    matches!(format, Png | WebP | Bmp)
}

fn write(mut encoder: impl ImageEncoder, pixels: &Pixels, metadata: &Metadata) -> ImageResult<()> {
    if let Some(profile) = &metadata.profile {
        encoder.set_icc_profile(profile.0.clone()).map_err(image::ImageError::Unsupported)?;
    }
    if let Some(exif) = &metadata.exif {
        encoder.set_exif_metadata(exif.0.clone()).map_err(image::ImageError::Unsupported)?;
    }
    let colour = [Colour::L8, Colour::La8, Colour::Rgb8, Colour::Rgba8][pixels.step - 1];
    encoder.write_image(&pixels.samples, pixels.width, pixels.height, colour)
}

/// Whether a whole number of up to `most` can stand for `count`.
pub(super) fn is_near_whole(count: f64, most: u32) -> bool {
    count.round() <= most.into() && (count - count.round()).abs() < count / 1000.0
}

/// JPEG has whole numbers of 16 bits, in either of two units.
pub(super) fn density(resolution: Resolution) -> Option<PixelDensity> {
    let in_unit = |(unit, name)| {
        let counts = resolution.per(unit);
        let unit = resolution.unit.map_or(PixelDensityUnit::PixelAspectRatio, |_| name);
        let density = counts.map(|count| count.round() as u16).into();
        counts
            .iter()
            .all(|&n| is_near_whole(n, u16::MAX.into()))
            .then_some(PixelDensity { density, unit })
    };
    [(Unit::Inch, PixelDensityUnit::Inches), (Unit::Centimetre, PixelDensityUnit::Centimeters)]
        .into_iter()
        .find_map(in_unit)
}

fn png(pixels: Pixels, metadata: &Metadata) -> Result<Vec<u8>, png::EncodingError> {
    use png::ColorType::{Grayscale, GrayscaleAlpha, Rgb, Rgba};
    let Pixels { width, height, step, top, mut samples } = pixels;
    let (mut info, bits) = (png::Info::with_size(width, height), top.count_ones() as usize);
    info.color_type = [Grayscale, GrayscaleAlpha, Rgb, Rgba][step - 1];
    info.bit_depth = png::BitDepth::from_u8(bits as u8).expect("a depth of PNG was chosen");
    info.icc_profile = metadata.profile.as_ref().map(|profile| profile.0.as_slice().into());
    info.exif_metadata = metadata.exif.as_ref().map(|exif| exif.0.as_slice().into());
    info.pixel_dims = metadata.resolution.map(|resolution| {
        let [xppu, yppu] = resolution.per(Unit::Metre).map(|count| count.round() as u32);
        let unit = resolution.unit.map_or(png::Unit::Unspecified, |_| png::Unit::Meter);
        png::PixelDimensions { xppu, yppu, unit }
    });
    if bits < 8 {
        samples = samples.chunks(width as usize).flat_map(|row| pack(row, 1, bits)).collect();
    }
    let mut file = Vec::new();
    let mut encoder = png::Encoder::with_info(&mut file, info)?;
    encoder.set_compression(png::Compression::Fast);
    let mut writer = encoder.write_header()?;
    for chunk in &metadata.chunks {
        writer.write_chunk(png::chunk::ChunkType(chunk.id), &chunk.data.0)?;
    }
    writer.write_image_data(&samples)?;
    writer.finish()?;
    Ok(file)
}
