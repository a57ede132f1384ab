//! A zip, by its directory or by its members' own headers.

#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    ocdl_data::fuzzing::zip(file);
});
