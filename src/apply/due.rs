//! Which inputs of a corpus need a result: those that have none, and those that have changed.

use ocdl_data::{Likeness, Manifest, Stamp, Stamps, extension_of};

use super::Operation;
use super::job::Job;
use super::versions::Versions;
use crate::Result;

/// Inputs, by their places in the corpus.
#[derive(Default)]
pub(super) struct Due {
    pub absent: Vec<usize>,
    /// Those whose result is of another version, each with the one that it has now.
    pub outdated: Vec<(usize, Stamp)>,
    /// How many others there are.
    pub done: u64,
}

impl Job {
    /// Sorts `inputs` by a `listing` of the results, and notes their `versions`. `stamps` has those of
    /// their files that are known so far.
    pub async fn find_due(
        &self,
        inputs: &[usize],
        listing: &Manifest,
        stamps: &mut Stamps,
        versions: &mut Versions,
    ) -> Result<Due> {
        stamps.look_up(&self.data, inputs.iter().map(|&index| self.inputs.file(index))).await?;
        let result_of =
            |key| self.name_of(key).ok().filter(|name| listing.position(name).is_some());
        let keys = || inputs.iter().map(|&index| self.inputs.key(index));
        let unnoted: Vec<_> =
            keys().filter(|key| versions.get(key).is_none()).filter_map(result_of).collect();
        let mut of_results = Stamps::default();
        of_results.look_up(&self.out, unnoted.iter().map(String::as_str)).await?;

        let (mut due, mut notes) = (Due::default(), Vec::new());
        for (&index, key) in inputs.iter().zip(keys()) {
            let stamp = stamps.get(self.inputs.file(index)).map(|own| self.masks.join(key, own));
            let is_current = |now: Stamp, name: &str| match versions.get(key) {
                Some(noted) => now.likeness(noted) == Likeness::Same,
                None => {
                    of_results.get(name).is_some_and(|result| !now.is_newer_than(result))
                        && was_kept_whole(&self.work.operation, key)
                }
            };
            match (result_of(key), stamp) {
                (None, _) => {
                    due.absent.push(index);
                    notes.push((key, stamp.unwrap_or_default()));
                }
                (Some(name), Some(now)) if !is_current(now, &name) => {
                    due.outdated.push((index, now));
                    notes.push((key, Stamp::default()));
                }
                (Some(_), now) => {
                    due.done += 1;
                    notes.extend(now.filter(|_| versions.get(key).is_none()).map(|now| (key, now)));
                }
            }
        }
        versions.note(&self.out, notes).await?;
        Ok(due)
    }
}

/// Whether a release that noted no versions can be trusted with the result of `key`. Of anything but
/// common pictures it could lose pages, the end of a recording, or the type and units of the samples.
fn was_kept_whole(operation: &Operation, key: &str) -> bool {
    matches!(operation, Operation::Decode)
        || ["png", "jpg", "jpeg"].iter().any(|own| own.eq_ignore_ascii_case(extension_of(key)))
}
