//! Writing TIFF files.
//!
//! The `tiff` crate writes only this machine's byte order, and each directory before the next page.
//! ImageJ's own tags mean something only in their file's order, and it expects the pages of a stack
//! to follow one another.

mod directory;
mod file;
mod page;

pub(crate) use self::directory::{Directory, Field};
pub(super) use self::file::encode;
pub(super) use self::page::{Page, pack, pages_of, pages_of_array};
