//! The check that the JPEG decoder does not make: it fills a truncated picture with grey.

use super::{ImageError, undecodable};

/// Walks the markers to the end of the image. Segments are skipped by their length, so the end
/// marker of a thumbnail does not count, and whatever follows the real one is ignored.
pub(super) fn check(bytes: &[u8], pixels: u64) -> Result<(), ImageError> {
    let truncated = || undecodable("truncated: the JPEG data ends early");
    // Each 8×8 block takes at least one bit.
    if pixels / 512 > bytes.len() as u64 {
        return Err(truncated());
    }
    let mut rest = bytes;
    loop {
        rest = &rest[memchr::memchr(0xFF, rest).ok_or_else(truncated)? + 1..];
        match *rest {
            [0xD9, ..] => return Ok(()),
            // Stuffing, padding, and markers without a length.
            [0x00 | 0x01 | 0xD0..=0xD8 | 0xFF, ..] => {}
            [_, high, low, ..] => {
                let len = usize::from(u16::from_be_bytes([high, low]));
                rest = rest.get(1 + len..).ok_or_else(truncated)?;
            }
            _ => return Err(truncated()),
        }
    }
}
