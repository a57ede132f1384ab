//! What the formats with chunks have in common.

use super::Block;
use crate::formats::format::Opened;
use crate::reading::{undecodable, unsuitable, zeroed};

/// A chunk unpacks to no more than this.
pub(crate) const MAX_CHUNK_BYTES: u64 = 1 << 30;
/// One image lies in no more chunks than this.
const MAX_CHUNKS: u64 = 1 << 22;

/// The places of the chunks of this `shape` that a `block` meets, and its values until those are
/// read, which are all the bytes of one `fill` value.
pub(crate) fn begin_block(block: &Block, shape: &[u64], fill: &[u8]) -> Opened<(Block, Vec<u8>)> {
    let grid = block.in_grid(shape);
    if grid.values() > MAX_CHUNKS {
        return Err(unsuitable(format!(
            "one image has over {MAX_CHUNKS} chunks; save larger ones"
        )));
    }
    let mut values = zeroed(block.values() as usize * fill.len())?;
    if fill.iter().any(|&byte| byte != 0) {
        values.chunks_exact_mut(fill.len()).for_each(|own| own.copy_from_slice(fill));
    }
    Ok((grid, values))
}

/// Refuses chunks of this `shape`, whose values have `size` bytes, if they are too large.
pub(crate) fn check_chunk(shape: &[u64], size: usize) -> Opened<()> {
    match shape.iter().fold(size as u64, |all, &len| all.saturating_mul(len)) {
        0 => Err(undecodable("its chunks have no values")),
        1..=MAX_CHUNK_BYTES => Ok(()),
        _ => Err(unsuitable("too large: its chunks exceed the limit of 1 GiB; save smaller ones")),
    }
}
