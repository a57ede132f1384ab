//! Released items that others have replaced.

use crate::StoreError;

impl StoreError {
    /// Whether the same request may succeed later.
    #[deprecated(since = "0.3.0", note = "use `StoreError::is_transient`")]
    pub fn is_passing(&self) -> bool {
        self.is_transient()
    }
}
