//! Writers that share no code with the readers under test.

use std::io::Cursor;

use image::{DynamicImage, ImageFormat, RgbImage};
use ocdl_data::{ImageError, ImageFile, Raster, Reading};

pub fn read(bytes: &[u8]) -> Result<Raster, ImageError> {
    ImageFile::open(bytes.to_vec().into(), Reading::default())?.decode()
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
