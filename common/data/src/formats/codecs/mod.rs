//! The ways in which chunks of arrays are packed. Each is undone within a limit on what it gives.

mod blosc;
mod lz;
mod shuffle;

use std::io::Read;

use flate2::bufread::{MultiGzDecoder, ZlibDecoder};
use ruzstd::decoding::StreamingDecoder;

pub(super) use self::shuffle::unshuffle;
use super::format::Opened;
use crate::reading::undecodable;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Packer {
    Gzip,
    Zlib,
    Zstandard,
    /// A block, after its unpacked length.
    Lz4,
    Lzf,
    Blosc,
    /// HDF5's Bitshuffle, for values of so many bytes, whose blocks have Zstandard or else LZ4.
    Bitshuffle {
        size: usize,
        has_zstandard: bool,
    },
}

impl Packer {
    pub fn unpack(self, packed: &[u8], limit: usize) -> Opened<Vec<u8>> {
        let unpacked = match self {
            Self::Gzip => within(MultiGzDecoder::new(packed), limit),
            Self::Zlib => within(ZlibDecoder::new(packed), limit),
            Self::Zstandard => zstandard(packed, limit),
            Self::Lz4 => packed.split_first_chunk().and_then(|(len, block)| {
                lz4(block, Some(u32::from_le_bytes(*len) as usize).filter(|&len| len <= limit)?)
            }),
            Self::Lzf => lz::lzf(packed, limit),
            Self::Blosc => blosc::unpack(packed, limit),
            Self::Bitshuffle { size, has_zstandard } => shuffle::unpack_blocks(
                packed,
                size,
                limit,
                if has_zstandard { zstandard } else { lz4 },
            ),
        };
        unpacked.ok_or_else(|| undecodable("a chunk is damaged"))
    }
}

fn within(stream: impl Read, limit: usize) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    (stream.take(limit as u64 + 1).read_to_end(&mut bytes).ok()? <= limit).then_some(bytes)
}

fn zstandard(packed: &[u8], limit: usize) -> Option<Vec<u8>> {
    let mut stream = StreamingDecoder::new(packed).ok()?;
    let bytes = within(&mut stream, limit)?;
    let stated = stream.decoder.get_checksum_from_data();
    (stated.is_none() || stated == stream.decoder.get_calculated_checksum()).then_some(bytes)
}

fn lz4(packed: &[u8], limit: usize) -> Option<Vec<u8>> {
    lz4_flex::block::decompress(packed, limit).ok()
}
