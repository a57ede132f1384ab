//! Released items that others have replaced.

use crate::{
    Codes, Corpus, CorpusError, Credentials, ImageError, Location, Search, Selection, StoreError,
};

impl StoreError {
    /// Whether the same request may succeed later.
    #[deprecated(since = "0.3.0", note = "use `StoreError::is_transient`")]
    pub fn is_passing(&self) -> bool {
        self.is_transient()
    }
}

impl ImageError {
    /// The words by which [`ImageError::OutOfMemory`] is known once it has been sent on as text.
    #[deprecated(since = "0.3.0", note = "use `ocdl_proto::Failure::OutOfMemory`")]
    pub const OUT_OF_MEMORY: &str = "this machine cannot spare";
}

impl Corpus {
    /// Finds the files at `data`, which is a folder, a prefix or one file. It looks into none of
    /// them, so each key is that of a file.
    #[deprecated(since = "0.3.0", note = "use `Corpus::search`")]
    pub async fn open(
        data: &Location,
        selection: &Selection,
        credentials: Credentials,
    ) -> Result<Self, CorpusError> {
        let search = Search { selection: selection.clone(), credentials, ..Search::default() };
        Self::find(data, &search, Default::default()).await
    }
}

impl Codes {
    /// The bytes of a file that does not name its dictionary.
    #[deprecated(since = "0.3.0", note = "use `Codes::encode_naming`")]
    pub fn encode(&self) -> Vec<u8> {
        self.encode_with(None, &Default::default())
    }
}

impl Corpus {
    /// Whether `data` is one file, which is no archive.
    #[deprecated(since = "0.3.0", note = "use `Store::is_single_file`")]
    pub async fn is_single_file(
        data: &Location,
        credentials: Credentials,
    ) -> Result<bool, StoreError> {
        crate::Store::open(data.clone(), credentials)?.is_single_file().await
    }
}
