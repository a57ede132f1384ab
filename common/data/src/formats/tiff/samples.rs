//! From a page's strips or tiles to its samples: unpacked, unpredicted and interleaved.

use super::page::Page;
use crate::ImageError;
use crate::array::Kind;
use crate::reading::{undecodable, zeroed};

/// The samples of `pages`, which are alike, as little-endian elements. Each page gives some of a
/// pixel's channels. `data` is the file from `start` on. Sparse tiles are left as `blank`.
pub(super) fn read(
    pages: &[Page],
    (data, start): (&[u8], u64),
    blank: &[u8],
) -> Result<Vec<u8>, ImageError> {
    let first = &pages[0];
    let (size, step) = (first.element.size(), first.samples * pages.len());
    let mut image = zeroed::<u8>(first.height * first.width * step * size)?;
    for (number, page) in pages.iter().enumerate() {
        let ((down, across), (rows, columns)) = (page.grid(), page.chunk_size);
        let pixel = page.samples / page.planes() * size;
        let mut packed = zeroed::<u8>(page.rows_in(0) * page.row_bytes())?;
        let mut line = zeroed::<u8>(columns * pixel)?;
        for (index, place) in page.places().enumerate() {
            let packed = &mut packed[..page.rows_in(index) * page.row_bytes()];
            if place.is_empty() {
                line.chunks_exact_mut(size).for_each(|value| value.copy_from_slice(blank));
            } else {
                let chunk = data.get((place.start - start) as usize..(place.end - start) as usize);
                let chunk =
                    chunk.ok_or_else(|| undecodable("truncated: a strip or tile is missing"))?;
                page.codec.decompress(chunk, page.chunk_size, packed, page.row_bytes())?;
            }
            let (top, left) = (index / across % down * rows, index % across * columns);
            let channel = number * page.samples + index / (down * across);
            for (row, packed) in packed.chunks_exact_mut(page.row_bytes()).enumerate() {
                if !place.is_empty() {
                    unpack(page, packed, &mut line, pixel / size)?;
                }
                let visible = &line[..columns.min(page.width - left) * pixel];
                let target =
                    &mut image[(((top + row) * page.width + left) * step + channel) * size..];
                if pixel == step * size {
                    target[..visible.len()].copy_from_slice(visible);
                } else {
                    let pairs = target.chunks_mut(step * size).zip(visible.chunks_exact(pixel));
                    pairs.for_each(|(target, source)| target[..pixel].copy_from_slice(source));
                }
            }
        }
    }
    Ok(image)
}

/// Turns a `packed` row, with `step` samples in a pixel, into elements.
fn unpack(page: &Page, packed: &mut [u8], line: &mut [u8], step: usize) -> Result<(), ImageError> {
    let size = page.element.size();
    if page.predictor == 3 && page.element.kind() == Kind::Float {
        // The row holds all the highest bytes, then all the next, and so on, as differences.
        accumulate::<1>(packed, step, 8);
        for (byte, plane) in packed.chunks_exact(line.len() / size).rev().enumerate() {
            line.chunks_exact_mut(size).zip(plane).for_each(|(value, &v)| value[byte] = v);
        }
        return Ok(());
    }
    if page.bits == 8 * size {
        line.copy_from_slice(packed);
        if page.is_big_endian && size > 1 {
            line.chunks_exact_mut(size).for_each(<[u8]>::reverse);
        }
    } else if page.bits == 1 {
        for (values, byte) in line.chunks_mut(8).zip(&*packed) {
            values.iter_mut().enumerate().for_each(|(bit, value)| *value = byte >> (7 - bit) & 1);
        }
    } else {
        // Other depths are packed from the high end, whatever the byte order.
        for (index, value) in line.chunks_exact_mut(size).enumerate() {
            let bit = index * page.bits;
            let byte = |offset: usize| packed.get(bit / 8 + offset).copied().unwrap_or(0);
            let window = u32::from_be_bytes([byte(0), byte(1), byte(2), 0]);
            value.copy_from_slice(&(window << (bit % 8) >> (32 - page.bits)).to_le_bytes()[..size]);
        }
    }
    match (page.predictor, size) {
        (1, _) => {}
        (2, 1) => accumulate::<1>(line, step, page.bits),
        (2, 2) => accumulate::<2>(line, step, page.bits),
        (2, 4) => accumulate::<4>(line, step, page.bits),
        (2, _) => accumulate::<8>(line, step, page.bits),
        (other, _) => {
            return Err(undecodable(format!("predictor {other} does not fit its samples")));
        }
    }
    Ok(())
}

/// Adds to each number the one `step` before it, modulo 2 to the `bits`.
fn accumulate<const SIZE: usize>(line: &mut [u8], step: usize, bits: usize) {
    let widen = |word: [u8; SIZE]| {
        let mut wide = [0; 8];
        wide[..SIZE].copy_from_slice(&word);
        u64::from_le_bytes(wide)
    };
    let (words, _) = line.as_chunks_mut::<SIZE>();
    for index in step..words.len() {
        let sum = widen(words[index]).wrapping_add(widen(words[index - step]));
        words[index].copy_from_slice(&(sum & u64::MAX >> (64 - bits)).to_le_bytes()[..SIZE]);
    }
}
