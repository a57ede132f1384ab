//! Keeping a mishap with the data out of the checkpoints.
//!
//! When files begin to be skipped, it takes a while to tell a few bad ones from a corpus that is
//! being overwritten. The run stops in the second case, and must then resume from before the first
//! skip. So that state is the one that gets saved, until the samples since have cleared it.

use super::Stage;

pub(super) struct Probation<S> {
    /// The fewest samples that it lasts.
    length: u64,
    /// The state before the first file that is still in doubt.
    anchor: Option<S>,
}

impl<S: Stage> Probation<S> {
    pub fn new(length: u64) -> Self {
        Self { length, anchor: None }
    }

    /// The step after `state` skips a file for the first time.
    pub fn begin(&mut self, state: &S) {
        self.anchor.get_or_insert_with(|| state.clone());
    }

    /// Ends it once enough samples have followed, and no more than half of them were skipped.
    pub fn review(&mut self, state: &S) {
        self.anchor.take_if(|anchor| {
            let (then, now) = (anchor.mark(), state.mark());
            let samples = now.samples - then.samples;
            samples >= self.length && 2 * (now.skipped - then.skipped) <= samples
        });
    }

    pub fn anchor(&self) -> Option<&S> {
        self.anchor.as_ref()
    }
}
