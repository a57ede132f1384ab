//! Cutting the working set into blocks, whose matrices stay small however dense the code is.
//!
//! Members that overlap converge slowly in different blocks. So cuts lie at wide gaps between
//! members, and at other ones in each round.

use super::Entry;

/// The most members of a block.
const MOST: usize = 1536;

/// Cuts sorted `entries` on a grid of so many `columns` into groups of blocks. The filters, which
/// have this `width`, of two blocks in a group do not overlap, and those of one block do not reach
/// round the grid.
pub(super) fn groups(
    mut entries: Vec<Entry>,
    columns: usize,
    width: usize,
    round: usize,
) -> Vec<Vec<Vec<Entry>>> {
    let (count, mut rng) = (entries.len(), fastrand::Rng::with_seed(round as u64));
    let gap_before = |entries: &[Entry], index: usize| match index {
        0 => entries[0].column + columns - entries[count - 1].column,
        _ => entries[index].column - entries[index - 1].column,
    };
    // The jitter chooses among gaps that are about as wide.
    let mut widest = |entries: &[Entry], places: std::ops::Range<usize>| {
        places.max_by_key(|&index| gap_before(entries, index).min(width) * rng.usize(100..150))
    };
    let Some(first) = widest(&entries, 0..count) else { return Vec::new() };
    entries[..first].iter_mut().for_each(|entry| entry.column += columns);
    entries.rotate_left(first);

    let (mut groups, mut start) = (Vec::<Vec<Vec<Entry>>>::new(), 0);
    while start < count {
        let (rest, left) = (&entries[start..], entries[start].column);
        let fitting =
            rest.partition_point(|entry| entry.column + width <= left + columns).min(MOST);
        let end = match start + fitting {
            end if end == count => end,
            end => widest(&entries, start + fitting.div_ceil(2)..end + 1).unwrap_or(end),
        };
        let right = entries[end - 1].column + width;
        let has_room = |group: &&mut Vec<Vec<Entry>>| {
            let last = group.iter().flatten().next_back();
            last.is_some_and(|last| last.column + width <= left)
                && right <= group[0][0].column + columns
        };
        match groups.iter_mut().find(has_room) {
            Some(group) => group.push(entries[start..end].to_vec()),
            None => groups.push(vec![entries[start..end].to_vec()]),
        }
        start = end;
    }
    groups
}

/// How many others one of the sorted `entries` overlaps on average, if filters have this `width`.
pub(super) fn neighbours(entries: &[Entry], width: usize) -> usize {
    let later = |(index, entry): (usize, &Entry)| {
        entries[index + 1..].partition_point(|other| other.column < entry.column + width)
    };
    2 * entries.iter().enumerate().map(later).sum::<usize>() / entries.len().max(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_member_is_in_one_block_and_the_blocks_of_a_group_never_meet() {
        let mut rng = fastrand::Rng::with_seed(0);
        for round in 0..200 {
            let (columns, count) = (rng.usize(1..3000), rng.usize(..6000) >> rng.usize(..12));
            let width = rng.usize(..columns) / rng.usize(1..9) + 1;
            let entry = |filter| Entry { column: rng.usize(..columns), filter, value: 0.0 };
            let mut entries: Vec<_> = (0..count as u32).map(entry).collect();
            entries.sort_by_key(|entry| entry.column);
            let mut found = Vec::new();
            for group in groups(entries.clone(), columns, width, round) {
                let mut touched = vec![false; columns];
                for block in group {
                    assert!(block.len() <= MOST && block.is_sorted_by_key(|own| own.column));
                    for column in block[0].column..block[block.len() - 1].column + width {
                        assert!(!std::mem::replace(&mut touched[column % columns], true));
                    }
                    found.extend(block.iter().map(|own| (own.filter, own.column % columns)));
                }
            }
            found.sort_unstable();
            entries.sort_by_key(|entry| entry.filter);
            assert!(found.into_iter().eq(entries.iter().map(|own| (own.filter, own.column))));
        }
    }
}
