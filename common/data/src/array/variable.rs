//! An array that has been found in a file, and loading it.

use std::io::{self, Cursor, Read};
use std::ops::Range;

use bytes::Bytes;
use flate2::bufread::ZlibDecoder;
use ocdl_settings::{Axes, Layout, Rate};
use zip::ZipArchive;

use super::{Form, RawArray};
use crate::ImageError;
use crate::reading::{BEST_DEFLATE_RATIO, damaged, inflate, undecodable};

#[derive(Clone)]
pub(crate) struct Variable {
    pub form: Form,
    pub(super) place: Place,
    /// The one that a number beside it states.
    pub rate: Option<Rate>,
}

#[derive(Clone)]
pub(super) enum Place {
    /// The values start here.
    Plain(u64),
    /// A member of a zip, and where its values start if they are not compressed.
    Member { index: usize, skip: u64, plain: Option<u64> },
    /// A zlib stream, whose first `skip` bytes are headers or other arrays.
    Zlib { stream: Range<u64>, skip: u64 },
}

impl Variable {
    pub fn plain(form: Form, start: u64) -> Self {
        Self { form, place: Place::Plain(start), rate: None }
    }

    /// Does [`Form::fit`].
    pub fn fit(&mut self, layout: &Layout) -> Result<(Axes, bool), ImageError> {
        self.form.fit_at(self.rate, layout)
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
    pub fn load(self, file: &Bytes) -> Result<RawArray, ImageError> {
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
                let mut values = ZlibDecoder::new(stream);
                io::copy(&mut values.by_ref().take(skip), &mut io::sink()).map_err(damaged)?;
                (inflate(values, stream.len() as u64, len(0))?.into(), 0)
            }
        };
        RawArray::of(self.form, bytes.slice(bytes.len().min(skip as usize)..))
    }
}
