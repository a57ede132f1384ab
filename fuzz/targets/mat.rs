//! A MATLAB file.

#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    if image::guess_format(file).is_err() && !file.starts_with(b"\x93NUMPY") {
        ocdl_data::fuzzing::image(file);
    }
});
