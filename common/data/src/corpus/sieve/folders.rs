//! Folders that are one file, as a Zarr store is. Only the end of a listing shows which keys lie in
//! one.

use super::{Scope, Sieve};
use crate::formats::{Holds, NOT_A_FOLDER};
use crate::store::{marked_by, name_of};

impl Sieve {
    /// Notes the folder that the file called `name` marks, if it does.
    pub(super) fn note_marker(&mut self, name: &str) {
        self.marked.extend(marked_by(name).map(String::from));
    }

    /// Whether all that was listed is one such folder, which may have a thumbnail or the like.
    pub fn is_one_folder(&self) -> bool {
        self.marked.contains("")
            && 2 * self.files().filter(|name| Holds::of(name).is_some()).count()
                <= self.files().count()
    }

    /// Takes each outermost one that was listed for a file to look into, in place of its objects.
    pub fn gather_folders(&mut self) {
        self.marked.remove("");
        for folder in self.take_folders() {
            if !self.passes_over(&folder, false) {
                let scope = self.scope_within(&folder, Scope::LISTED);
                self.stacks.extend(scope.map(|scope| (folder, scope)));
            }
        }
    }

    /// Those that have been found since, within archives, cannot be read.
    pub fn refuse_packed_folders(&mut self) {
        for folder in self.take_folders() {
            let name = if folder.is_empty() { "zarr.json".into() } else { folder };
            self.offer_loss(name, NOT_A_FOLDER.into());
        }
    }

    /// The outermost ones. The objects within them are forgotten, unless they are named like
    /// images.
    fn take_folders(&mut self) -> Vec<String> {
        let marked = std::mem::take(&mut self.marked);
        if marked.is_empty() {
            return Vec::new();
        }
        let is_within = |name: &str| {
            crate::holders_of(name).any(|folder| folder != name && marked.contains(folder))
        };
        let is_kept = |name: &str| !is_within(name) || Holds::of(name).is_some();
        self.manifest.retain(is_kept);
        self.stacks.retain(|address, _| is_kept(name_of(address)));
        self.census.unreachable.retain(|name, _| is_kept(name));
        // A list of keys that names a marker names the whole folder.
        self.named.retain(|name| is_kept(name));
        marked.iter().filter(|folder| !is_within(folder)).cloned().collect()
    }
}
