//! A table of text.

#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    if file.is_ascii() && !file.starts_with(b"P") {
        ocdl_data::fuzzing::image(file);
    }
});
