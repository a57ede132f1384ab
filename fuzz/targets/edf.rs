//! An EDF or BDF file.

#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    if file.starts_with(b"0       ") || file.starts_with(b"\xffBIOSEMI") {
        ocdl_data::fuzzing::image(file);
    }
});
