//! Keeping a mishap with the data out of the checkpoints.
//!
//! When files begin to be skipped, it takes a while to tell a few bad ones from a corpus that is
//! being overwritten. The run stops in the second case, and must then resume from before the first
//! skip. So that state is the one that gets saved, until the samples since have cleared it.

use std::collections::VecDeque;

use super::Stage;

/// Each anchor is a copy of the state, so only this many begin within one length.
const ANCHORS_PER_LENGTH: u64 = 4;
/// After this many lengths of mostly skipped samples, saving progress matters more.
const MAX_LENGTHS: u64 = 25;

pub(super) struct Rollback<S> {
    /// The fewest samples that clear an anchor.
    length: u64,
    /// States before newly skipped files, oldest first. One bad file must not vouch for a mishap
    /// that begins soon after it, so each is cleared by the samples that follow it.
    anchors: VecDeque<S>,
}

impl<S: Stage> Rollback<S> {
    pub fn new(length: u64) -> Self {
        Self { length, anchors: VecDeque::new() }
    }

    /// The step after `state` skips a file for the first time.
    pub fn begin(&mut self, state: &S) {
        let spacing = self.length / ANCHORS_PER_LENGTH;
        let is_apart = |last: &S| state.mark().samples - last.mark().samples >= spacing;
        if self.anchors.back().is_none_or(is_apart)
            && self.anchors.len() as u64 <= ANCHORS_PER_LENGTH
        {
            self.anchors.push_back(state.clone());
        }
    }

    /// Clears anchors that enough samples have followed, of which no more than half were skipped.
    pub fn review(&mut self, state: &S) {
        let is_cleared = |anchor: &mut S| {
            let (then, now) = (anchor.mark(), state.mark());
            let (samples, skipped) = (now.samples - then.samples, now.skipped - then.skipped);
            samples >= self.length * if 2 * skipped <= samples { 1 } else { MAX_LENGTHS }
        };
        while self.anchors.pop_front_if(is_cleared).is_some() {}
    }

    /// The last state that can be trusted, unless that is the present one.
    pub fn anchor(&self) -> Option<&S> {
        self.anchors.front()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::run::checkpointer::Mark;

    impl Stage for (u64, u64) {
        fn mark(&self) -> Mark {
            Mark { samples: self.0, skipped: self.1, has_learned: true, cut_short: false }
        }
    }

    #[test]
    fn a_mishap_soon_after_one_bad_file_is_held_back_but_not_for_ever() {
        let (mut rollback, mut state) = (Rollback::new(200), (0, 0));
        let mut anchor_at = |end| {
            while state.0 < end {
                let skips = state.0 == 0 || state.0 >= 120;
                if skips {
                    rollback.begin(&state);
                }
                state = (state.0 + 1, state.1 + u64::from(skips));
                rollback.review(&state);
            }
            rollback.anchor().map(|anchor| anchor.0)
        };
        assert_eq!([100, 400, 5000].map(&mut anchor_at), [Some(0), Some(120), Some(120)]);
        assert!(anchor_at(6000) > Some(5000));
    }
}
