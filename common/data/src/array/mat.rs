//! The headers of MATLAB's `.mat` files, of level 4 and of level 5 (`-v6` and `-v7`).
//!
//! A file is a chain of variables, each of which states its length. Only full, real, numeric ones
//! are read. MathWorks, *MAT-File Format*.

use std::io::{Read, Seek, SeekFrom};

use flate2::read::ZlibDecoder;

use super::variable::{Place, Variable};
use super::{Element, Form, Kind};
use crate::ImageError;
use crate::reading::{damaged, read_at, undecodable, unsuitable};

const MAX_VARIABLES: usize = 10_000;
/// Room for a variable's flags, shape and name.
const HEADER_BYTES: u64 = 512;
const FILE_HEADER: u64 = 128;
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const COMPLEX: u32 = 0x800;
const LOGICAL: u32 = 0x200;

/// A variable's name, and the array that it is.
type Named = (String, Result<Variable, ImageError>);

pub(super) fn is_mat(head: &[u8]) -> bool {
    level_5_order(head).is_some() || level_4(head, 0).is_some()
}

/// Whether a file of level 5 is big-endian.
fn level_5_order(head: &[u8]) -> Option<bool> {
    match head.get(124..128)? {
        b"\x00\x01IM" => Some(false),
        b"\x01\x00MI" => Some(true),
        _ => None,
    }
}

/// The variables up to the first that is damaged.
pub(super) fn variables(mut source: impl Read + Seek) -> Result<Vec<Named>, ImageError> {
    let order = level_5_order(&read_at(&mut source, 0, FILE_HEADER)?);
    let len = source.seek(SeekFrom::End(0)).map_err(damaged)?;
    let (mut start, mut variables) = (if order.is_some() { FILE_HEADER } else { 0 }, Vec::new());
    while start < len {
        if variables.len() == MAX_VARIABLES {
            return Err(unsuitable(format!("it has over {MAX_VARIABLES} variables; save fewer")));
        }
        let head = read_at(&mut source, start, HEADER_BYTES)?;
        let next = match order {
            Some(is_big_endian) => level_5(&mut source, &head, start, is_big_endian),
            None => level_4(&head, start),
        };
        let Some((named, end)) = next else {
            variables.push(("a damaged one".into(), Err(undecodable("damaged .mat file"))));
            break;
        };
        variables.push(named);
        start = end;
    }
    // MATLAB appends a variable without a name for its own use.
    variables.retain(|(name, _)| !name.is_empty());
    Ok(variables)
}

fn not_an_array(name: &str) -> ImageError {
    unsuitable(format!(
        "{name} is a struct, a cell, text, sparse or complex; save a full, real array on its own"
    ))
}

/// The variable whose header is `head`, and where it ends.
fn level_4(head: &[u8], start: u64) -> Option<(Named, u64)> {
    let is_big_endian = head.get(2..4)? != [0, 0];
    let mut fields = Fields { bytes: head, is_big_endian };
    let mut word = || fields.word();
    let (code, rows, columns, is_complex, name_len) = (word()?, word()?, word()?, word()?, word()?);
    let name = fields.bytes.get(..name_len as usize)?.strip_suffix(&[0])?;
    let is_plausible = code / 100 == if is_big_endian { 10 } else { 0 }
        && code % 10 <= 2
        && is_complex <= 1
        && name.first().is_some_and(u8::is_ascii_alphabetic)
        && name.iter().all(u8::is_ascii_graphic);
    use Kind::{Float, Signed, Unsigned};
    let types = [(Float, 8), (Float, 4), (Signed, 4), (Signed, 2), (Unsigned, 2), (Unsigned, 1)];
    let &(kind, size) = types.get(code as usize / 10 % 10).filter(|_| is_plausible)?;
    let element = Element::new(kind, size, is_big_endian)?;
    let shape = vec![rows.into(), columns.into()];
    let form = Form { element, class: Some(element), is_fortran: true, shape };
    let (name, start) = (String::from_utf8_lossy(name), start + 20 + u64::from(name_len));
    let end = start.checked_add(form.bytes().checked_mul(1 + u64::from(is_complex))?)?;
    let variable = match code % 10 + is_complex {
        0 => Ok(Variable::plain(form, start)),
        _ => Err(not_an_array(&name)),
    };
    Some(((name.into(), variable), end))
}

fn level_5(
    source: &mut (impl Read + Seek),
    head: &[u8],
    start: u64,
    is_big_endian: bool,
) -> Option<(Named, u64)> {
    let mut fields = Fields { bytes: head, is_big_endian };
    let (code, len) = (fields.word()?, u64::from(fields.word()?));
    let body = start + 8..start + 8 + len;
    let named = match code {
        MATRIX => matrix(head, is_big_endian, |skip| Place::Plain(start + skip))?,
        COMPRESSED => {
            let mut head = Vec::new();
            source.seek(SeekFrom::Start(body.start)).ok()?;
            ZlibDecoder::new(source.take(len)).take(HEADER_BYTES).read_to_end(&mut head).ok()?;
            matrix(&head, is_big_endian, |skip| Place::Zlib { stream: body.clone(), skip })?
        }
        _ => return None,
    };
    Some((named, body.end))
}

/// `place` is told how far into `head` the values start.
fn matrix(head: &[u8], is_big_endian: bool, place: impl Fn(u64) -> Place) -> Option<Named> {
    use Kind::{Bool, Float, Signed, Unsigned};
    let mut fields = Fields { bytes: head.get(8..)?, is_big_endian };
    let flags = fields.element()?.word()?;
    // Objects of the newer kind have no shape.
    const OPAQUE: u32 = 17;
    let mut dimensions = if flags & 0xFF == OPAQUE { None } else { Some(fields.element()?) };
    let shape = std::iter::from_fn(|| dimensions.as_mut()?.word()).map(u64::from).collect();
    let name = String::from_utf8_lossy(fields.element()?.bytes).into_owned();
    let (kind, size) = match flags & (0xFF | COMPLEX) {
        6..=15 if flags & LOGICAL != 0 => (Bool, 1),
        6 => (Float, 8),
        7 => (Float, 4),
        class @ 8..=15 => (if class % 2 == 0 { Signed } else { Unsigned }, 1 << ((class - 8) / 2)),
        _ => return Some((name.clone(), Err(not_an_array(&name)))),
    };
    let class = Element::new(kind, size, is_big_endian);
    let (code, len, _) = fields.tag()?;
    let (kind, size) = match code {
        1..=6 => (if code % 2 == 1 { Signed } else { Unsigned }, 1 << ((code - 1) / 2)),
        7 => (Float, 4),
        9 => (Float, 8),
        12 => (Signed, 8),
        13 => (Unsigned, 8),
        _ => return None,
    };
    let form =
        Form { element: Element::new(kind, size, is_big_endian)?, class, is_fortran: true, shape };
    let place = place((head.len() - fields.bytes.len()) as u64);
    (form.bytes() == len as u64).then_some((name, Ok(Variable { form, place })))
}

/// A cursor over the fields of a header.
struct Fields<'a> {
    bytes: &'a [u8],
    is_big_endian: bool,
}

impl Fields<'_> {
    fn word(&mut self) -> Option<u32> {
        let (word, rest) = self.bytes.split_first_chunk()?;
        self.bytes = rest;
        Some(if self.is_big_endian { u32::from_be_bytes(*word) } else { u32::from_le_bytes(*word) })
    }

    /// An element's type, its length, and that with its padding. Up to four bytes share eight with
    /// a short tag.
    fn tag(&mut self) -> Option<(u32, usize, usize)> {
        match self.word()? {
            code @ ..=0xFFFF => {
                let len = self.word()? as usize;
                Some((code, len, len.next_multiple_of(8)))
            }
            both => Some((both & 0xFFFF, both as usize >> 16, 4)),
        }
    }

    fn element(&mut self) -> Option<Self> {
        let (_, len, padded) = self.tag()?;
        let (element, rest) = self.bytes.split_at_checked(padded)?;
        self.bytes = rest;
        Some(Self { bytes: element.get(..len)?, ..*self })
    }
}
