//! Damaged files give an error or a result, never a panic or a hang.
//!
//! The readers turn a panic into an error, so that it costs a user one file. Here a hook counts it.
//! With `FUZZ_SEEDS` set, the intact files are also written to that folder for the fuzz targets.

use std::cell::Cell;
use std::panic;
use std::path::Path;
use std::sync::Once;

use image::ImageFormat;
use ocdl_data::{CodedImage, decode_dictionary, encode_dictionary, fuzzing};
use ocdl_math::{Dictionary, Shape};

use crate::datasets::{TABLES, chunks, edfs, mat_with_a_struct, zarrs};
use crate::files::{COMMON, encoded, gradient, mats, npy, packed_tiffs, tar, tiffs, zip};

thread_local! {
    static HAS_PANICKED: Cell<bool> = const { Cell::new(false) };
}

/// What `accepts` says of `file`. It fails on any panic, also on one that was caught.
fn without_panic(file: &[u8], accepts: impl Fn(&[u8]) -> bool) -> bool {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            HAS_PANICKED.set(true);
            report(info);
        }));
    });
    let is_accepted = accepts(file);
    assert!(!HAS_PANICKED.take(), "a caught panic on {}", file.escape_ascii());
    is_accepted
}

/// Every truncation, then seeded changes of a few bytes. Returns how many `accepts` refused.
fn refusals(file: &[u8], accepts: impl Fn(&[u8]) -> bool) -> usize {
    assert!(without_panic(file, &accepts), "refused intact: {}", file.escape_ascii());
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
    let truncated = (0..file.len()).map(|len| file[..len].to_vec());
    truncated.chain(mutated).filter(|bytes| !without_panic(bytes, &accepts)).count()
}

/// Mutates the `files` of the fuzz `target` whose entry point is `accepts`.
fn mutate(target: &str, files: impl IntoIterator<Item = Vec<u8>>, accepts: fn(&[u8]) -> bool) {
    for (number, file) in files.into_iter().enumerate() {
        if let Some(folder) = std::env::var_os("FUZZ_SEEDS") {
            std::fs::write(Path::new(&folder).join(format!("{target}/{number}")), &file).unwrap();
        }
        // Most of the ways to damage a table give another table.
        let least = if target == "table" { 100 } else { file.len() / 2 };
        assert!(refusals(&file, accepts) > least, "{target} {number}");
    }
}

#[test]
#[should_panic(expected = "a caught panic")]
fn a_caught_panic_is_no_refusal() {
    refusals(b"ab", |bytes| panic::catch_unwind(|| bytes[1]).is_ok());
}

#[test]
fn common_pictures() {
    for file in COMMON.map(|format| encoded(&gradient(), format)) {
        assert!(refusals(&file, fuzzing::image) > file.len() / 2);
    }
    mutate("jpeg", [encoded(&gradient(), ImageFormat::Jpeg)], fuzzing::jpeg);
}

#[test]
fn tiff() {
    let plain = tiffs().into_iter().map(|(file, _)| file);
    mutate("tiff", plain.chain(packed_tiffs()), fuzzing::image);
}

#[test]
fn arrays() {
    let files = [("<f4", false, "(4, 3, 3)"), (">i2", true, "(8, 9)"), ("|u1", false, "(144,)")];
    mutate(
        "npy",
        files.map(|(dtype, order, shape)| npy(dtype, order, shape, &[0x3E; 144])),
        fuzzing::image,
    );
    mutate("mat", mats(), fuzzing::image);
}

#[test]
fn recordings() {
    let wav = |code: u16, channels: u16, bits: u16| {
        let (frame, data) = (channels * bits / 8, [0x3E; 144]);
        let format = [code, channels, 8000, 0, 8000 * frame, 0, frame, bits].map(u16::to_le_bytes);
        let sizes = [36 + data.len(), 16, data.len()].map(|size| (size as u32).to_le_bytes());
        [
            b"RIFF",
            &sizes[0][..],
            b"WAVEfmt ",
            &sizes[1],
            format.as_flattened(),
            b"data",
            &sizes[2],
            &data,
        ]
        .concat()
    };
    mutate("wav", [wav(1, 1, 16), wav(1, 2, 24), wav(3, 2, 32), wav(7, 1, 8)], fuzzing::image);
}

#[test]
fn datasets() {
    mutate("mat", [mat_with_a_struct()], fuzzing::image);
    mutate("edf", edfs(), fuzzing::image);
    mutate("table", TABLES.map(Vec::from), fuzzing::image);
    mutate("zarr", zarrs(), fuzzing::zarr);
    mutate("chunk", chunks(), fuzzing::chunk);
}

#[test]
fn archives() {
    let names = ["a.pgm", "b/c.pgm", "d.pgm"];
    let mut streamed = zip::ZipWriter::new_stream(Vec::new());
    streamed.start_file("a", zip::write::SimpleFileOptions::default().large_file(true)).unwrap();
    std::io::Write::write_all(&mut streamed, &[7; 99]).unwrap();
    let mut long = tar::Builder::new(Vec::new());
    let mut header = tar::Header::new_gnu();
    header.set_size(1);
    long.append_pax_extensions([("mtime", &b"1.5"[..])]).unwrap();
    long.append_data(&mut header, "long/".repeat(30) + "a", &[7][..]).unwrap();
    mutate("tar", [tar(&names), long.into_inner().unwrap()], fuzzing::tar);
    mutate("zip", [zip(&names), streamed.finish().unwrap().into_inner()], fuzzing::zip);
}

#[test]
fn dictionaries_and_codes() {
    let dictionary = Dictionary::random(Shape::new(2, 2, 2, 1).unwrap(), 0);
    let file = encode_dictionary(&dictionary);
    assert!(
        refusals(&file, |bytes| decode_dictionary(bytes.to_vec().into(), None).is_ok())
            >= file.len()
    );
    let file = crate::arrays::codes_file();
    let accepts = |bytes: &[u8]| {
        CodedImage::decode_all(bytes, 2).and_then(|all| all[0].image(&dictionary)).is_ok()
    };
    assert!(refusals(&file, accepts) >= file.len());
}
