//! A checkpoint without its checksum.

#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    ocdl_coordinator::fuzzing::checkpoint(file);
});
