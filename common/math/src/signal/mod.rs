//! What is done to the data, and found out about them, before they are coded.

pub(crate) mod balance;
pub(crate) mod fill;
pub(crate) mod flat;
pub(crate) mod highpass;
pub(crate) mod noise;
mod recursive;
pub(crate) mod split;
pub(crate) mod survey;
mod tone;
