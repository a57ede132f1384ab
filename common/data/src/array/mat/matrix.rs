//! One variable of level 5, and the arrays within it if it is a struct or a cell.

use std::io::{self, Read, Seek, SeekFrom};

use flate2::read::ZlibDecoder;

use super::fields::Fields;
use super::{Entry, HEADER_BYTES, MAX_VARIABLES, not_an_array};
use crate::array::variable::{Place, Variable};
use crate::array::{Element, Form, Kind};
use crate::reading::read_at;

const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const CELL: u32 = 1;
const STRUCT: u32 = 2;
/// Objects of the newer kind, which have no shape.
const OPAQUE: u32 = 17;
const COMPLEX: u32 = 0x800;
const LOGICAL: u32 = 0x200;
/// A struct or a cell is looked into if it has no more members than this, and lies no deeper.
pub(crate) const MAX_MEMBERS: u64 = 1000;
pub(crate) const MAX_DEPTH: usize = 16;

/// Adds the `entries` of the variable at `start`, and says where it ends.
pub(super) fn read(
    source: &mut (impl Read + Seek),
    start: u64,
    is_big_endian: bool,
    entries: &mut Vec<Entry>,
) -> Option<u64> {
    let mut tag = Fields { bytes: &read_at(source, start, 8).ok()?, is_big_endian };
    let (code, len) = (tag.word()?, u64::from(tag.word()?));
    let body = start + 8..start + 8 + len;
    match code {
        MATRIX => {
            let bytes = &mut |at, len| read_at(source, start + at, len).ok();
            let place = &|at| Place::Plain(start + at);
            Walk { bytes, place, is_big_endian, entries }.matrix(0, None, 0)?
        }
        COMPRESSED => {
            source.seek(SeekFrom::Start(body.start)).ok()?;
            let mut stream = Onward::new(ZlibDecoder::new(source.take(len)));
            let bytes = &mut |at, len| stream.read_at(at, len).ok();
            let place = &|skip| Place::Zlib { stream: body.clone(), skip };
            Walk { bytes, place, is_big_endian, entries }.matrix(0, None, 0)?
        }
        _ => return None,
    };
    Some(body.end)
}

struct Walk<'a> {
    /// Gives up to so many bytes from a place in the variable. No place lies before the last.
    bytes: &'a mut dyn FnMut(u64, u64) -> Option<Vec<u8>>,
    /// Says where values that start at such a place are in the file.
    place: &'a dyn Fn(u64) -> Place,
    is_big_endian: bool,
    entries: &'a mut Vec<Entry>,
}

impl Walk<'_> {
    /// Takes in the matrix `at` a place, and says where it ends. A member is given its `name`.
    fn matrix(&mut self, at: u64, name: Option<String>, depth: usize) -> Option<u64> {
        let head = (self.bytes)(at, HEADER_BYTES)?;
        let mut fields = Fields { bytes: &head, is_big_endian: self.is_big_endian };
        let (_, len) = (fields.word()?, fields.word()?);
        let end = at + 8 + u64::from(len);
        if len == 0 && depth > 0 {
            return Some(end);
        }
        let flags = fields.element()?.word()?;
        let mut lens = if flags & 0xFF == OPAQUE { None } else { Some(fields.element()?) };
        let shape: Vec<_> = std::iter::from_fn(|| lens.as_mut()?.word()).map(u64::from).collect();
        let own_name = fields.element()?.bytes;
        let name = name.unwrap_or_else(|| String::from_utf8_lossy(own_name).into());
        // MATLAB appends a variable without a name for its own use.
        if name.is_empty() {
            return Some(end);
        }
        let place_of = |fields: &Fields<'_>| at + (head.len() - fields.bytes.len()) as u64;
        let variable = match class_of(flags, self.is_big_endian) {
            Some(class) => {
                let (code, len, _) = fields.tag()?;
                let element = element_of(code, self.is_big_endian)?;
                let form =
                    Form { element, class: Some(class), is_fortran: true, shape: shape.clone() };
                (form.bytes() == len as u64).then_some(())?;
                Ok(Variable { form, place: (self.place)(place_of(&fields)), rate: None })
            }
            None => Err(not_an_array(&name)),
        };
        self.entries.push(Entry::new(name.clone(), variable, fields.bytes));
        let count = shape.iter().fold(1, |count: u64, &len| count.saturating_mul(len));
        if matches!(flags & 0xFF, CELL | STRUCT)
            && self.members(place_of(&fields), (&name, flags & 0xFF, count), depth + 1).is_none()
        {
            self.entries.push(Entry::damaged(&format!("{name}.*")));
        }
        Some(end)
    }

    /// Takes in those of a struct or a cell of so many elements, which begin `at` a place.
    fn members(
        &mut self,
        mut at: u64,
        (name, class, count): (&str, u32, u64),
        depth: usize,
    ) -> Option<()> {
        let fields = if class == STRUCT { self.field_names(&mut at)? } else { vec![String::new()] };
        let members = count.saturating_mul(fields.len() as u64);
        if members > MAX_MEMBERS || depth > MAX_DEPTH || self.entries.len() > MAX_VARIABLES {
            return Some(());
        }
        for (member, field) in (0..members).zip(fields.iter().cycle()) {
            let element = 1 + member / fields.len() as u64;
            let name = match (class, count) {
                (CELL, _) => format!("{name}{{{element}}}"),
                (_, 1) => format!("{name}.{field}"),
                _ => format!("{name}({element}).{field}"),
            };
            at = self.matrix(at, Some(name), depth)?;
        }
        Some(())
    }

    /// Reads those of a struct, and moves on.
    fn field_names(&mut self, at: &mut u64) -> Option<Vec<String>> {
        let table = (self.bytes)(*at, HEADER_BYTES + 64 * MAX_MEMBERS)?;
        let mut fields = Fields { bytes: &table, is_big_endian: self.is_big_endian };
        let width = fields.element()?.word()?.max(1) as usize;
        // There are too many if they do not fit.
        let names = fields.element().map_or(&[][..], |names| names.bytes).chunks(width);
        *at += (table.len() - fields.bytes.len()) as u64;
        Some(
            names.map(|name| String::from_utf8_lossy(name).trim_end_matches('\0').into()).collect(),
        )
    }
}

/// The type that an array with these `flags` stands for, if it is full, real and numeric.
fn class_of(flags: u32, is_big_endian: bool) -> Option<Element> {
    use Kind::{Bool, Float, Signed, Unsigned};
    let (kind, size) = match flags & (0xFF | COMPLEX) {
        6..=15 if flags & LOGICAL != 0 => (Bool, 1),
        6 => (Float, 8),
        7 => (Float, 4),
        class @ 8..=15 => (if class % 2 == 0 { Signed } else { Unsigned }, 1 << ((class - 8) / 2)),
        _ => return None,
    };
    Element::new(kind, size, is_big_endian)
}

/// The type that its values are stored in, by the `code` in their tag.
fn element_of(code: u32, is_big_endian: bool) -> Option<Element> {
    use Kind::{Float, Signed, Unsigned};
    let (kind, size) = match code {
        1..=6 => (if code % 2 == 1 { Signed } else { Unsigned }, 1 << ((code - 1) / 2)),
        7 => (Float, 4),
        9 => (Float, 8),
        12 => (Signed, 8),
        13 => (Unsigned, 8),
        _ => return None,
    };
    Element::new(kind, size, is_big_endian)
}

/// A stream that is read at places which never go back, although the reads may overlap.
struct Onward<R> {
    stream: R,
    start: u64,
    /// The bytes from `start` on that have been taken from the stream.
    held: Vec<u8>,
}

impl<R: Read> Onward<R> {
    fn new(stream: R) -> Self {
        Self { stream, start: 0, held: Vec::new() }
    }

    fn read_at(&mut self, at: u64, len: u64) -> io::Result<Vec<u8>> {
        let ahead = at.checked_sub(self.start).ok_or(io::ErrorKind::InvalidData)?;
        let dropped = self.held.drain(..ahead.min(self.held.len() as u64) as usize).len() as u64;
        io::copy(&mut self.stream.by_ref().take(ahead - dropped), &mut io::sink())?;
        self.start = at;
        let lacking = len.saturating_sub(self.held.len() as u64);
        self.stream.by_ref().take(lacking).read_to_end(&mut self.held)?;
        Ok(self.held[..self.held.len().min(len as usize)].to_vec())
    }
}
