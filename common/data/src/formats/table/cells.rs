//! The cells of a table, as text.

use std::borrow::Cow;
use std::io::{Read, SeekFrom};
use std::ops::Range;

use super::separator::{Separator, words};
use crate::ImageError;
use crate::formats::format::Opened;
use crate::reading::{damaged, read_at, undecodable, unsuitable};
use crate::store::Source;
use crate::text::as_text;

const MAX_BYTES: u64 = 2 << 30;
/// Reading a table takes about so many times its bytes.
const COPIES: u64 = 6;
/// What stands in for a separator where there is one column.
pub(super) const NO_SEPARATOR: u8 = 0x1F;

pub(super) struct Cells {
    text: Vec<u8>,
    /// Where each cell starts in that, and where the last ends.
    starts: Vec<u32>,
    /// The first cell of each row, and the number of its line. Blank lines are no rows.
    rows: Vec<(u32, u32)>,
    pub separator: Separator,
    pub has_byte_order_mark: bool,
    pub has_carriage_returns: bool,
}

impl Cells {
    pub fn read(mut file: Box<dyn Source>) -> Opened<Self> {
        let len = file.seek(SeekFrom::End(0)).map_err(damaged)?;
        if len > MAX_BYTES {
            return Err(unsuitable(
                "too large: a table may have 2 GiB; split it, or save it as HDF5",
            ));
        } else if !ocdl_platform::can_spare(COPIES * len) {
            return Err(ImageError::OutOfMemory((COPIES * len) as usize));
        }
        let has_byte_order_mark =
            matches!(read_at(&mut file, 0, 2)?[..], [0xEF, 0xBB] | [0xFE | 0xFF, 0xFE | 0xFF]);
        let mut text = Vec::new();
        file.rewind().and_then(|()| as_text(file).read_to_end(&mut text)).map_err(damaged)?;
        if let Some(at) =
            text.iter().position(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace())
        {
            let line = 1 + memchr::memchr_iter(b'\n', &text[..at]).count();
            return Err(undecodable(format!("line {line} has bytes that are no text")));
        }
        let (separator, has_carriage_returns) = (Separator::of(&text)?, text.contains(&b'\r'));
        let mut own = Self {
            text: Vec::new(),
            starts: vec![0],
            rows: Vec::new(),
            separator,
            has_byte_order_mark,
            has_carriage_returns,
        };
        let line_end = if text.contains(&b'\n') { b'\n' } else { b'\r' };
        let delimiter = match separator {
            Separator::Byte(byte) => byte,
            Separator::None => NO_SEPARATOR,
            Separator::Blanks => {
                let lines = (1..).zip(text.split(|&byte| byte == line_end));
                lines.for_each(|(number, line)| own.push(number, words(line)));
                return Ok(own);
            }
        };
        let mut reader = csv::ReaderBuilder::new()
            .delimiter(delimiter)
            .has_headers(false)
            .flexible(true)
            .from_reader(&text[..]);
        let (mut record, mut line, mut counted) = (csv::ByteRecord::new(), 1, 0);
        while reader.read_byte_record(&mut record).map_err(undecodable)? {
            let start = record.position().map_or(0, |own| own.byte() as usize);
            let start =
                start + text[start..].iter().take_while(|byte| b"\r\n".contains(byte)).count();
            line += memchr::memchr_iter(line_end, &text[counted..start]).count() as u32;
            counted = start;
            let is_row = |inner: &[u8]| {
                inner.first().is_some_and(u8::is_ascii_digit) && record.len() == 1
                    || memchr::memchr_iter(delimiter, inner).count() + 1 >= record.len().max(2)
                        && inner.iter().any(u8::is_ascii_digit)
            };
            if record.iter().any(|cell| cell.split(|&byte| byte == line_end).skip(1).any(is_row)) {
                return Err(unsuitable(format!(
                    "line {line} opens a quote that takes in the rows below it; close it, or take it out"
                )));
            }
            // Blanks alone are a blank line, but an empty cell between quotes is a cell.
            if record.len() > 1 || record[0].is_empty() || !record[0].trim_ascii().is_empty() {
                own.push(line, record.iter());
            }
        }
        Ok(own)
    }

    fn push<'a>(&mut self, line: u32, cells: impl Iterator<Item = &'a [u8]>) {
        let first = self.starts.len() - 1;
        for cell in cells {
            self.text.extend_from_slice(cell);
            self.starts.push(self.text.len() as u32);
        }
        self.rows.extend((self.starts.len() - 1 > first).then_some((first as u32, line)));
    }

    pub fn rows(&self) -> Range<usize> {
        0..self.rows.len()
    }

    /// The number of the line that a `row` begins on, from 1.
    pub fn line(&self, row: usize) -> u32 {
        self.rows[row].1
    }

    /// The number of cells in a `row`.
    pub fn width(&self, row: usize) -> usize {
        let end = self.rows.get(row + 1).map_or(self.starts.len() - 1, |next| next.0 as usize);
        end - self.rows[row].0 as usize
    }

    /// A cell as it is written, which is empty beyond the end of its row.
    pub fn bytes(&self, row: usize, column: usize) -> &[u8] {
        let cell = self.rows[row].0 as usize + column;
        match column < self.width(row) {
            true => &self.text[self.starts[cell] as usize..self.starts[cell + 1] as usize],
            false => &[],
        }
    }

    /// The same without blanks or further quotes around it.
    pub fn text(&self, row: usize, column: usize) -> Cow<'_, str> {
        let mut bytes = self.bytes(row, column).trim_ascii();
        if let [b'\'', inner @ .., b'\''] | [b'"', inner @ .., b'"'] = bytes {
            bytes = inner.trim_ascii();
        }
        String::from_utf8_lossy(bytes)
    }

    pub fn is_empty(&self, row: usize) -> bool {
        (0..self.width(row)).all(|column| self.bytes(row, column).trim_ascii().is_empty())
    }

    pub fn is_comment(&self, row: usize) -> bool {
        let first = self.bytes(row, 0).trim_ascii();
        // A spreadsheet's errors begin so too.
        let is_error = first == b"#N/A"
            || first.ends_with(b"!")
            || first.ends_with(b"?")
            || self.width(row) > 1 && first.len() > 2 && first.iter().all(|&byte| byte == b'#');
        first.starts_with(b"#") && !is_error
    }
}
