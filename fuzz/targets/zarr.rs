//! A Zarr store, with its objects in one file.

#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    ocdl_data::fuzzing::zarr(file);
});
