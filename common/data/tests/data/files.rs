//! Writers that share no code with the readers under test.

use std::io::{Cursor, Write};

use image::{DynamicImage, ImageFormat, RgbImage};
use ocdl_data::{ImageError, ImageFile, Raster};
use ocdl_settings::Reading;
use zip::write::SimpleFileOptions;

pub fn read(bytes: &[u8]) -> Result<Raster, ImageError> {
    ImageFile::open(bytes.to_vec().into(), Reading::default(), &Default::default())?.decode(0)
}

/// A smooth picture, 12 high and 20 wide, with no symmetry.
pub fn gradient() -> DynamicImage {
    RgbImage::from_fn(20, 12, |x, y| [8 * x as u8, 12 * y as u8, 200 - 4 * x as u8].into()).into()
}

pub fn encoded(image: &DynamicImage, format: ImageFormat) -> Vec<u8> {
    let mut bytes = Cursor::new(Vec::new());
    image.write_to(&mut bytes, format).unwrap();
    bytes.into_inner()
}

pub fn npy(dtype: &str, fortran: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    let header = format!("{{'descr': '{dtype}', 'fortran_order': {order}, 'shape': {shape}, }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data]
        .concat()
}

/// An uncompressed little-endian TIFF with a strip or tile for each of `planes`, and tags of shorts.
pub fn tiff((height, width): (u16, u16), tags: &[(u16, &[u16])], planes: &[&[u8]]) -> Vec<u8> {
    let mut file = b"II*\0\0\0\0\0".to_vec();
    let lens: Vec<u16> = planes.iter().map(|plane| plane.len() as u16).collect();
    let starts: Vec<u16> =
        (0..planes.len()).map(|index| 8 + lens[..index].iter().sum::<u16>()).collect();
    file.extend(planes.concat());
    let (height, width) = ([height], [width]);
    let (offsets, counts) =
        if tags.iter().any(|tag| tag.0 == TILE_WIDTH) { (324, 325) } else { (273, 279) };
    let mut tags =
        [tags, &[(256, &width), (257, &height), (offsets, &starts), (counts, &lens)]].concat();
    tags.sort();
    let mut directory = (tags.len() as u16).to_le_bytes().to_vec();
    for (tag, values) in tags {
        let mut value: Vec<u8> = values.iter().flat_map(|v| v.to_le_bytes()).collect();
        if value.len() > 4 {
            let offset = (file.len() as u32).to_le_bytes().to_vec();
            file.extend(std::mem::replace(&mut value, offset));
        }
        value.resize(4, 0);
        directory.extend(
            [&tag.to_le_bytes()[..], &[3, 0], &(values.len() as u32).to_le_bytes(), &value]
                .concat(),
        );
    }
    let offset = (file.len() as u32).to_le_bytes();
    file[4..8].copy_from_slice(&offset);
    [file, directory, vec![0; 4]].concat()
}

pub const BITS: u16 = 258;
pub const COMPRESSION: u16 = 259;
pub const PHOTOMETRIC: u16 = 262;
pub const FILL_ORDER: u16 = 266;
pub const ORIENTATION: u16 = 274;
pub const SAMPLES: u16 = 277;
pub const PLANAR: u16 = 284;
pub const PALETTE: u16 = 320;
pub const TILE_WIDTH: u16 = 322;
pub const TILE_HEIGHT: u16 = 323;
pub const SAMPLE_FORMAT: u16 = 339;

/// One-row TIFFs of every kind, each with the values that it stands for.
pub fn tiffs() -> Vec<(Vec<u8>, Vec<f32>)> {
    let grey = |bits: u16, more: &[(u16, &[u16])], data: &[u8]| {
        tiff((1, 2), &[more, &[(BITS, &[bits]), (PHOTOMETRIC, &[1])]].concat(), &[data])
    };
    let palette: &[u16] = &[0xFFFF, 0, 0, 0x3333, 0, 0xFFFF];
    let floats = [0.25f32, -1.5].map(f32::to_le_bytes).concat();
    vec![
        (grey(16, &[], &[1, 0, 255, 255]), vec![1.0 / 65535.0, 1.0]),
        (grey(4, &[], &[0x3F]), vec![0.2, 1.0]),
        (grey(1, &[(FILL_ORDER, &[2])], &[0b10]), vec![0.0, 1.0]),
        (grey(8, &[(SAMPLE_FORMAT, &[2])], &[0x80, 0x7F]), vec![0.0, 1.0]),
        (grey(32, &[(SAMPLE_FORMAT, &[3])], &floats), vec![0.25, -1.5]),
        (tiff((1, 2), &[(BITS, &[8]), (PHOTOMETRIC, &[0])], &[&[0, 204]]), vec![1.0, 0.2]),
        (
            tiff((1, 2), &[(BITS, &[1]), (PHOTOMETRIC, &[3]), (PALETTE, palette)], &[&[0x40]]),
            vec![1.0, 0.0, 0.0, 0.0, 0.2, 1.0],
        ),
        (
            tiff(
                (1, 2),
                &[(BITS, &[8; 3]), (PHOTOMETRIC, &[2]), (SAMPLES, &[3]), (PLANAR, &[2])],
                &[&[255, 0], &[51, 0], &[0, 102]],
            ),
            vec![1.0, 0.2, 0.0, 0.0, 0.0, 0.4],
        ),
        (
            tiff(
                (1, 1),
                &[(BITS, &[8; 4]), (PHOTOMETRIC, &[5]), (SAMPLES, &[4])],
                &[&[255, 0, 0, 51]],
            ),
            vec![0.0, 0.8, 0.8],
        ),
    ]
}

pub const COMMON: [ImageFormat; 6] = [
    ImageFormat::Png,
    ImageFormat::Bmp,
    ImageFormat::Pnm,
    ImageFormat::WebP,
    ImageFormat::Gif,
    ImageFormat::Jpeg,
];

/// A picture of one grey pixel, with a tail that compresses.
pub fn pixel(value: u8) -> Vec<u8> {
    [&b"P5 1 1 255 "[..], &[value], &[b' '; 700]].concat()
}

/// Names are written as they are, which the `tar` crate would refuse to do.
pub fn tar(names: &[&str]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for (value, name) in names.iter().enumerate() {
        let (mut header, data) = (tar::Header::new_gnu(), pixel(value as u8));
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_size(data.len() as u64);
        header.set_cksum();
        builder.append(&header, &data[..]).unwrap();
    }
    builder.into_inner().unwrap()
}

pub fn zip(names: &[&str]) -> Vec<u8> {
    let mut writer = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (value, name) in names.iter().enumerate() {
        writer.start_file(*name, SimpleFileOptions::default()).unwrap();
        writer.write_all(&pixel(value as u8)).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

/// A MATLAB file of level 4, and two of level 5, plain and compressed. Each has a 4×6 array of bytes.
pub fn mats() -> [Vec<u8>; 3] {
    let words =
        |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
    let level_4 = [&words(&[50, 4, 6, 0, 2])[..], b"a\0", &[9; 24]].concat();
    // The matrix, its flags, its shape, its name and its values.
    let tags = [14, 72, 6, 8, 9, 0, 5, 8, 4, 6, 0x1_0001, b'a'.into(), 2, 24];
    let matrix = [&words(&tags)[..], &[9; 24]].concat();
    let (head, packed) = ([&[b' '; 124][..], b"\0\x01IM"].concat(), zlib(&matrix));
    let compressed = [head.clone(), words(&[15, packed.len() as u32]), packed].concat();
    [level_4, [head, matrix].concat(), compressed]
}

fn zlib(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), Default::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// A TIFF for each compression, one in tiles, and a BigTIFF of three pages.
pub fn packed_tiffs() -> Vec<Vec<u8>> {
    let values = [7; 16];
    let lzw =
        weezl::encode::Encoder::with_tiff_size_switch(weezl::BitOrder::Msb, 8).encode(&values);
    let zstandard = [&b"\x28\xb5\x2f\xfd\x20\x10\x81\0\0"[..], &values].concat();
    let jpeg = encoded(&DynamicImage::new_luma8(4, 4), ImageFormat::Jpeg);
    let strips = [
        (4, 1, b"\xf0\x01\x00\x10".into()),
        (5, 8, lzw.unwrap()),
        (7, 8, jpeg),
        (8, 8, zlib(&values)),
        (32773, 8, vec![0xF1, 7]),
        (50000, 8, zstandard),
    ];
    let packed = |(method, bits, strip): (u16, u16, Vec<u8>)| {
        tiff((4, 4), &[(BITS, &[bits]), (PHOTOMETRIC, &[1]), (COMPRESSION, &[method])], &[&strip])
    };
    let tiles: [(u16, &[u16]); 4] =
        [(BITS, &[8]), (PHOTOMETRIC, &[1]), (TILE_WIDTH, &[4]), (TILE_HEIGHT, &[4])];
    let mut pages = Cursor::new(Vec::new());
    let mut encoder = tiff::encoder::TiffEncoder::new_big(&mut pages).unwrap();
    for _ in 0..3 {
        encoder.write_image::<tiff::encoder::colortype::Gray8>(4, 4, &values).unwrap();
    }
    let others = [tiff((3, 6), &tiles, &[&values, &values]), pages.into_inner()];
    strips.into_iter().map(packed).chain(others).collect()
}
