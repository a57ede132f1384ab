//! Which files of a run's corpus are no longer what they were.
//!
//! A run stores the stamp of each file. One that differs only in its time may have been copied or put
//! back, so its checksum decides if it has one. Without one it has changed, unless most files have
//! been written again while the fingerprint stayed, as when a corpus is copied.

use std::collections::BTreeSet;

use ocdl_data::{Fingerprint, Likeness, Manifest, Stamps, Store, StoreError, name_of};

use crate::record::checkpoint::Header;

/// Where no folder is listed, about so many files are looked at: on a disk, and in a bucket.
const LOOKS: (usize, usize) = (100_000, 256);

/// Files that hold images of the run.
#[derive(Default)]
pub(super) struct Changes {
    pub changed: BTreeSet<String>,
    pub removed: BTreeSet<String>,
}

/// The files of `manifest` whose stamps are known, in a corpus that `is_listed` or is not.
fn watched(
    manifest: &Manifest,
    data: &Store,
    is_listed: bool,
) -> impl Iterator<Item = usize> + Clone {
    let looks = if data.root().local_path().is_some() { LOOKS.0 } else { LOOKS.1 };
    let step = if is_listed { 1 } else { manifest.first_images().count().div_ceil(looks) };
    manifest.first_images().step_by(step.max(1))
}

/// Adds what the `stamps` of a listing, if there was one, lack of the files of `manifest`.
pub(super) async fn complete(
    stamps: &mut Stamps,
    (data, manifest): (&Store, &Manifest),
    earlier: &Stamps,
) -> Result<(), StoreError> {
    if stamps.is_empty() {
        let files: Vec<&str> = watched(manifest, data, false).map(|at| manifest.file(at)).collect();
        stamps.look_up(data, files.into_iter()).await?;
    }
    stamps.look_up(data, manifest.folders()).await?;
    stamps.add_checksums(data, manifest.files(), earlier).await;
    Ok(())
}

/// The corpus at one time.
pub(super) struct Sight<'a> {
    pub stamps: &'a Stamps,
    pub fingerprint: &'a Fingerprint,
}

impl Changes {
    /// Those between `then` and `now`. A run of an earlier format has no stamps.
    pub fn between(
        then: Sight<'_>,
        now: Sight<'_>,
        (data, manifest): (&Store, &Manifest),
        is_listed: bool,
    ) -> Self {
        let (mut changes, mut rewritten, mut copies, mut files) =
            (Self::default(), Vec::new(), 0, 0);
        for index in watched(manifest, data, is_listed) {
            let file = manifest.file(index);
            files += 1;
            let Some(stamp) = now.stamps.get(file) else {
                changes.removed.insert(file.into());
                continue;
            };
            let has_other_size = manifest.file_size(index).is_some_and(|size| size != stamp.size());
            match then.stamps.get(file).map_or(Likeness::Same, |was| stamp.likeness(was)) {
                _ if has_other_size => drop(changes.changed.insert(file.into())),
                Likeness::Same => {}
                Likeness::Copy => copies += 1,
                Likeness::Rewritten if then.fingerprint.vouches_for(file, now.fingerprint) => {
                    copies += 1
                }
                Likeness::Rewritten => rewritten.push(file.to_owned()),
                Likeness::Different => drop(changes.changed.insert(file.into())),
            }
        }
        let differing = then.fingerprint.differences_from(now.fingerprint);
        let differing: Vec<_> =
            differing.filter_map(|address| manifest.position(name_of(address))).collect();
        let is_copy = 2 * (copies + rewritten.len()) > files;
        changes.changed.extend(rewritten.into_iter().filter(|_| !is_copy));
        changes.changed.extend(differing.into_iter().map(|index| manifest.file(index).to_owned()));
        changes
    }
}

impl Header {
    /// Whether its corpus is all that a listing of a folder shows, before any globs.
    pub(super) fn is_listed(&self, manifest: &Manifest) -> bool {
        let source = &self.settings.source;
        source.selection.manifest.is_none()
            && self.root == source.data
            && !manifest.file(0).is_empty()
    }
}
