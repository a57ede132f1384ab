//! TIFF, through the `tiff` crate, which delivers samples and leaves their meaning to us.

use std::borrow::Cow;
use std::io::Cursor;

use image::metadata::Orientation;
use tiff::ColorType;
use tiff::decoder::{BufferLayoutPreference, ChunkType, Decoder, DecodingResult, Limits};
use tiff::tags::Tag;

use super::raster::{Range, Samples, Stored};
use super::{Header, ImageError, undecodable};

const PALETTE: u16 = 3;
const BLACK_IS_ZERO: u16 = 1;
const JPEG: u16 = 7;

type Reader<'a> = Decoder<Cursor<&'a [u8]>>;

fn open(bytes: &[u8]) -> Result<Reader<'_>, ImageError> {
    Decoder::new(Cursor::new(bytes)).map_err(undecodable)
}

fn number(reader: &mut Reader<'_>, tag: Tag) -> Option<u16> {
    reader.find_tag_unsigned_vec(tag).ok()??.first().copied()
}

pub(super) fn header(bytes: &[u8]) -> Result<Header, ImageError> {
    let mut reader = open(bytes)?;
    let (width, height) = reader.dimensions().map_err(undecodable)?;
    let samples = number(&mut reader, Tag::SamplesPerPixel).unwrap_or(1);
    let bits = number(&mut reader, Tag::BitsPerSample).unwrap_or(1);
    if samples > 5 || bits > 64 {
        return Err(undecodable(format!("{samples} channels of {bits} bits; save grey or RGB")));
    }
    let (across, down) = reader.chunk_dimensions();
    if u64::from(across) * u64::from(down.min(height))
        > 4 * u64::from(width) * u64::from(height) + (1 << 24)
    {
        return Err(undecodable("its tiles are far larger than the image"));
    }
    // The samples, and the copy that interleaving or a colour conversion makes.
    let pixel_bytes = u64::from(samples * bits.div_ceil(8)) * 2 + 6;
    Ok(Header { height: height.into(), width: width.into(), pixel_bytes })
}

pub(super) fn decode(bytes: &[u8]) -> Result<Stored, ImageError> {
    let mut tags = open(bytes)?;
    let is_palette = number(&mut tags, Tag::PhotometricInterpretation) == Some(PALETTE);
    let bytes = normalise(bytes, &mut tags, is_palette)?;
    let mut limits = Limits::default();
    (limits.decoding_buffer_size, limits.intermediate_buffer_size) = (usize::MAX, bytes.len());
    let mut reader = open(&bytes)?.with_limits(limits.clone());

    let colour = reader.colortype().map_err(undecodable)?;
    let (step, bits) = (usize::from(colour.num_samples()), u32::from(colour.bit_depth()));
    check_supported(&mut tags, colour)?;
    let (columns, rows) = reader.dimensions().map_err(undecodable)?;
    let size = (rows as usize, columns as usize, step);
    let mut result = DecodingResult::U8(Vec::new());
    let layout = reader.image_buffer_layout().map_err(undecodable)?;
    result.resize_to(&layout, &limits).map_err(undecodable)?;
    let mut buffer = result.as_buffer(0);
    match reader.get_chunk_type() {
        ChunkType::Tile if layout.planes > 1 => {
            read_planar_tiles(&mut reader, buffer.as_bytes_mut(), size, bits as usize / 8)
        }
        _ => reader.read_image_bytes(buffer.as_bytes_mut()),
    }
    .map_err(undecodable)?;
    let (samples, range) = samples(result, &layout, size, bits);

    let orientation =
        number(&mut tags, Tag::Orientation).and_then(|value| Orientation::from_exif(value as u8));
    let orientation = orientation.unwrap_or(Orientation::NoTransforms);
    let stored = Stored {
        size,
        samples,
        range,
        orientation,
        more_pages: reader.more_images() || is_imagej_stack(&mut tags),
    };
    match colour {
        _ if is_palette => {
            look_up(stored, &tags.get_tag_u16_vec(Tag::ColorMap).map_err(undecodable)?)
        }
        ColorType::CMYK(_) | ColorType::CMYKA(_) => {
            to_rgb(stored, |p| [0, 1, 2].map(|c| (1.0 - p[c]) * (1.0 - p[3])))
        }
        ColorType::YCbCr(_) => to_rgb(stored, |p| {
            let (y, cb, cr) = (p[0], p[1] - 128.0 / 255.0, p[2] - 128.0 / 255.0);
            [y + 1.402 * cr, y - 0.344_136 * cb - 0.714_136 * cr, y + 1.772 * cb]
        }),
        _ => Ok(stored),
    }
}

/// The crate crops the bottom tiles of the first plane only, and so overruns the others.
fn read_planar_tiles(
    reader: &mut Reader<'_>,
    planes: &mut [u8],
    (rows, columns, _): (usize, usize, usize),
    sample_bytes: usize,
) -> tiff::TiffResult<()> {
    let (width, height) = reader.chunk_dimensions();
    let (across, down) = (columns.div_ceil(width as usize), rows.div_ceil(height as usize));
    let line = columns * sample_bytes;
    for (index, plane) in planes.chunks_exact_mut(rows * line).enumerate() {
        for tile in 0..across * down {
            let chunk = (index * across * down + tile) as u32;
            let len = reader.chunk_data_dimensions(chunk).0 as usize * sample_bytes;
            let (top, left) =
                (tile / across * height as usize, tile % across * width as usize * sample_bytes);
            let mut pixels = reader.read_chunk(chunk)?;
            for (target, source) in plane
                .chunks_exact_mut(line)
                .skip(top)
                .zip(pixels.as_buffer(0).as_bytes().chunks_exact(len))
            {
                target[left..left + len].copy_from_slice(source);
            }
        }
    }
    Ok(())
}

/// ImageJ gives a large stack one directory, and states its length in the description.
fn is_imagej_stack(tags: &mut Reader<'_>) -> bool {
    let description = tags.get_tag_ascii_string(Tag::ImageDescription).unwrap_or_default();
    description.lines().any(|line| line.strip_prefix("images=").is_some_and(|count| count != "1"))
}

fn check_supported(tags: &mut Reader<'_>, colour: ColorType) -> Result<(), ImageError> {
    let has_alpha = matches!(number(tags, Tag::ExtraSamples), Some(1 | 2));
    // The crate drops unnamed extra samples before it undoes a predictor, which scrambles the rest.
    let drops_samples = number(tags, Tag::SamplesPerPixel).unwrap_or(1) != colour.num_samples();
    let is_predicted = number(tags, Tag::Predictor).is_some_and(|predictor| predictor != 1);
    match colour {
        _ if drops_samples && is_predicted => {
            Err(undecodable("extra channels with a predictor; save grey or RGB"))
        }
        ColorType::Multiband { num_samples: 2, bit_depth: 8.. } if has_alpha => Ok(()),
        ColorType::Gray(1 | 2 | 4 | 8 | 16 | 32 | 64)
        | ColorType::RGB(8 | 16 | 32 | 64)
        | ColorType::RGBA(8 | 16 | 32 | 64)
        | ColorType::YCbCr(8) => Ok(()),
        ColorType::CMYK(8 | 16) | ColorType::CMYKA(8 | 16) => Ok(()),
        _ => Err(undecodable(format!(
            "TIFF pixels of type {colour:?}; save grey or RGB of 8, 16 or 32 bits"
        ))),
    }
}

/// Rewrites what the crate does not know: a palette becomes grey, to be looked up afterwards, and
/// bytes that are filled from their low end are reversed.
fn normalise<'a>(
    bytes: &'a [u8],
    tags: &mut Reader<'_>,
    is_palette: bool,
) -> Result<Cow<'a, [u8]>, ImageError> {
    let damaged = || undecodable("damaged TIFF directory");
    let mut bytes = Cow::Borrowed(bytes);
    if is_palette {
        let word = if bytes[0] == b'I' { u16::to_le_bytes } else { u16::to_be_bytes };
        let (count_len, entry_len, value_at) =
            if bytes[2..4].contains(&43) { (8, 20, 12) } else { (2, 12, 8) };
        let first = tags.ifd_pointer().ok_or_else(damaged)?.0 as usize + count_len;
        let mut entries =
            bytes.to_mut().get_mut(first..).ok_or_else(damaged)?.chunks_exact_mut(entry_len);
        let entry = entries
            .find(|entry| entry[..2] == word(Tag::PhotometricInterpretation.to_u16()))
            .ok_or_else(damaged)?;
        entry[value_at..value_at + 2].copy_from_slice(&word(BLACK_IS_ZERO));
    }
    if number(tags, Tag::FillOrder) == Some(2) && number(tags, Tag::Compression) != Some(JPEG) {
        let mut either =
            |strips, tiles| tags.get_tag_u64_vec(strips).or_else(|_| tags.get_tag_u64_vec(tiles));
        let starts = either(Tag::StripOffsets, Tag::TileOffsets).map_err(undecodable)?;
        let lens = either(Tag::StripByteCounts, Tag::TileByteCounts).map_err(undecodable)?;
        for (start, len) in starts.into_iter().zip(lens) {
            let chunk = bytes
                .to_mut()
                .get_mut(start as usize..)
                .and_then(|rest| rest.get_mut(..len as usize));
            chunk.ok_or_else(damaged)?.iter_mut().for_each(|byte| *byte = byte.reverse_bits());
        }
    }
    Ok(bytes)
}

fn samples(
    result: DecodingResult,
    layout: &BufferLayoutPreference,
    size: (usize, usize, usize),
    bits: u32,
) -> (Samples, Range) {
    fn floats<T>(values: Vec<T>, convert: impl Fn(T) -> f32) -> Vec<f32> {
        values.into_iter().map(convert).collect()
    }
    let (unsigned, signed) = (Range::Unsigned { bits }, Range::Signed { bits });
    let (values, range) = match result {
        DecodingResult::U8(values) if bits < 8 => {
            return (Samples::U8(unpack(&values, size.1, bits as usize)), unsigned);
        }
        DecodingResult::U8(values) => {
            return (Samples::U8(interleave(values, layout, size)), unsigned);
        }
        DecodingResult::U16(values) => {
            return (Samples::U16(interleave(values, layout, size)), unsigned);
        }
        DecodingResult::U32(values) => (floats(values, |v| v as f32), unsigned),
        DecodingResult::U64(values) => (floats(values, |v| v as f32), unsigned),
        DecodingResult::I8(values) => (floats(values, f32::from), signed),
        DecodingResult::I16(values) => (floats(values, f32::from), signed),
        DecodingResult::I32(values) => (floats(values, |v| v as f32), signed),
        DecodingResult::I64(values) => (floats(values, |v| v as f32), signed),
        DecodingResult::F16(values) => (floats(values, f32::from), Range::Float),
        DecodingResult::F32(values) => (values, Range::Float),
        DecodingResult::F64(values) => (floats(values, |v| v as f32), Range::Float),
    };
    (Samples::F32(interleave(values, layout, size)), range)
}

/// Rows of samples narrower than a byte each start on a new byte.
fn unpack(bytes: &[u8], columns: usize, bits: usize) -> Vec<u8> {
    let sample = move |row: &[u8], j: usize| row[j * bits / 8] << (j * bits % 8) >> (8 - bits);
    let rows = bytes.chunks_exact((columns * bits).div_ceil(8));
    rows.flat_map(|row| (0..columns).map(move |j| sample(row, j))).collect()
}

fn interleave<T: Copy>(
    values: Vec<T>,
    layout: &BufferLayoutPreference,
    (rows, columns, step): (usize, usize, usize),
) -> Vec<T> {
    if layout.planes == 1 {
        return values;
    }
    let planes: Vec<&[T]> =
        values.chunks_exact((values.len() / layout.planes).max(1)).take(step).collect();
    (0..rows * columns)
        .flat_map(|pixel| planes.iter().filter_map(move |plane| plane.get(pixel).copied()))
        .collect()
}

fn look_up(stored: Stored, map: &[u16]) -> Result<Stored, ImageError> {
    let (Samples::U8(indices), Range::Unsigned { bits }) = (&stored.samples, stored.range) else {
        return Err(undecodable("a palette of more than 256 colours"));
    };
    if map.len() != 3 << bits {
        return Err(undecodable("the palette has the wrong size"));
    }
    // Palettes hold 8-bit colours in 16 bits. Some old writers leave them unscaled.
    let shift = if map.iter().all(|&value| value < 256) { 0 } else { 8 };
    let colour =
        |&index: &u8| [0, 1, 2].map(|c| (map[(c << bits) + usize::from(index)] >> shift) as u8);
    let samples = Samples::U8(indices.iter().flat_map(colour).collect());
    Ok(Stored {
        size: (stored.size.0, stored.size.1, 3),
        samples,
        range: Range::Unsigned { bits: 8 },
        ..stored
    })
}

/// Converts each pixel, with its samples scaled to 0..1. A fifth sample is alpha.
fn to_rgb(stored: Stored, convert: impl Fn([f32; 4]) -> [f32; 3]) -> Result<Stored, ImageError> {
    fn each<T: Copy + Into<f32>>(
        values: &[T],
        step: usize,
        white: f32,
        convert: impl Fn([f32; 4]) -> [f32; 3],
        store: fn(f32) -> T,
    ) -> Vec<T> {
        let pixel = |p: &[T]| {
            let scaled = std::array::from_fn(|c| p.get(c).map_or(0.0, |&v| v.into() / white));
            convert(scaled).map(|v| store(v * white + 0.5)).into_iter().chain(p.get(4).copied())
        };
        values.chunks_exact(step).flat_map(pixel).collect()
    }
    let (rows, columns, step) = stored.size;
    let samples = match &stored.samples {
        Samples::U8(values) => Samples::U8(each(values, step, 255.0, convert, |v| v as u8)),
        Samples::U16(values) => Samples::U16(each(values, step, 65535.0, convert, |v| v as u16)),
        Samples::F32(_) => return Err(undecodable("signed or float CMYK or YCbCr; save RGB")),
    };
    Ok(Stored { size: (rows, columns, if step == 5 { 4 } else { 3 }), samples, ..stored })
}
