//! What a listing found besides the corpus.

use std::collections::{BTreeMap, BTreeSet};

use crate::Printable;

/// What a listing found besides the corpus.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Census {
    /// System files, sidecars, folder markers and run folders.
    pub passed_over: u64,
    /// Files that the globs ruled out.
    pub excluded: u64,
    /// Names that cannot be read, with the reason.
    pub unreachable: BTreeMap<String, String>,
    /// Those of them that may stand for other names too, as an archive or its lost end does.
    pub losses: BTreeSet<String>,
}

impl Census {
    pub(super) fn example(&self) -> String {
        let Some((key, reason)) = self.unreachable.first_key_value() else { return String::new() };
        let others = match self.unreachable.len() - 1 {
            0 => String::new(),
            others => format!(" (and {others} more)"),
        };
        Printable(format!("no image can be read: {key}: {reason}{others}")).to_string()
    }
}
