//! Where the samples of a WAV file end, which its header may get wrong.
//!
//! A writer that cannot seek back states a placeholder, one that dies leaves a stale size, and past
//! 4 GiB some let the size wrap. So a size is believed only if the file ends there, or goes on with a
//! chunk. Otherwise the samples run on to the last chunks, or to the end.

use std::io::{Read, Seek};

use crate::ImageError;
use crate::reading::read_at;

/// The chunks that are known to follow samples, and the tags that players append.
const TRAILERS: [&[u8]; 12] = [
    b"LIST",
    b"cue ",
    b"id3 ",
    b"ID3 ",
    b"smpl",
    b"iXML",
    b"bext",
    b"JUNK",
    b"PEAK",
    b"guan",
    b"_PMX",
    b"APETAGEX",
];
/// Chunks behind samples of no known length are looked for this far from the end.
const TAIL_BYTES: u64 = 1 << 16;
/// A longer chain of chunks is believed without being followed to its end.
const LONGEST_CHAIN: usize = 8;
const ID3V1_BYTES: u64 = 128;

/// Whether `stated` is what writers put for a size that they do not know. Some round it to frames,
/// or subtract their header.
pub(super) fn is_placeholder(stated: u64) -> bool {
    matches!(stated, 0x7FFE_0000..=0x8000_0000 | 0xFFFF_0000..=0xFFFF_FFFF | 0x7FFF_FFFF_FFFF_0000..)
}

/// The end of samples that begin at `start` and are `stated` to have so many bytes, in a file of `len`.
pub(super) fn end(
    source: &mut (impl Read + Seek),
    (start, stated): (u64, u64),
    len: u64,
) -> Result<u64, ImageError> {
    for end in (start.saturating_add(stated)..=len).step_by(1 << 32) {
        // An odd number of bytes should be followed by one more, and is not always.
        for next in [end, end + (end - start) % 2] {
            if next >= len || goes_on_with_chunks(source, next, len)? {
                return Ok(end);
            }
        }
    }
    let first = start.max(len.saturating_sub(TAIL_BYTES));
    let tail = read_at(source, first, TAIL_BYTES)?;
    for at in (0..tail.len()).filter(|&at| is_trailer(&tail[at..])) {
        if is_chain(source, first + at as u64, len)? {
            return Ok(first + at as u64);
        }
    }
    Ok(len)
}

fn is_trailer(bytes: &[u8]) -> bool {
    TRAILERS.iter().any(|name| bytes.starts_with(name))
}

fn goes_on_with_chunks(
    source: &mut (impl Read + Seek),
    at: u64,
    len: u64,
) -> Result<bool, ImageError> {
    let head = read_at(source, at, 8)?;
    let is_tag = matches!(head[..], [b'I', b'D', b'3', 2..=4, 0, ..])
        || head.starts_with(b"TAG") && len - at == ID3V1_BYTES;
    Ok(is_tag || is_trailer(&head) || is_chain(source, at, len)?)
}

/// Whether chunks follow one another from `at` to a known one, or to the end.
fn is_chain(source: &mut (impl Read + Seek), mut at: u64, len: u64) -> Result<bool, ImageError> {
    for _ in 0..LONGEST_CHAIN {
        let head = read_at(source, at, 8)?;
        let (&[id, size], _) = head.as_chunks::<4>() else { return Ok(false) };
        let size = u64::from(u32::from_le_bytes(size));
        if !id.iter().all(|byte| matches!(byte, b' '..=b'~')) || at + 8 + size > len {
            return Ok(false);
        }
        at += 8 + size.next_multiple_of(2);
        if at >= len || is_trailer(&read_at(source, at, 8)?) {
            break;
        }
    }
    Ok(true)
}
