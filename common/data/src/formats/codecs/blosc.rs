//! Blosc's first format: blocks that are shuffled, perhaps split by byte, and packed with another
//! codec.

use super::shuffle::{unshuffle, unshuffle_bits};
use super::{Packer, lz, lz4, zstandard};

const HEADER: usize = 16;
const SHUFFLED: u8 = 0x01;
const COPIED: u8 = 0x02;
const BITS_SHUFFLED: u8 = 0x04;
const UNSPLIT: u8 = 0x10;
/// A block is split only if its values have no more bytes than this, and are at least so many.
const SPLIT: (usize, usize) = (16, 128);

pub(super) fn unpack(packed: &[u8], limit: usize) -> Option<Vec<u8>> {
    let word = |at: usize| Some(u32::from_le_bytes(*packed.get(at..)?.first_chunk()?) as usize);
    let &[1..=2, _, flags, size @ 1..=255] = packed.first_chunk()? else { return None };
    let (size, len, block) = (usize::from(size), word(4)?, word(8)?);
    (len <= limit && block > 0 && word(12)? == packed.len()).then_some(())?;
    if flags & COPIED != 0 {
        return Some(packed.get(HEADER..HEADER + len)?.to_vec());
    }
    let codec = match flags >> 5 {
        0 => lz::blosclz,
        1 => lz4,
        3 => |packed: &[u8], limit| Packer::Zlib.unpack(packed, limit).ok(),
        4 => zstandard,
        _ => return None,
    };
    let mut bytes = Vec::new();
    for index in 0..len.div_ceil(block) {
        let (own, mut at) = (block.min(len - bytes.len()), word(HEADER + 4 * index)?);
        let is_split =
            flags & UNSPLIT == 0 && own == block && size <= SPLIT.0 && own / size >= SPLIT.1;
        let (streams, mut shuffled) = (if is_split { size } else { 1 }, Vec::new());
        for _ in 0..streams {
            let stream = packed.get(at + 4..)?.get(..word(at)?)?;
            match stream.len() == own / streams {
                true => shuffled.extend_from_slice(stream),
                false => shuffled.append(&mut codec(stream, own / streams)?),
            }
            at += 4 + stream.len();
        }
        (shuffled.len() == own).then_some(())?;
        bytes.append(&mut match flags {
            _ if flags & SHUFFLED != 0 => unshuffle(&shuffled, size),
            _ if flags & BITS_SHUFFLED != 0 && (own / size).is_multiple_of(8) => {
                unshuffle_bits(&shuffled, size)
            }
            _ => shuffled,
        });
    }
    Some(bytes)
}
