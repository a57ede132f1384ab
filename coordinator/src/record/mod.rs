//! What a run has learned and counted so far, and its stored form.

pub(crate) mod checkpoint;
pub(crate) mod fit;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzzing;
pub(crate) mod learning;
pub(crate) mod ledger;
pub(crate) mod outliers;
pub(crate) mod trainer;
