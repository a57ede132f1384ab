//! Damaged files give an error or a result, never a panic or a hang.

use ocdl_data::{Codes, ImageFile, Limits, Reading, decode_dictionary, encode_dictionary};
use ocdl_math::{Dictionary, Shape};

use crate::files::{COMMON, encoded, gradient, npy, tiffs};

/// Every truncation, then seeded changes of a few bytes. Returns how many `accepts` refused.
fn refusals(file: &[u8], accepts: impl Fn(&[u8]) -> bool) -> usize {
    assert!(accepts(file));
    let mut rng = fastrand::Rng::with_seed(file.len() as u64);
    let mutated = (0..600).map(|_| {
        let mut bytes = file.to_vec();
        for _ in 0..rng.usize(1..5) {
            let index =
                if rng.bool() { rng.usize(..file.len()) } else { rng.usize(..file.len().min(64)) };
            bytes[index] = [0, 0xFF, b'9', rng.u8(..)][rng.usize(..4)];
        }
        bytes
    });
    (0..file.len())
        .map(|len| file[..len].to_vec())
        .chain(mutated)
        .filter(|bytes| !accepts(bytes))
        .count()
}

#[test]
fn images() {
    let reading =
        Reading { limits: Limits { max_pixels: 100_000, ..Limits::default() }, white_level: None };
    let accepts = |bytes: &[u8]| {
        let raster = ImageFile::open(bytes.to_vec().into(), reading).and_then(ImageFile::decode);
        raster.is_ok_and(|raster| !raster.signal(1).is_empty())
    };
    let common = COMMON.map(|format| encoded(&gradient(), format));
    let array = npy("<f4", false, "(4, 3, 3)", &[0x3E; 144]);
    // A MATLAB file of level 4, with a 4×6 array of bytes called `a`.
    let matlab =
        [&[50u32, 4, 6, 0, 2].map(u32::to_le_bytes).concat()[..], b"a\0", &[9; 24]].concat();
    let tiffs = tiffs().into_iter().map(|(file, _)| file);
    for file in common.into_iter().chain(tiffs).chain([array, matlab]) {
        assert!(refusals(&file, accepts) > file.len() / 2);
    }
}

#[test]
fn dictionaries_and_codes() {
    let dictionary = Dictionary::random(Shape::new(2, 2, 2, 1).unwrap(), 0);
    let file = encode_dictionary(&dictionary);
    assert!(refusals(&file, |bytes| decode_dictionary(bytes).is_ok()) >= file.len());
    let file = crate::arrays::codes().encode();
    let accepts =
        |bytes: &[u8]| Codes::decode(bytes, 2).and_then(|codes| codes.image(&dictionary)).is_ok();
    assert!(refusals(&file, accepts) >= file.len());
}
