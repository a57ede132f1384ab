//! Putting back the bytes or the bits of values, which were sorted by their places to pack better.

/// Undoes the shuffle of values of `size` bytes. Any bytes after the last whole value stay.
pub(crate) fn unshuffle(shuffled: &[u8], size: usize) -> Vec<u8> {
    let (mut bytes, count) = (shuffled.to_vec(), shuffled.len() / size.max(1));
    for (place, plane) in
        shuffled.chunks_exact(count.max(1)).take(size.min(count * size)).enumerate()
    {
        bytes[place..].iter_mut().step_by(size).zip(plane).for_each(|(own, &byte)| *own = byte);
    }
    bytes
}

/// The same for bits, of values whose number is a multiple of eight.
pub(super) fn unshuffle_bits(shuffled: &[u8], size: usize) -> Vec<u8> {
    let (mut bytes, row) = (shuffled.to_vec(), shuffled.len() / size / 8);
    for place in 0..size {
        for group in 0..row {
            let square = std::array::from_fn(|bit| shuffled[(8 * place + bit) * row + group]);
            for (value, byte) in transposed(square).into_iter().enumerate() {
                bytes[(8 * group + value) * size + place] = byte;
            }
        }
    }
    bytes
}

/// Bit `j` of byte `i` becomes bit `i` of byte `j`, by swapping ever larger squares.
fn transposed(square: [u8; 8]) -> [u8; 8] {
    let swaps = [(7, 0x00AA_00AA_00AA_00AA), (14, 0x0000_CCCC_0000_CCCC), (28, 0xF0F0_F0F0)];
    let swap = |bits: u64, (shift, mask): (u32, u64)| {
        let differing = (bits ^ bits >> shift) & mask;
        bits ^ differing ^ differing << shift
    };
    swaps.into_iter().fold(u64::from_le_bytes(square), swap).to_le_bytes()
}

/// Undoes HDF5's Bitshuffle, whose blocks are packed one by one.
pub(super) fn unpack_blocks(
    packed: &[u8],
    size: usize,
    limit: usize,
    unpack: fn(&[u8], usize) -> Option<Vec<u8>>,
) -> Option<Vec<u8>> {
    let (len, rest) = packed.split_first_chunk()?;
    let (block, mut rest) = rest.split_first_chunk()?;
    let (len, block) = (u64::from_be_bytes(*len) as usize, u32::from_be_bytes(*block) as usize);
    (len <= limit && block > 0 && block.is_multiple_of(8 * size)).then_some(())?;
    let (mut bytes, in_blocks) = (Vec::new(), len - len % (8 * size));
    while bytes.len() < in_blocks {
        let own = block.min(in_blocks - bytes.len());
        let packed_len = u32::from_be_bytes(rest.split_off(..4)?.try_into().ok()?) as usize;
        let shuffled = unpack(rest.split_off(..packed_len)?, own).filter(|all| all.len() == own)?;
        bytes.append(&mut unshuffle_bits(&shuffled, size));
    }
    bytes.extend_from_slice(rest.get(..len - in_blocks)?);
    Some(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_byte_and_each_bit_returns_to_its_value() {
        let (size, count) = (3, 16);
        let values: Vec<u8> = (0..size * count).map(|at| (at * at + 7) as u8).collect();
        let by_bytes: Vec<u8> =
            (0..size * count).map(|at| values[at % count * size + at / count]).collect();
        assert_eq!(unshuffle(&[&by_bytes[..], &[9]].concat(), size), [&values[..], &[9]].concat());
        let bit = |at: usize| values[at % count * size + at / count / 8] >> (at / count % 8) & 1;
        let by_bits: Vec<u8> =
            (0..size * count).map(|byte| (0..8).map(|at| bit(8 * byte + at) << at).sum()).collect();
        assert_eq!(unshuffle_bits(&by_bits, size), values);
    }
}
