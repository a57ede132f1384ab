//! Tests of the crate's public interface, on files that they make themselves.

mod archives;
mod arrays;
mod corpus;
mod datasets;
mod files;
mod images;
mod mutations;
