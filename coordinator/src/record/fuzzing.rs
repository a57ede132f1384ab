//! The checkpoint's parser, for its fuzz target and its mutation test.

use super::checkpoint::Checkpoint;
use super::learning::Gathered;
use crate::report::Snapshot;
use crate::schedule::Step;

/// Gives `body` a valid checksum and returns whether it is then a checkpoint, from which a run must
/// be able to go on.
pub fn checkpoint(body: &[u8]) -> bool {
    let file = [body, &crc32fast::hash(body).to_le_bytes()].concat();
    let Ok(mut checkpoint) = Checkpoint::decode(&file) else { return false };
    (0..3).for_each(|_| advance(&mut checkpoint));
    Snapshot::of(&checkpoint);
    true
}

/// Takes a step on ten samples whose codes are zero.
pub(super) fn advance(checkpoint: &mut Checkpoint) {
    let (kind, start) =
        (checkpoint.header.settings.method.statistics, checkpoint.learning.samples());
    let step = Step { number: 0, samples: start..start + 10, cut_short: false };
    let mut gathered = Gathered::new(kind, &checkpoint.learning);
    checkpoint.learn(&step, &mut gathered);
    checkpoint.header.ledger.samples = step.samples.end;
}
