//! A TIFF, as a picture and as a stack.

#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    if file.starts_with(b"II") || file.starts_with(b"MM") {
        ocdl_data::fuzzing::image(file);
    }
});
