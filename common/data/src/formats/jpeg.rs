//! What the JPEG decoder gets wrong: it fills a truncated picture with grey, and misreads a
//! sequential file that has several scans, and CMYK that is subsampled.

use jpeg_decoder::PixelFormat;
use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::bytestream::ZCursor;
use zune_jpeg::zune_core::options::DecoderOptions;

use crate::ImageError;
use crate::image::Samples;
use crate::reading::undecodable;

/// Walks the markers to the end of the image. Returns whether it is of a kind that is misread, and
/// what follows it.
/// Segments are skipped by their length, so the end marker of a thumbnail does not count.
pub(crate) fn check(bytes: &[u8], pixels: u64) -> Result<(bool, &[u8]), ImageError> {
    let truncated = || undecodable("truncated: the JPEG data ends early");
    // Each 8×8 block takes at least one bit.
    if pixels / 512 > bytes.len() as u64 {
        return Err(truncated());
    }
    let (mut rest, mut is_sequential, mut scans) = (bytes, false, 0);
    let mut is_subsampled_ink = false;
    loop {
        rest = &rest[memchr::memchr(0xFF, rest).ok_or_else(truncated)? + 1..];
        match *rest {
            [0xD9, ..] => return Ok((is_sequential && scans > 1 || is_subsampled_ink, &rest[1..])),
            // Stuffing, padding, and markers without a length.
            [0x00 | 0x01 | 0xD0..=0xD8 | 0xFF, ..] => {}
            [marker, high, low, ..] => {
                is_sequential |= matches!(marker, 0xC0 | 0xC1);
                // A frame of four components, each with its sampling factors.
                if let [0xC0..=0xC2, _, _, _, _, _, _, _, 4, _, a, _, _, b, _, _, c, _, _, d, ..] =
                    *rest
                {
                    is_subsampled_ink = [a, b, c, d] != [0x11; 4];
                }
                scans += usize::from(marker == 0xDA);
                let len = usize::from(u16::from_be_bytes([high, low]));
                rest = rest.get(1 + len..).ok_or_else(truncated)?;
            }
            _ => return Err(truncated()),
        }
    }
}

/// Decodes such a file, of so many `pixels`, to grey or RGB with a slower decoder.
pub(super) fn decode_rare(bytes: &[u8], pixels: usize) -> Result<(usize, Samples), ImageError> {
    let mut decoder = jpeg_decoder::Decoder::new(bytes);
    decoder.set_max_decoding_buffer_size(4 * pixels);
    let values = decoder.decode().map_err(undecodable)?;
    let rgb = |ink: &[u8; 4]| {
        let light = |c: usize| 255 - u32::from(ink[c]);
        [0, 1, 2].map(|c| ((light(c) * light(3) + 127) / 255) as u8)
    };
    Ok(match decoder.info().map(|info| info.pixel_format) {
        Some(PixelFormat::CMYK32) => {
            (3, Samples::U8(values.as_chunks().0.iter().flat_map(rgb).collect()))
        }
        _ => (values.len() / pixels, Samples::U8(values)),
    })
}

/// The components of a TIFF's strip or tile of at most `size`, in rows of `row_bytes` and with no
/// conversion of colours.
pub(super) fn components(
    bytes: &[u8],
    size: (usize, usize),
    row_bytes: usize,
) -> Result<Vec<u8>, ImageError> {
    if check(bytes, 0)?.0 {
        return Err(undecodable("JPEG tiles of a rare kind; save with another compression"));
    }
    // A strip is no taller than its picture, but its JPEG may be.
    let options = DecoderOptions::default().set_max_height(size.0 + 256).set_max_width(size.1);
    let mut decoder = JpegDecoder::new_with_options(ZCursor::new(bytes), options);
    decoder.decode_headers().map_err(undecodable)?;
    let colours = decoder.input_colorspace().expect("the headers have been read");
    decoder.set_options(options.jpeg_set_out_colorspace(colours));
    match decoder.dimensions() {
        Some((width, _)) if width * colours.num_components() == row_bytes => {
            decoder.decode().map_err(undecodable)
        }
        _ => Err(undecodable("a JPEG tile does not match the TIFF's tags")),
    }
}
