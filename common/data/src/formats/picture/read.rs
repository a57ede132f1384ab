//! Reading PNG, JPEG, WebP, BMP, GIF and PNM, through the `image` crate.

use std::io::Cursor;

use image::codecs::png::PngDecoder;
use image::codecs::webp::WebPDecoder;
use image::metadata::Orientation;
use image::{ImageDecoder, ImageFormat, ImageReader};

use crate::ImageError;
use crate::formats::file::Header;
use crate::formats::jpeg;
use crate::image::{Decoded, Range, Samples};
use crate::reading::{undecodable, zeroed};

/// Room for profiles and other metadata.
const SIDE_BYTES: u64 = 64 << 20;

pub(super) fn decoder<'a>(
    source: &'a mut Cursor<&[u8]>,
    format: ImageFormat,
    memory: u64,
) -> Result<impl ImageDecoder + 'a, ImageError> {
    let mut reader = ImageReader::with_format(source, format);
    let mut limits = image::Limits::no_limits();
    limits.max_alloc = Some(memory.saturating_add(SIDE_BYTES));
    reader.limits(limits);
    reader.into_decoder().map_err(undecodable)
}

pub(super) fn header(bytes: &[u8], format: ImageFormat) -> Result<Header, ImageError> {
    let mut source = Cursor::new(bytes);
    let decoder = decoder(&mut source, format, 0)?;
    let (width, height) = decoder.dimensions();
    // Progressive JPEG keeps 16-bit coefficients beside the pixels, and WebP and GIF a canvas.
    let keeps_more = matches!(format, ImageFormat::Jpeg | ImageFormat::WebP | ImageFormat::Gif);
    let copies = if keeps_more { 3 } else { 1 };
    let pixel_bytes = copies * u64::from(decoder.color_type().bytes_per_pixel());
    let (height, width) = (u64::from(height), u64::from(width));
    let memory = (height * width).saturating_mul(pixel_bytes);
    Ok(Header { height, width, memory, ..Header::default() })
}

pub(super) fn decode(
    bytes: &[u8],
    format: ImageFormat,
    Header { height, width, memory, .. }: Header,
) -> Result<Decoded, ImageError> {
    let (is_rare_jpeg, trailer) = match format {
        ImageFormat::Jpeg => jpeg::check(bytes, height * width)?,
        _ => (false, &[][..]),
    };
    if format == ImageFormat::WebP && riff_len(bytes).is_none_or(|len| len > bytes.len()) {
        return Err(undecodable("truncated: shorter than its header says"));
    }
    let mut source = Cursor::new(bytes);
    let mut decoder = decoder(&mut source, format, memory)?;
    let orientation = decoder.orientation().unwrap_or(Orientation::NoTransforms);
    let colour = decoder.color_type();
    let mut size = (height as usize, width as usize, usize::from(colour.channel_count()));
    let len = size.0 * size.1 * size.2;
    let (samples, bits) = if is_rare_jpeg {
        drop(decoder);
        let samples;
        (size.2, samples) = jpeg::decode_rare(bytes, size.0 * size.1)?;
        (samples, 8)
    } else if colour.bytes_per_pixel() == colour.channel_count() {
        let mut values = zeroed(len)?;
        decoder.read_image(&mut values).map_err(undecodable)?;
        (Samples::U8(values), 8)
    } else {
        let mut values = zeroed::<u16>(len)?;
        decoder.read_image(bytemuck::cast_slice_mut(&mut values)).map_err(undecodable)?;
        (Samples::U16(values), 16)
    };
    let rest = bytes.get(source.position() as usize..).unwrap_or_default();
    let more_pages = match format {
        ImageFormat::Png => {
            PngDecoder::new(Cursor::new(bytes)).and_then(|png| png.is_apng()).unwrap_or(false)
        }
        ImageFormat::WebP => {
            WebPDecoder::new(Cursor::new(bytes)).is_ok_and(|webp| webp.has_animation())
        }
        // A stereo pair has a second picture like the first. Previews and gain maps are smaller.
        ImageFormat::Jpeg => memchr::memmem::find(trailer, b"\xFF\xD8\xFF").is_some_and(|start| {
            header(&trailer[start..], format)
                .is_ok_and(|next| (next.height, next.width, next.memory) == (height, width, memory))
        }),
        ImageFormat::Gif => has_second_frame(bytes).unwrap_or(false),
        ImageFormat::Pnm => matches!(rest.trim_ascii_start(), [b'P', b'1'..=b'7', ..]),
        _ => false,
    };
    Ok(Decoded { orientation, more_pages, ..Decoded::new(size, samples, Range::Unsigned { bits }) })
}

fn riff_len(bytes: &[u8]) -> Option<usize> {
    Some(u32::from_le_bytes(*bytes.get(4..)?.first_chunk()?) as usize + 8)
}

fn has_second_frame(bytes: &[u8]) -> Result<bool, gif::DecodingError> {
    let mut options = gif::DecodeOptions::new();
    options.skip_frame_decoding(true);
    let mut decoder = options.read_info(bytes)?;
    decoder.read_next_frame()?;
    Ok(decoder.next_frame_info()?.is_some())
}
