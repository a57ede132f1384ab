//! Finding an array in a `.npy`, `.npz` or `.mat` file by its headers alone, and loading it.

use std::io::{Cursor, Read, Seek};
use std::ops::Range;

use bytes::Bytes;
use flate2::bufread::ZlibDecoder;
use zip::{CompressionMethod, ZipArchive};

use super::{Array, Form, mat, npy};
use crate::reading::{BEST_DEFLATE_RATIO, damaged, inflate, undecodable, unsuitable};
use crate::{ImageError, archive};

/// Among more arrays than this, one must be named.
const MAX_COMPARED: usize = 32;
const NAMES_SHOWN: usize = 12;

/// A kind of file that holds arrays.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Container {
    Npy,
    Npz,
    Mat,
}

/// An array that has been found.
pub(crate) struct Variable {
    pub form: Form,
    pub(super) place: Place,
}

pub(super) enum Place {
    /// The values start here.
    Plain(u64),
    /// A member of a zip, and where its values start if they are not compressed.
    Member { index: usize, skip: u64, plain: Option<u64> },
    /// A zlib stream, whose first `skip` bytes are a header.
    Zlib { stream: Range<u64>, skip: u64 },
}

impl Container {
    /// Tells the kind by the start of a file.
    pub fn of(head: &[u8]) -> Option<Self> {
        if head.starts_with(npy::MAGIC) {
            Some(Self::Npy)
        } else if archive::zip::first_name(head).is_some_and(|name| name.ends_with(b".npy")) {
            Some(Self::Npz)
        } else {
            mat::is_mat(head).then_some(Self::Mat)
        }
    }

    /// Finds the array called `name`, or else the only one that is more than a number. `remedy`
    /// says how to name one.
    pub fn find(
        self,
        mut source: impl Read + Seek,
        name: Option<&str>,
        remedy: &str,
    ) -> Result<Variable, ImageError> {
        source.rewind().map_err(damaged)?;
        match self {
            Self::Npy => npy::header(source).map(|(form, start)| Variable::plain(form, start)),
            Self::Npz => {
                let mut zip = ZipArchive::new(source).map_err(undecodable)?;
                let names = zip.file_names_raw().map(String::from_utf8_lossy);
                let names = names.map(|name| name.trim_end_matches(".npy").into()).collect();
                choose(names, name, remedy, |index| member(&mut zip, index))
            }
            Self::Mat => {
                let (names, mut variables): (_, Vec<_>) =
                    mat::variables(source)?.into_iter().map(|(name, v)| (name, Some(v))).unzip();
                choose(names, name, remedy, |index| variables[index].take().expect("asked once"))
            }
        }
    }
}

fn choose(
    names: Vec<String>,
    name: Option<&str>,
    remedy: &str,
    mut variable: impl FnMut(usize) -> Result<Variable, ImageError>,
) -> Result<Variable, ImageError> {
    let more = if names.len() > NAMES_SHOWN { " and more" } else { "" };
    let all = format!("{}{more}", names[..names.len().min(NAMES_SHOWN)].join(", "));
    let several = || unsuitable(format!("it holds several arrays ({all}); {remedy}"));
    match (name, names.len()) {
        (_, 0) => Err(unsuitable("it holds no array")),
        (Some(name), _) => match names.iter().position(|own| own == name) {
            Some(index) => variable(index),
            None => Err(unsuitable(format!("it has no array {name:?}, but {all}; {remedy}"))),
        },
        (None, 1) => variable(0),
        (None, count @ ..=MAX_COMPARED) => {
            let mut arrays = Vec::new();
            for index in 0..count {
                match variable(index) {
                    Ok(variable) if variable.form.values() > 1 => arrays.push(variable),
                    // One that cannot be read may be the one that was meant.
                    Err(error) if !matches!(error, ImageError::Unsuitable(_)) => {
                        return Err(several());
                    }
                    _ => {}
                }
            }
            arrays.pop().filter(|_| arrays.is_empty()).ok_or_else(several)
        }
        (None, _) => Err(several()),
    }
}

fn member(zip: &mut ZipArchive<impl Read + Seek>, index: usize) -> Result<Variable, ImageError> {
    let mut entry = zip.by_index(index).map_err(undecodable)?;
    let (form, skip) = npy::header(&mut entry)?;
    form.check_len(entry.size().saturating_sub(skip))?;
    let start = entry.data_start().filter(|_| entry.compression() == CompressionMethod::Stored);
    let plain = start.map(|start| start.saturating_add(skip));
    Ok(Variable { form, place: Place::Member { index, skip, plain } })
}

impl Variable {
    pub fn plain(form: Form, start: u64) -> Self {
        Self { form, place: Place::Plain(start) }
    }

    /// Where the values start in the file, unless they are compressed.
    pub fn start(&self) -> Option<u64> {
        match self.place {
            Place::Plain(start) => Some(start),
            Place::Member { plain, .. } => plain,
            Place::Zlib { .. } => None,
        }
    }

    /// Refuses a file of `len` bytes, if that cannot hold the values.
    pub fn check_len(&self, len: u64) -> Result<(), ImageError> {
        let room = match self.start() {
            Some(start) => len.saturating_sub(start),
            None => len.saturating_mul(BEST_DEFLATE_RATIO),
        };
        self.form.check_len(room)
    }

    /// How many bytes [`Variable::load`] takes beside the file.
    pub fn unpacked_bytes(&self) -> u64 {
        if matches!(self.place, Place::Plain(_)) { 0 } else { self.form.bytes() }
    }

    /// Takes the array from the `file` that it was found in.
    pub fn load(self, file: &Bytes) -> Result<Array, ImageError> {
        let len = |skip: u64| self.form.bytes().saturating_add(skip);
        let (bytes, skip) = match self.place {
            Place::Plain(start) => (file.clone(), start),
            Place::Member { index, skip, .. } => {
                let mut zip = ZipArchive::new(Cursor::new(file)).map_err(undecodable)?;
                let entry = zip.by_index(index).map_err(undecodable)?;
                (inflate(entry, file.len() as u64, len(skip))?.into(), skip)
            }
            Place::Zlib { stream, skip } => {
                let stream = file.get(stream.start as usize..stream.end as usize);
                let stream = stream.ok_or_else(|| undecodable("truncated: an array ends early"))?;
                (inflate(ZlibDecoder::new(stream), stream.len() as u64, len(skip))?.into(), skip)
            }
        };
        Array::new(self.form, bytes.slice(bytes.len().min(skip as usize)..))
    }
}
