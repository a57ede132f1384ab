//! Writing TIFF files.
//!
//! The `tiff` crate writes only this machine's byte order, and each directory before the next page.
//! ImageJ's own tags mean something only in their file's order, and it expects the pages of a stack
//! to follow one another.

mod file;
mod page;

use ndarray::ArrayView3;

use self::page::{Page, pages_of, pages_of_array};
use crate::formats::format::Sink;
use crate::formats::gathering::stack;
use crate::{FormatError, Original, RawArray};

/// The images of a file, each of which is in one of its lists.
#[derive(Default)]
pub(super) struct Pages {
    pages: Vec<Page>,
    /// A signal is no page, so its array is cut into pages as it was when it was read.
    signals: Vec<RawArray>,
    axis: Option<usize>,
}

impl Pages {
    /// An array has its signals along `axis`.
    pub fn along(axis: Option<usize>) -> Self {
        Self { axis, ..Self::default() }
    }
}

impl Sink for Pages {
    fn push(
        &mut self,
        original: &Original,
        values: ArrayView3<'_, f32>,
    ) -> Result<(), FormatError> {
        match original.storage.is_signal() {
            true => self.signals.push(original.plain().arranged(values)),
            false => self.pages.extend(pages_of(original, values)),
        }
        Ok(())
    }

    fn takes_companions(&self) -> bool {
        !self.pages.is_empty()
    }

    fn finish(mut self: Box<Self>) -> Result<Vec<u8>, FormatError> {
        if !self.signals.is_empty() {
            self.pages.extend(pages_of_array(stack(self.signals, self.axis)?));
        }
        Ok(file::encode(self.pages))
    }
}
