//! LZF, which h5py offers, and BloscLZ, which has the same codes with longer matches.

/// The distance from which BloscLZ takes two more bytes.
const FAR: usize = 8191;

pub(super) fn lzf(packed: &[u8], limit: usize) -> Option<Vec<u8>> {
    unpack(packed, limit, false)
}

pub(super) fn blosclz(packed: &[u8], limit: usize) -> Option<Vec<u8>> {
    unpack(packed, limit, true)
}

fn unpack(mut packed: &[u8], limit: usize, is_blosc: bool) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    let next = |packed: &mut &[u8]| packed.split_off_first().map(|&byte| usize::from(byte));
    while let Some(code) = next(&mut packed) {
        // The first is always of literals, and BloscLZ keeps its version in the other bits.
        let (mut len, low) = (if bytes.is_empty() && is_blosc { 0 } else { code >> 5 }, code & 31);
        if len == 0 {
            bytes.extend_from_slice(packed.split_off(..=low)?);
        } else {
            let mut has_more = len == 7;
            while has_more {
                let more = next(&mut packed)?;
                (len, has_more) = (len + more, is_blosc && more == 255);
            }
            let mut distance = low << 8 | next(&mut packed)?;
            if is_blosc && distance == FAR {
                distance += next(&mut packed)? << 8 | next(&mut packed)?;
            }
            let (start, end) = (bytes.len().checked_sub(distance + 1)?, bytes.len() + len + 2);
            // A match may reach into what it adds.
            while bytes.len() < end && bytes.len() <= limit {
                bytes.extend_from_within(
                    start..start + (bytes.len() - start).min(end - bytes.len()),
                );
            }
        }
        (bytes.len() <= limit).then_some(())?;
    }
    Some(bytes)
}
