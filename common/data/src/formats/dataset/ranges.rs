//! Reading many ranges of one file in few requests.

use std::ops::Range;

use super::Block;
use crate::formats::format::Opened;
use crate::reading::damaged;
use crate::store::Source;

/// Ranges that lie no further apart are read as one.
const GAP: u64 = 16 << 10;
/// They are read side by side, up to about so many bytes and so many ranges at a time.
const AT_ONCE: (u64, usize) = (32 << 20, 1 << 16);

/// Gives the bytes of each of these `ranges` to `visit`, in their order.
pub(crate) fn read_each(
    file: &dyn Source,
    ranges: impl Iterator<Item = Range<u64>>,
    mut visit: impl FnMut(&[u8]) -> Opened<()>,
) -> Opened<()> {
    let mut ranges = ranges.peekable();
    while ranges.peek().is_some() {
        let (mut joined, mut parts, mut bytes) = (Vec::<Range<u64>>::new(), Vec::new(), 0);
        while let Some(own) = ranges.next_if(|_| bytes < AT_ONCE.0 && parts.len() < AT_ONCE.1) {
            match joined
                .last_mut()
                .filter(|last| own.start.checked_sub(last.end).is_some_and(|gap| gap <= GAP))
            {
                Some(last) => bytes += own.end - std::mem::replace(&mut last.end, own.end),
                None => {
                    bytes += own.end - own.start;
                    joined.push(own.clone());
                }
            }
            parts.push((joined.len() - 1, own));
        }
        let found = file.read_ranges(&joined).map_err(damaged)?;
        for (index, own) in parts {
            let [start, end] = [own.start, own.end].map(|at| (at - joined[index].start) as usize);
            visit(&found[index][start..end])?;
        }
    }
    Ok(())
}

/// A `block` of a `whole` array whose values have `size` bytes, and follow one another from `start`
/// on. The file must be known to hold them.
pub(crate) fn read_block(
    file: &dyn Source,
    (start, size): (u64, usize),
    whole: &Block,
    block: &Block,
) -> Opened<Vec<u8>> {
    let (place, mut values) =
        (|at| start + at * size as u64, Vec::with_capacity(block.values() as usize * size));
    let runs = block.runs_in(whole).map(|run| place(run.start)..place(run.end));
    read_each(file, runs, |run| {
        values.extend_from_slice(run);
        Ok(())
    })?;
    Ok(values)
}
