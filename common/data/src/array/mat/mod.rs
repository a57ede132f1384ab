//! The headers of MATLAB's `.mat` files, of level 4 and of level 5 (`-v6` and `-v7`).
//!
//! A file is a chain of variables, each of which states its length. Only full, real, numeric arrays
//! are read, also within structs and cells. MathWorks, *MAT-File Format*.

mod fields;
mod matrix;

use std::io::{Read, Seek, SeekFrom};

use ocdl_settings::Rate;
use ocdl_settings::flag::ARRAY;

use self::fields::Fields;
pub(crate) use self::matrix::{MAX_DEPTH, MAX_MEMBERS};
use super::choice::{self, Candidate};
use super::{Element, Form, Kind, Variable};
use crate::ImageError;
use crate::reading::{damaged, read_at, undecodable, unsuitable};

const TINY: u64 = 1 << 10;
const MAX_VARIABLES: usize = 10_000;
/// Room for a variable's flags, shape and name.
const HEADER_BYTES: u64 = 512;
const FILE_HEADER: u64 = 128;

/// A variable, or something within one.
pub(super) struct Entry {
    /// As MATLAB would write it, such as `a(2).b`.
    pub name: String,
    pub variable: Result<Variable, ImageError>,
    /// Its value, if it has only one.
    number: Option<f64>,
}

impl Entry {
    /// The `values` are the first bytes of its data.
    fn new(name: String, variable: Result<Variable, ImageError>, values: &[u8]) -> Self {
        let single = variable.as_ref().ok().map(|own| &own.form).filter(|form| form.values() == 1);
        let number = single.and_then(|form| form.element.read(values, |v| v).first().copied());
        Self { name, variable, number }
    }

    fn damaged(name: &str) -> Self {
        Self::new(name.into(), Err(undecodable("damaged .mat file")), &[])
    }
}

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

/// The array that is `wanted`, or else the only large one, with any rate that stands beside it.
pub(super) fn find(source: impl Read + Seek, wanted: Option<&str>) -> Result<Variable, ImageError> {
    let all = entries(source)?;
    let is_array = |entry: &&Entry| !matches!(entry.variable, Err(ImageError::Unsuitable(_)));
    let arrays: Vec<&Entry> = all.iter().filter(is_array).collect();
    let candidate = |entry: &&Entry| Candidate {
        name: entry.name.clone(),
        shape: entry.variable.as_ref().ok().map(|own| own.form.shape.clone()),
    };
    let candidates: Vec<_> = arrays.iter().map(candidate).collect();
    let entry = match all.iter().find(|entry| Some(entry.name.as_str()) == wanted) {
        Some(named) => named,
        None if arrays.is_empty() && all.len() == 1 && wanted.is_none() => &all[0],
        None => arrays[choose(&candidates, wanted)?],
    };
    let numbers = all.iter().filter_map(|own| Some((own.name.as_str(), own.number?)));
    let rate = choice::rate_beside(&entry.name, numbers).and_then(Rate::new);
    Ok(Variable { rate, ..entry.variable.clone()? })
}

/// Does [`choice::choose`], but the only array that stands on its own goes before those in structs
/// and cells, unless it is their times or labels, or tiny beside them.
pub(crate) fn choose(all: &[Candidate], wanted: Option<&str>) -> Result<usize, ImageError> {
    let stands_alone = |&at: &usize| !is_nested(&all[at].name) && !all[at].is_a_number();
    let is_minor = |at: usize| {
        all.iter().any(|other| {
            all[at].describes(other) || all[at].values() < TINY && all[at].is_minor_beside(other)
        })
    };
    match (0..all.len()).filter(stands_alone).collect::<Vec<_>>()[..] {
        [only] if wanted.is_none() && !is_minor(only) => Ok(only),
        _ => choice::choose(all, wanted),
    }
}

/// Whether `name` is that of something within a struct or a cell.
pub(super) fn is_nested(name: &str) -> bool {
    name.contains(['.', '{'])
}

/// The variables up to the first that is damaged, and what is within them.
pub(super) fn entries(mut source: impl Read + Seek) -> Result<Vec<Entry>, ImageError> {
    let order = level_5_order(&read_at(&mut source, 0, FILE_HEADER)?);
    let len = source.seek(SeekFrom::End(0)).map_err(damaged)?;
    let (mut start, mut entries) = (if order.is_some() { FILE_HEADER } else { 0 }, Vec::new());
    for count in 0.. {
        if start >= len {
            break;
        } else if count == MAX_VARIABLES {
            return Err(unsuitable(format!("it has over {MAX_VARIABLES} variables; save fewer")));
        }
        let end = match order {
            Some(is_big_endian) => matrix::read(&mut source, start, is_big_endian, &mut entries),
            None => level_4(&read_at(&mut source, start, HEADER_BYTES)?, start)
                .map(|(entry, end)| (entries.push(entry), end).1),
        };
        start = end.unwrap_or_else(|| (entries.push(Entry::damaged("a damaged one")), len).1);
    }
    Ok(entries)
}

fn not_an_array(name: &str) -> ImageError {
    unsuitable(format!(
        "{name} is a struct, a cell, text, sparse or complex; name a full, real array with {ARRAY}, \
         such as a.b for a field, or save one on its own"
    ))
}

/// The variable whose header is `head`, and where it ends.
fn level_4(head: &[u8], start: u64) -> Option<(Entry, u64)> {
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
    let values = &fields.bytes[name_len as usize..];
    let (name, start) = (String::from_utf8_lossy(name), start + 20 + u64::from(name_len));
    let end = start.checked_add(form.bytes().checked_mul(1 + u64::from(is_complex))?)?;
    let variable = match code % 10 + is_complex {
        0 => Ok(Variable::plain(form, start)),
        _ => Err(not_an_array(&name)),
    };
    Some((Entry::new(name.into(), variable, values), end))
}
