//! An image as pages: their strips, and the tags that describe them.

use std::io::Write;

use flate2::write::ZlibEncoder;
use ndarray::ArrayView3;
use ocdl_settings::axes::{C, X};
use tiff::tags::{Tag, Type};

use crate::RawArray;
use crate::array::{Kind, pack};
use crate::image::{Directory, Number, Original, Storage, Unit};

const STRIP_BYTES: usize = 1 << 20;

/// All of a page but the places of its strips.
pub(super) struct Page {
    pub(super) directory: Directory,
    pub(super) strips: Vec<Vec<u8>>,
}

/// The pages that `original` had, or else one, with these `values`.
pub(super) fn pages_of(original: &Original, values: ArrayView3<'_, f32>) -> Vec<Page> {
    let (storage, directories) = (&original.storage, &original.storage.metadata.directories);
    if directories.is_empty() {
        return vec![page_of_other_format(original, values)];
    }
    let (samples, per_page) = (original.samples_with(values), storage.samples / directories.len());
    let page = |(index, directory): (usize, &Directory)| {
        let own = index * per_page..(index + 1) * per_page;
        Page::new(directory.clone(), storage, original.size, &samples, own)
    };
    directories.iter().enumerate().map(page).collect()
}

fn page_of_other_format(original: &Original, values: ArrayView3<'_, f32>) -> Page {
    let mut plain = original.plain();
    // Few programs read other depths, so those are spread over 8 bits or keep their counts in 16.
    if let (Number::Plain(element), Some(top)) = (plain.storage.number, plain.storage.top)
        && plain.storage.is_narrow()
    {
        let full = if element.size() == 1 { 255.0 } else { 65535.0 };
        plain = plain.converted(element, (255.0 / f64::from(top)).max(1.0), full);
    }
    let storage = &plain.storage;
    let is_planar = storage.axes.is_some_and(|axes| axes.position(C) < axes.position(X));
    let mut directory = Directory { is_planar, ..Directory::default() };
    if let Some(profile) = &storage.metadata.profile {
        directory.add(Tag::IccProfile, Type::UNDEFINED, profile.0.iter().map(|&byte| byte.into()));
    }
    if let Some(resolution) = storage.metadata.resolution {
        let (unit, code) = match resolution.unit {
            None => (Unit::Inch, 1),
            Some(Unit::Inch) => (Unit::Inch, 2),
            Some(_) => (Unit::Centimetre, 3),
        };
        for (tag, count) in [Tag::XResolution, Tag::YResolution].iter().zip(resolution.per(unit)) {
            directory.add(*tag, Type::RATIONAL, [(100.0 * count).round() as u64, 100]);
        }
        directory.add(Tag::ResolutionUnit, Type::SHORT, [code]);
    }
    Page::new(directory, storage, plain.size, &plain.samples_with(values), 0..storage.samples)
}

/// Grey pages of the last two axes of an `array` in C order.
pub(super) fn pages_of_array(array: RawArray) -> Vec<Page> {
    let mut lens = array.form.shape.iter().rev().map(|&len| len as usize);
    let (columns, rows) = (lens.next().unwrap_or(1), lens.next().unwrap_or(1));
    let storage = Storage::new(Number::Plain(array.form.element), 1);
    let page = |samples| Page::new(Directory::default(), &storage, (rows, columns), samples, 0..1);
    array.data.chunks(rows * columns * storage.number.size()).map(page).collect()
}

impl Page {
    /// That of the samples `own` of each pixel of an image.
    fn new(
        mut directory: Directory,
        storage: &Storage,
        (rows, columns): (usize, usize),
        samples: &[u8],
        own: std::ops::Range<usize>,
    ) -> Self {
        let (size, count) = (storage.number.size(), own.len());
        let top = storage.top.filter(|_| storage.is_narrow());
        let bits = top.map_or(8 * size, |top| top.ilog2() as usize + 1);
        let per_plane = if directory.is_planar { 1 } else { count };
        let strip_rows = (STRIP_BYTES / (columns * per_plane * size)).clamp(1, rows);
        let (pixel_bytes, mut strips) = (storage.samples * size, Vec::new());
        for first in own.clone().step_by(per_plane) {
            for block in samples.chunks(strip_rows * columns * pixel_bytes) {
                let mut strip = Vec::with_capacity(block.len() / storage.samples * per_plane);
                for pixel in block.chunks_exact(pixel_bytes) {
                    strip.extend_from_slice(&pixel[first * size..][..per_plane * size]);
                }
                if bits != 8 * size {
                    let rows = strip.chunks(columns * per_plane * size);
                    strip = rows.flat_map(|row| pack(row, size, bits)).collect();
                } else if directory.is_big_endian {
                    strip.chunks_exact_mut(size).for_each(<[u8]>::reverse);
                }
                strips.push(if directory.is_compressed { deflate(&strip) } else { strip });
            }
        }

        let is_rgb = count - usize::from(storage.alpha.is_some_and(|at| own.contains(&at))) == 3;
        let format = match storage.number.kind() {
            Kind::Float => 3,
            Kind::Signed => 2,
            _ => 1,
        };
        let (main, is_plain) = (if is_rgb { 3 } else { 1 }, !directory.is_compressed);
        if directory.fields.iter().all(|f| f.tag != Tag::PhotometricInterpretation.to_u16()) {
            let kind = |place| if storage.alpha == Some(place) { 2 } else { 0 };
            directory.add(Tag::ExtraSamples, Type::SHORT, own.skip(main).map(kind));
        }
        for (tag, number, times) in [
            (Tag::BitsPerSample, bits, count),
            (Tag::Compression, if is_plain { 1 } else { 8 }, 1),
            (Tag::PhotometricInterpretation, if is_rgb { 2 } else { 1 }, 1),
            (Tag::SamplesPerPixel, count, 1),
            (Tag::PlanarConfiguration, if per_plane < count { 2 } else { 1 }, 1),
            (Tag::SampleFormat, format, count),
        ] {
            directory.add(tag, Type::SHORT, std::iter::repeat_n(number as u64, times));
        }
        for (tag, len) in
            [(Tag::ImageWidth, columns), (Tag::ImageLength, rows), (Tag::RowsPerStrip, strip_rows)]
        {
            directory.add(tag, Type::LONG, [len as u64]);
        }
        Self { directory, strips }
    }
}

fn deflate(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = ZlibEncoder::new(Vec::new(), flate2::Compression::new(3));
    encoder.write_all(bytes).and_then(|()| encoder.finish()).expect("writing to memory cannot fail")
}
