//! Tables of text, as spreadsheets and loggers save them. Time runs down the rows.
//!
//! A table is split into [`cells`], whose [`numbers`] have a decimal point or comma. Its [`body`]
//! lies between any [`header`] and any footer, and its [`columns`] are channels, [`clocks`] or
//! neither.

mod body;
mod cells;
mod clocks;
mod columns;
mod header;
mod numbers;
mod separator;
mod stamps;
mod times;
mod write;

use std::io::Read;

use ocdl_math::Shape;
use ocdl_settings::axes::{C, X};

use self::body::Body;
use self::cells::Cells;
use self::columns::Columns;
use super::dataset::{Block, Dataset, DatasetFormat, Origin, Reader, Wanted};
use super::foreign::is_foreign;
use super::format::{Description, Holds, Opened, Sink};
use super::gathering::Arrays;
use super::list::{TEXT_HEAD_BYTES, extension_of};
use crate::array::Element;
use crate::image::Template;
use crate::reading::unsuitable;
use crate::store::Source;
use crate::text::as_text;
use crate::{ImageError, Original, Raster};

/// Without a header or times, a table is a recording if it has so many rows for each column.
const LONG: u64 = 10;

pub(super) struct Table;

impl DatasetFormat for Table {
    fn describe(&self) -> Description {
        let extensions = &["csv", "tsv"];
        Description {
            name: "CSV",
            holds: Holds::Recording,
            extensions,
            written: extensions,
            is_lossy: false,
        }
    }

    /// Any text with two numbers that stand alone.
    fn recognises(&self, head: &[u8]) -> bool {
        let Some(text) = text_of(head) else { return false };
        let words = text.split(|byte| b",;|\"".contains(byte) || byte.is_ascii_whitespace());
        let is_number =
            |word: &&[u8]| str::from_utf8(word).is_ok_and(|own| own.parse::<f64>().is_ok());
        words.filter(is_number).nth(1).is_some() && !is_foreign(head)
    }

    /// Under other names, tables lie beside recordings as their labels. Files from memory are named
    /// like arrays.
    fn admits(&self, name: &str) -> bool {
        ["csv", "tsv", "txt", "npy"].iter().any(|own| own.eq_ignore_ascii_case(extension_of(name)))
    }

    fn is_ranged(&self, _: &[u8]) -> bool {
        false
    }

    fn find(&self, file: Box<dyn Source>, wanted: Wanted<'_>) -> Opened<Dataset> {
        let body = Body::of(Cells::read(file)?)?;
        let columns = Columns::of(&body, wanted)?;
        let (values, rate, channels) =
            (columns.values(&body)?, columns.rate, columns.names.clone());
        let (rows, count) = (columns.frames(), columns.channels.len() as u64);
        let is_recording = columns.has_times
            || !channels.is_empty()
            || rows >= LONG * count && count <= Shape::MAX_CHANNELS as u64;
        let letters = if rows == 1 {
            vec![C, X]
        } else if is_recording {
            vec![X, C]
        } else {
            Vec::new()
        };
        let (note, whole) = (columns.note, Block::whole(&[rows, count]));
        let dataset =
            Dataset::new(Element::F64, whole.shape(), Values { body, columns, whole, values });
        Ok(Dataset { letters, rate, channels, origin: Origin::Channels, note, ..dataset })
    }

    fn loss(&self, original: &Original, _: &Raster) -> Option<String> {
        let is_own =
            matches!(original.storage.metadata.stated.template, Some(Template::Table { .. }));
        (!is_own).then(|| "anything but the result of a whole table".into())
    }

    fn sink(&self, axis: Option<usize>) -> Box<dyn Sink> {
        Arrays::sink(axis, Original::to_own_array, write::encode)
    }

    #[cfg(test)]
    fn example(&self, images: ndarray::ArrayView3<'_, u8>) -> crate::contract::Files {
        images.iter().flat_map(|value| format!("{value}\n").into_bytes()).collect::<Vec<_>>().into()
    }
}

fn text_of(head: &[u8]) -> Option<Vec<u8>> {
    let mut text = Vec::new();
    as_text(head).take(TEXT_HEAD_BYTES).read_to_end(&mut text).ok()?;
    text.iter().all(|byte| !byte.is_ascii_control() || byte.is_ascii_whitespace()).then_some(text)
}

pub(super) fn is_text(head: &[u8]) -> bool {
    text_of(head).is_some_and(|text| !text.is_empty())
}

pub(super) fn no_numbers() -> ImageError {
    unsuitable("it is a table with no column of numbers, besides any times")
}

struct Values {
    body: Body,
    columns: Columns,
    whole: Block,
    values: Vec<u8>,
}

impl Reader for Values {
    fn read(&mut self, block: &Block) -> Opened<Vec<u8>> {
        let mut values = vec![0; block.values() as usize * size_of::<f64>()];
        Block::copy((&self.whole, &self.values), (block, &mut values), size_of::<f64>());
        Ok(values)
    }

    fn memory(&self) -> u64 {
        // The cells and their places take about twice what the values do.
        3 * self.values.len() as u64
    }

    fn template(&mut self, _: u64) -> Opened<Option<Template>> {
        Ok(Some(write::template(&self.body, &self.columns)))
    }
}
