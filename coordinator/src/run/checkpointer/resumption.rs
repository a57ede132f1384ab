//! Which of a folder's checkpoints a run goes on from.

use super::Mark;
use crate::record::checkpoint::FolderState;

#[derive(Debug, PartialEq, Eq)]
pub(in crate::run) enum Choice {
    Resume,
    /// The folder was given up, so a new run may begin in it.
    Afresh,
    Older,
}

/// Is shown the intact checkpoints, newest first, until it makes another choice than `Older`.
pub(in crate::run) struct Resumption {
    /// [`FolderState::furthest`], over all that were shown. Format 1 does not have it.
    pub furthest: u64,
}

impl Resumption {
    /// A dictionary shows that something was learned, even if no intact checkpoint says so.
    pub fn new(has_dictionary: bool) -> Self {
        Self { furthest: has_dictionary.into() }
    }

    /// `total` is the number of samples that the run is now asked for.
    pub fn consider(&mut self, mark: Mark, folder_state: FolderState, total: u64) -> Choice {
        if folder_state.released {
            return Choice::Afresh;
        }
        self.furthest = self.furthest.max(folder_state.furthest).max(mark.progress());
        // A longer run takes the shortened step again, whole.
        if mark.cut_short && total > mark.samples { Choice::Older } else { Choice::Resume }
    }
}
