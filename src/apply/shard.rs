//! Splitting a corpus among processes that know nothing of each other.

use std::fmt;
use std::str::FromStr;

/// One of several parts of a corpus. It parses from `K/N`, where K counts from 0.
///
/// A file's shard follows from its name alone, so shards neither overlap nor leave gaps even if files
/// are added between the calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    index: u32,
    count: u32,
}

impl Shard {
    /// What the names of the files of a `shard` end in, such as `-0-of-4`.
    pub(super) fn suffix(shard: Option<Self>) -> String {
        shard.map(|Self { index, count }| format!("-{index}-of-{count}")).unwrap_or_default()
    }

    pub(super) fn is_first(self) -> bool {
        self.index == 0
    }

    pub(super) fn holds(self, key: &str) -> bool {
        // A checksum alone is linear, and so would group names that count up.
        let mixed = u64::from(crc32fast::hash(key.as_bytes())).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        (mixed >> 32) as u32 % self.count == self.index
    }
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let number = |text: &str| text.trim().parse().ok();
        let numbers =
            text.split_once('/').and_then(|(index, count)| number(index).zip(number(count)));
        let shard = numbers
            .filter(|(index, count)| index < count)
            .map(|(index, count)| Self { index, count });
        shard.ok_or(
            "expected K/N, where K counts from 0: the first of four is 0/4, and the last 3/4",
        )
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.index, self.count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_name_is_in_one_shard_and_shards_are_about_equal() {
        for count in [1, 2, 3, 16] {
            let mut sizes = vec![0; count as usize];
            for key in (0..16_000).map(|number| format!("train/{number:06}.jpg")) {
                let holders: Vec<_> =
                    (0..count).filter(|&index| Shard { index, count }.holds(&key)).collect();
                assert_eq!(holders.len(), 1);
                sizes[holders[0] as usize] += count;
            }
            assert!(sizes.iter().all(|size| (14_400..17_600).contains(size)), "{sizes:?}");
        }
        assert!(["3/3", "1", "0/0", "-1/2"].iter().all(|text| text.parse::<Shard>().is_err()));
    }
}
