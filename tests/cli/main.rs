//! End-to-end tests of the real binary. All traffic stays on loopback.

mod archives;
mod buckets;
mod changes;
mod cluster;
mod coding;
mod completeness;
mod contract;
mod corpus;
mod faults;
mod flags;
mod folder;
mod network;
mod opening;
mod outages;
mod outliers;
mod report;
mod results;
mod resume;
mod security;
mod settling;
mod signals;
mod skips;
mod stored;
mod stores;
mod support;
mod train;
