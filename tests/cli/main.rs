//! End-to-end tests of the real binary. All traffic stays on loopback.

mod buckets;
mod cluster;
mod coding;
mod corpus;
mod flags;
mod resume;
mod security;
mod stored;
mod support;
mod train;
