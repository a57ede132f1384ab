//! The small parts of a signal that descents and scans work on.

pub(super) mod energy;
pub(super) mod window;
