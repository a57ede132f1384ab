//! A tar, also with its checksums mended, since few changes would get past them.

#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    ocdl_data::fuzzing::tar(file);
    let mut mended = file.to_vec();
    for block in mended.chunks_exact_mut(512).filter(|block| block[257..].starts_with(b"ustar")) {
        let mut header = tar::Header::from_byte_slice(block).clone();
        header.set_cksum();
        block.copy_from_slice(header.as_bytes());
    }
    ocdl_data::fuzzing::tar(&mended);
});
