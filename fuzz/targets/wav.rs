//! A WAV file.

#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    if file.get(8..12) == Some(b"WAVE") {
        ocdl_data::fuzzing::image(file);
    }
});
