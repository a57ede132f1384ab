//! What a format of datasets has to do, and how that makes it a [`Format`].

use std::io::Cursor;

use bytes::Bytes;
#[cfg(test)]
use ndarray::ArrayView3;
use ocdl_settings::axes::N;
use ocdl_settings::{Layout, Reading};

use super::{Dataset, Fitted, Wanted};
use crate::formats::format::{Description, Format, Index, Opened, Place, Sink, Stack};
use crate::reading::read_at;
use crate::store::Source;
use crate::{Original, Raster};

/// A file that is read whole, and has fewer bytes than this, has no pieces.
const SHORT_FILE: u64 = 128 << 10;

/// The methods that [`Format`] has too mean the same.
pub(crate) trait DatasetFormat: Sync {
    fn describe(&self) -> Description;

    fn recognises(&self, head: &[u8]) -> bool;

    fn admits(&self, _name: &str) -> bool {
        true
    }

    /// Whether a block of a file that starts with `head` costs about its own bytes.
    fn is_ranged(&self, _head: &[u8]) -> bool {
        true
    }

    /// Finds the array that is `wanted`, by as little of the `file` as will do.
    fn find(&self, file: Box<dyn Source>, wanted: Wanted<'_>) -> Opened<Dataset>;

    fn loss(&self, _: &Original, _: &Raster) -> Option<String> {
        None
    }

    fn sink(&self, _axis: Option<usize>) -> Box<dyn Sink> {
        unreachable!("it has no extension to be written under")
    }

    #[cfg(test)]
    fn example(&self, images: ArrayView3<'_, u8>) -> crate::contract::Files;
}

impl dyn DatasetFormat + '_ {
    pub fn open(&self, file: Box<dyn Source>, layout: &Layout) -> Opened<Fitted> {
        self.find(file, layout.into())?.fit(layout)
    }
}

impl<T: DatasetFormat> Format for T {
    fn describe(&self) -> Description {
        DatasetFormat::describe(self)
    }

    fn recognises(&self, head: &[u8]) -> bool {
        DatasetFormat::recognises(self, head)
    }

    fn admits(&self, name: &str) -> bool {
        DatasetFormat::admits(self, name)
    }

    fn as_dataset(&self) -> Option<&dyn DatasetFormat> {
        Some(self)
    }

    fn open(&self, file: Bytes, reading: Reading, layout: &Layout) -> Opened {
        <dyn DatasetFormat>::open(self, Box::new(Cursor::new(file)), layout)?.image(reading)
    }

    fn open_stack(&self, file: &Bytes, reading: Reading, layout: &Layout) -> Opened<Option<Stack>> {
        let file = Box::new(Cursor::new(file.clone()));
        <dyn DatasetFormat>::open(self, file, layout)?.stack(reading).map(Some)
    }

    fn index(&self, file: &mut dyn Source, place: Place, layout: &Layout) -> Opened<Option<Index>> {
        let is_ranged = self.is_ranged(&read_at(&mut &mut *file, 0, 16)?);
        if !(is_ranged || layout.may_have_stacks() || place.in_pieces && place.len >= SHORT_FILE) {
            return Ok(None);
        }
        let fitted = <dyn DatasetFormat>::open(self, file.reopen(), layout)?;
        let is_kept = fitted.axes.has(N)
            && !layout.may_have_stacks()
            && fitted.form.bytes() <= place.whole_stacks;
        Ok(fitted.index(place, is_ranged).filter(|_| !is_kept))
    }

    fn loss(&self, original: &Original, raster: &Raster) -> Option<String> {
        DatasetFormat::loss(self, original, raster)
    }

    fn sink(&self, axis: Option<usize>) -> Box<dyn Sink> {
        DatasetFormat::sink(self, axis)
    }

    #[cfg(test)]
    fn example(&self, images: ArrayView3<'_, u8>) -> crate::contract::Files {
        DatasetFormat::example(self, images)
    }
}
