//! Released items that others have replaced.

use crate::{Corpus, Credentials, ImageError, Location, StoreError};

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
    /// Whether `data` is one file, which is no archive.
    #[deprecated(since = "0.3.0", note = "use `Store::is_single_file`")]
    pub async fn is_single_file(
        data: &Location,
        credentials: Credentials,
    ) -> Result<bool, StoreError> {
        crate::Store::open(data.clone(), credentials)?.is_single_file().await
    }
}
