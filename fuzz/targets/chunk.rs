//! A chunk of an array, in one of the codecs that ocdl undoes itself.

#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    ocdl_data::fuzzing::chunk(file);
});
