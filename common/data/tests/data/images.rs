use image::metadata::Orientation;
use image::{DynamicImage, GrayImage, ImageBuffer, ImageFormat, LumaA};
use ndarray::{Array3, s};
use ocdl_data::{ImageError, ImageFile, Note, OutputFormat, Raster, Writer};
use ocdl_math::Region;
use ocdl_settings::{Limits, Reading};

use crate::files::*;

fn assert_close(found: &Array3<f32>, expected: impl IntoIterator<Item = f32>, tolerance: f32) {
    let expected: Vec<f32> = expected.into_iter().collect();
    assert_eq!(found.len(), expected.len());
    assert!(
        found.iter().zip(&expected).all(|(a, b)| (a - b).abs() <= tolerance),
        "{found} {expected:?}"
    );
}

#[test]
fn common_formats_give_their_pixels_and_our_grey() {
    let expected = gradient().into_rgb32f().into_raw();
    for format in COMMON {
        let raster = read(&encoded(&gradient(), format)).unwrap();
        let tolerance = if format == ImageFormat::Jpeg { 0.05 } else { 1e-6 };
        assert_eq!((raster.size(), raster.notes().count()), ((12, 20), 0), "{format:?}");
        assert_close(&raster.signal(3), expected.clone(), tolerance);
        let grey = expected.chunks(3).map(|p| 0.299 * p[0] + 0.587 * p[1] + 0.114 * p[2]);
        assert_close(&raster.signal(1), grey, tolerance);
    }
}

#[test]
fn every_kind_of_tiff_gives_its_values() {
    for (file, expected) in tiffs() {
        let raster = read(&file).unwrap();
        assert_close(&raster.signal(raster.channels()), expected, 1e-7);
    }
}

#[test]
fn all_orientations_are_applied_to_whole_images_and_to_regions() {
    let stored: Vec<u8> = (0..12).collect();
    for exif in 1..=8 {
        let file =
            tiff((3, 4), &[(BITS, &[8]), (PHOTOMETRIC, &[1]), (ORIENTATION, &[exif])], &[&stored]);
        let mut expected = DynamicImage::from(GrayImage::from_raw(4, 3, stored.clone()).unwrap());
        expected.apply_orientation(Orientation::from_exif(exif as u8).unwrap());
        let raster = read(&file).unwrap();
        assert_eq!(raster.size(), (expected.height() as usize, expected.width() as usize));
        assert_close(
            &raster.signal(1),
            expected.as_bytes().iter().map(|&v| f32::from(v) / 255.0),
            0.0,
        );
        let region = Region { top: 1, left: 0, height: 2, width: 2 };
        assert_eq!(raster.region(region, 1), raster.signal(1).slice(s![1..3, ..2, ..]));
    }
}

#[test]
fn a_jpeg_is_turned_by_its_exif_and_refused_when_cut_even_after_a_thumbnail() {
    let exif =
        [&b"Exif\0\0"[..], &tiff((1, 1), &[(ORIENTATION, &[6])], &[b"\xFF\xD8\xFF\xD9"])].concat();
    let plain = encoded(&gradient(), ImageFormat::Jpeg);
    let file =
        [&plain[..2], b"\xFF\xE1", &(exif.len() as u16 + 2).to_be_bytes(), &exif, &plain[2..]]
            .concat();
    assert_eq!(read(&[&file, &b"a trailer"[..]].concat()).unwrap().size(), (20, 12));
    assert!((0..file.len()).all(|len| read(&file[..len]).is_err()));
}

#[test]
fn sixteen_bits_are_kept_and_transparent_pixels_are_missing() {
    let image =
        ImageBuffer::<LumaA<u16>, _>::from_raw(3, 1, vec![40001, 65535, 40002, 1, 9, 0]).unwrap();
    let raster = read(&encoded(&image.into(), ImageFormat::Png)).unwrap();
    let signal = raster.signal(1);
    assert_eq!([signal[[0, 0, 0]], signal[[0, 1, 0]]], [40001.0 / 65535.0, 40002.0 / 65535.0]);
    assert!(signal[[0, 2, 0]].is_nan());
    assert_eq!(raster.opaque_region(Region::whole((1, 3)), 1)[[0, 2, 0]], 9.0 / 65535.0);
}

#[test]
fn further_pages_and_unusual_scales_are_noted() {
    let mut pages = std::io::Cursor::new(Vec::new());
    let mut encoder = tiff::encoder::TiffEncoder::new(&mut pages).unwrap();
    (0..2)
        .for_each(|_| encoder.write_image::<tiff::encoder::colortype::Gray8>(1, 1, &[9]).unwrap());
    let mut frames = Vec::new();
    let frame = image::Frame::new(gradient().into_rgba8());
    image::codecs::gif::GifEncoder::new(&mut frames).encode_frames([frame.clone(), frame]).unwrap();
    let cases = [
        (pages.into_inner(), Note::MorePages),
        (frames, Note::MorePages),
        (b"P5 1 1 255 aP5 1 1 255 b".to_vec(), Note::MorePages),
        (npy("<u2", false, "(2, 2)", &4095u16.to_le_bytes().repeat(4)), Note::Dim),
        (npy("<u2", false, "(40, 50)", &[&[255; 2][..], &[9; 3998]].concat()), Note::Dim),
        (npy("<i2", false, "(2, 2)", &255i16.to_le_bytes().repeat(4)), Note::Dim),
        (npy(">f8", false, "(2, 2)", &3000f64.to_be_bytes().repeat(4)), Note::Bright),
        (npy("|u1", false, "(2, 20)", &[9; 40]), Note::Strip),
    ];
    let notes = |file: &[u8]| {
        read(file).unwrap().notes_for(ocdl_math::Shape::new(1, 2, 2, 1).unwrap(), true)
    };
    for (file, note) in cases {
        assert_eq!(notes(&file).collect::<Vec<_>>(), [note]);
    }
    let signal = npy(">f8", false, "(4,)", &3000f64.to_be_bytes().repeat(4));
    assert_eq!(notes(&signal).count(), 0, "a signal may have any unit");
}

#[test]
fn limits_are_checked_on_the_header() {
    let file = encoded(&gradient(), ImageFormat::Png);
    let open = |max_bytes, max_pixels| {
        let reading = Reading { limits: Limits { max_bytes, max_pixels }, ..Reading::default() };
        ImageFile::open(file.clone().into(), reading, &Default::default())
    };
    assert!(open(file.len() as u64, 240).is_ok());
    assert!(matches!(open(file.len() as u64, 239), Err(ImageError::TooManyPixels(12, 20, 239))));
    assert!(matches!(open(10, 240), Err(ImageError::TooManyBytes(..))));
}

#[test]
fn written_images_read_back_at_their_depth() {
    let cases = [
        ("|u1", None, "png tif npy webp bmp ppm", 0.51 / 255.0),
        ("|u1", None, "jpg", 0.03),
        ("<u2", Some(4095.0), "png tif", 0.51 / 4095.0),
        ("<f4", Some(1024.0), "tif npy", 0.0),
    ];
    for (dtype, white_level, extensions, tolerance) in cases {
        for (extension, channels) in extensions.split(' ').flat_map(|e| [(e, 1), (e, 3)]) {
            let open = |file: Vec<u8>| {
                let reading = Reading { white_level, ..Reading::default() };
                ImageFile::open(file.into(), reading, &Default::default())
                    .unwrap()
                    .decode_exactly(0)
                    .unwrap()
            };
            let (_, original) = open(npy(dtype, false, &format!("(5, 7, {channels})"), &[0; 420]));
            let image = Array3::from_shape_fn((5, 7, channels), |(i, j, c)| {
                (i + 2 * j + 5 * c) as f32 / 37.0
            });
            let mut writer = Writer::new(OutputFormat::of(extension).unwrap(), None);
            writer.push(&original, &Raster::of_values(image.clone())).unwrap();
            assert_close(&open(writer.finish().unwrap()).0.signal(channels), image, tolerance);
        }
    }
}

#[test]
fn planar_tiles_that_overhang_the_image_are_cropped() {
    let value = |i: usize, j: usize, c: usize| (5 * i + 3 * j + 40 * c) as u8;
    let tile = |t: usize| {
        (0..256).map(|k| value(t / 2 % 2 * 16 + k / 16, t % 2 * 16 + k % 16, t / 4)).collect()
    };
    let tiles: Vec<Vec<u8>> = (0..12).map(tile).collect();
    let tags: [(u16, &[u16]); 6] = [
        (BITS, &[8; 3]),
        (PHOTOMETRIC, &[2]),
        (SAMPLES, &[3]),
        (PLANAR, &[2]),
        (TILE_WIDTH, &[16]),
        (TILE_HEIGHT, &[16]),
    ];
    let file = tiff((20, 19), &tags, &tiles.iter().map(Vec::as_slice).collect::<Vec<_>>());
    let expected =
        Array3::from_shape_fn((20, 19, 3), |(i, j, c)| f32::from(value(i, j, c)) / 255.0);
    assert_eq!(read(&file).unwrap().signal(3), expected);
}

#[test]
fn jpegs_of_one_scan_or_several_give_their_pixels_with_any_subsampling() {
    use jpeg_encoder::{ColorType, Encoder, SamplingFactor};
    let mut rng = fastrand::Rng::with_seed(0);
    for sampling in [SamplingFactor::F_1_1, SamplingFactor::F_2_1, SamplingFactor::F_2_2] {
        for (colour, step) in
            [(ColorType::Rgb, 3), (ColorType::Cmyk, 4), (ColorType::CmykAsYcck, 4)]
        {
            let (height, width) = (rng.usize(1..70), rng.usize(1..70));
            let shade = |(i, j, c): (usize, usize, usize)| (i + j + 30 * c) as u8;
            let pixels = Array3::from_shape_fn((height, width, step), shade);
            let expected = Array3::from_shape_fn((height, width, 3), |(i, j, c)| {
                let level = |c| f32::from(pixels[[i, j, c]]) / 255.0;
                if step == 3 { level(c) } else { (1.0 - level(c)) * (1.0 - level(3)) }
            });
            for is_optimised in [false, true] {
                let mut file = Vec::new();
                let mut encoder = Encoder::new(&mut file, 98);
                encoder.set_sampling_factor(sampling);
                encoder.set_optimized_huffman_tables(is_optimised);
                encoder
                    .encode(pixels.as_slice().unwrap(), width as u16, height as u16, colour)
                    .unwrap();
                let scans = file.windows(2).filter(|marker| marker == b"\xFF\xDA").count();
                assert_eq!(scans, if is_optimised { step } else { 1 });
                assert_close(&read(&file).unwrap().signal(3), expected.clone(), 0.025);
            }
        }
    }
}
