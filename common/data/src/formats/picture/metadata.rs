//! What PNG, JPEG, WebP, BMP, GIF and PNM files have besides their pixels.

use std::io::Cursor;

use image::codecs::pnm::PnmDecoder;
use image::metadata::Orientation;
use image::{ImageDecoder, ImageFormat};

use super::read::decoder;
use crate::ImageError;
use crate::image::{Chunk, Decoded, Metadata, Number, Original, Resolution, Samples, Unit, exact};

/// The chunks of a PNG that say what its colours mean, where it lies, and what people wrote of it.
const KEPT: [&[u8; 4]; 10] =
    [b"gAMA", b"cHRM", b"sRGB", b"cICP", b"oFFs", b"pCAL", b"sCAL", b"tEXt", b"zTXt", b"iTXt"];

/// The exact samples and the metadata of a file that has been `decoded`.
pub(super) fn original(
    bytes: &[u8],
    format: ImageFormat,
    decoded: &Decoded,
) -> Result<Original, ImageError> {
    let mut original = exact::of_pixels(decoded, None);
    let full = original.storage.opaque();
    if let (Some(top), Number::Plain(element)) =
        (top(bytes, format).filter(|&top| f64::from(top) < full), original.storage.number)
    {
        original = original.converted(element, f64::from(top) / full, top.into());
        original.storage.top = Some(top);
    }
    // Decoders give every GIF alpha, and a BMP's palette of greys three channels.
    let has_palette = format == ImageFormat::Bmp && matches!(bytes.get(28..30), Some([..=8, 0]));
    if let Samples::U8(values) = &decoded.samples {
        let pixels = || values.chunks_exact(decoded.size.2);
        let kept = match decoded.size.2 {
            4 if format == ImageFormat::Gif && !original.is_translucent() => Some(3),
            3 if has_palette && pixels().all(|rgb| rgb[0] == rgb[1] && rgb[1] == rgb[2]) => Some(1),
            _ => None,
        };
        if let Some(kept) = kept {
            original.samples = Some(pixels().flat_map(|pixel| &pixel[..kept]).copied().collect());
            (original.storage.samples, original.storage.alpha) = (kept, None);
        }
    }
    let mut metadata = read(bytes, format)?;
    // Inks have become RGB.
    metadata.profile.take_if(|profile| profile.0.get(16..20) == Some(b"CMYK"));
    original.storage.metadata = metadata;
    Ok(original)
}

fn read(bytes: &[u8], format: ImageFormat) -> Result<Metadata, ImageError> {
    let mut source = Cursor::new(bytes);
    let mut decoder = decoder(&mut source, format, 0)?;
    let mut exif = decoder.exif_metadata().ok().flatten();
    // The result is upright.
    let _turned = exif.as_deref_mut().and_then(Orientation::remove_from_exif_chunk);
    let kept = |(id, _): &([u8; 4], _)| format == ImageFormat::Png && KEPT.contains(&id);
    let chunk = |(id, data): (_, &[u8])| Chunk { id, data: data.to_vec().into() };
    Ok(Metadata {
        profile: decoder.icc_profile().ok().flatten().map(Into::into),
        resolution: resolution(bytes, format),
        exif: exif.map(Into::into),
        chunks: png_chunks(bytes).filter(kept).map(chunk).collect(),
        ..Metadata::default()
    })
}

/// The largest sample that the file can have, where its decoder spreads those over a whole type.
fn top(bytes: &[u8], format: ImageFormat) -> Option<u16> {
    match (format, bytes.get(24..26)) {
        (ImageFormat::Pnm, _) => {
            PnmDecoder::new(bytes).ok()?.header().maximal_sample().try_into().ok()
        }
        // The depth and the kind of a grey one.
        (ImageFormat::Png, Some(&[bits @ ..8, 0])) => Some((1 << bits) - 1),
        _ => None,
    }
}

fn resolution(bytes: &[u8], format: ImageFormat) -> Option<Resolution> {
    match format {
        ImageFormat::Png => {
            let (_, data) = png_chunks(bytes).find(|(id, _)| id == b"pHYs")?;
            let (&[x, y], &[unit]) = data.as_chunks() else { return None };
            let pixels = [x, y].map(|count| u32::from_be_bytes(count).into());
            Resolution::new(pixels, (unit == 1).then_some(Unit::Metre))
        }
        ImageFormat::Jpeg => {
            let &[_, _, unit, a, b, c, d, ..] = bytes.get(6..)?.strip_prefix(b"JFIF\0")? else {
                return None;
            };
            let unit = [None, Some(Unit::Inch), Some(Unit::Centimetre)].get(usize::from(unit))?;
            Resolution::new([[a, b], [c, d]].map(|count| u16::from_be_bytes(count).into()), *unit)
        }
        // The oldest header is too short to have one.
        ImageFormat::Bmp if *bytes.get(14)? >= 40 => {
            let (&[x, y], _) = bytes.get(38..46)?.as_chunks() else { return None };
            Resolution::new([x, y].map(|count| i32::from_le_bytes(count).into()), Some(Unit::Metre))
        }
        _ => None,
    }
}

/// The name and the data of each.
fn png_chunks(bytes: &[u8]) -> impl Iterator<Item = ([u8; 4], &[u8])> {
    let mut rest = bytes.strip_prefix(b"\x89PNG\r\n\x1a\n").unwrap_or_default();
    std::iter::from_fn(move || {
        let (len, after) = rest.split_first_chunk()?;
        let (id, after) = after.split_first_chunk()?;
        let (data, after) = after.split_at_checked(u32::from_be_bytes(*len) as usize)?;
        rest = after.get(4..)?;
        Some((*id, data))
    })
}
