//! How to reach a store, and how to find the images there.

use ocdl_settings::{Layout, Location, Reading, Selection};

use super::{Indexing, Loader};
use crate::store::{Chores, Credentials, Patience, Store, StoreError};

/// How to find the images of a corpus, with those within archives and stacks.
#[derive(Clone, Debug, Default)]
pub struct Search {
    /// Which of them count. An archive or a stack is a folder to its globs and keys.
    pub selection: Selection,
    /// What the axes of arrays are.
    pub layout: Layout,
    /// The limits on files.
    pub reading: Reading,
    /// What to do when the environment has no credentials.
    pub credentials: Credentials,
    /// Where indexing can be watched.
    pub progress: Indexing,
    /// Whether a long recording and a TIFF of several pages keep one key, rather than have one for
    /// each piece or page. A layout that names `n` divides stacks anyway.
    pub whole_files: bool,
    /// Whether a long signal is listed as one image, and not as its pieces.
    pub whole_signals: bool,
    /// How long to bear with a store that fails.
    pub patience: Patience,
    /// A folder in which processes share what they find in archives, so that each is walked once.
    pub shared_index: Option<Location>,
    /// About how many bytes the images being worked on may take. A larger one is worked on alone.
    pub memory: u64,
    /// Where its stores leave what they must still clean up.
    pub chores: Chores,
}

impl Search {
    /// Opens a store with its credentials and its patience.
    pub fn open(&self, root: &Location) -> Result<Store, StoreError> {
        let mut store = Store::open(root.clone(), self.credentials)?.with_patience(self.patience);
        store.chores = self.chores.clone();
        Ok(store)
    }

    /// A loader of images in `store`, which reads them as it says.
    pub fn loader(&self, store: &Store) -> Loader {
        Loader::new(store.clone(), self.reading, self.layout.clone(), self.memory)
    }
}
