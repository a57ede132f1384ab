//! The walk over a JPEG's markers.

#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    ocdl_data::fuzzing::jpeg(file);
});
