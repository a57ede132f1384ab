//! The `.npz` files that ocdl writes, whose arrays have fixed names.

use std::io::{Cursor, Read, Write};

use bytes::Bytes;
use ndarray::{ArrayD, ArrayViewD};
use zip::CompressionMethod::{Deflated, Stored};
use zip::write::SimpleFileOptions;
use zip::{System, ZipArchive, ZipWriter};

use super::{Container, Element, Form, RawArray, npy};
use crate::FormatError;

/// The most that one array may inflate to.
const MAX_ARRAY_BYTES: u64 = 4 << 30;

/// A `.npy` file, of which a large array of floats may be left where it is.
pub(crate) struct Member<'a> {
    head: Vec<u8>,
    floats: &'a [f32],
}

impl From<Vec<u8>> for Member<'_> {
    fn from(head: Vec<u8>) -> Self {
        Self { head, floats: &[] }
    }
}

impl<'a> From<ArrayViewD<'a, f32>> for Member<'a> {
    fn from(array: ArrayViewD<'a, f32>) -> Self {
        let shape = array.shape().iter().map(|&len| len as u64).collect();
        let form = Form { element: Element::F32, class: None, is_fortran: false, shape };
        match array.to_slice() {
            Some(floats) => Self { head: npy::header_of(&form), floats },
            None => npy::encode(&array).into(),
        }
    }
}

/// The file of these `.npy` files, each with its name. Those whose names `is_packed` accepts are
/// compressed.
pub(crate) fn encode<'a>(
    arrays: impl IntoIterator<Item = (impl AsRef<str>, impl Into<Member<'a>>)>,
    is_packed: impl Fn(&str) -> bool,
) -> Vec<u8> {
    // An archive names a system, and its bytes should be the same on all of them.
    let options = SimpleFileOptions::default().system(System::Unix);
    let write = || {
        let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
        for (name, member) in arrays {
            let (name, Member { head, floats }) = (name.as_ref(), member.into());
            let method = if is_packed(name) { Deflated } else { Stored };
            let options = options
                .compression_method(method)
                .large_file((head.len() + size_of_val(floats)) >> 31 > 0);
            archive.start_file(format!("{name}.npy"), options)?;
            archive.write_all(&head)?;
            for part in floats.chunks(1 << 14) {
                archive.write_all(
                    &part.iter().flat_map(|own| own.to_le_bytes()).collect::<Vec<_>>(),
                )?;
            }
        }
        archive.finish()
    };
    write().expect("writing to memory cannot fail").into_inner()
}

pub(crate) struct Archive<'a>(pub ZipArchive<Cursor<&'a [u8]>>);

impl Archive<'_> {
    pub fn has(&self, name: &str) -> bool {
        self.0.index_for_name(&format!("{name}.npy")).is_some()
    }

    pub fn array<T>(
        &mut self,
        name: &str,
        convert: impl Fn(f64) -> T,
    ) -> Result<ArrayD<T>, FormatError> {
        self.raw(name)?.read(convert).map_err(FormatError::of)
    }

    pub fn raw(&mut self, name: &str) -> Result<RawArray, FormatError> {
        let refuse = |reason: &dyn ToString| {
            FormatError::new(format!("array {name}: {}", reason.to_string()))
        };
        let entry = self.0.by_name(&format!("{name}.npy")).map_err(|e| refuse(&e))?;
        let size = entry.size();
        if size > MAX_ARRAY_BYTES {
            return Err(refuse(&"larger than the limit of 4 GiB"));
        }
        let mut bytes = Vec::new();
        entry.take(size + 1).read_to_end(&mut bytes).map_err(|e| refuse(&e))?;
        let bytes = Bytes::from(bytes);
        let array = Container::Npy.find(Cursor::new(&bytes), None, "").and_then(|v| v.load(&bytes));
        array.map_err(|e| refuse(&FormatError::of(e)))
    }
}
