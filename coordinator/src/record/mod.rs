//! What a run has learned and counted so far, and its stored form.

pub(crate) mod checkpoint;
pub(crate) mod fit;
pub(crate) mod ledger;
