//! The tags of a page that a result keeps.

use serde::{Deserialize, Serialize};
use tiff::tags::{Tag, Type};

use super::metadata::Blob;

/// GeoTIFF's scale, tie points, transformation and keys, and a satellite's rational polynomials.
const ON_A_MAP: [u16; 5] = [33550, 33922, 34264, 34735, 50844];
/// The description, the page's number and ImageJ's labels, which speak of all of a file's pages.
const OF_THE_FILE: [u16; 4] = [270, 297, 50838, 50839];
/// What the samples stand for, their extremes, a palette, and the details of inks and YCbCr.
const OF_THE_SAMPLES: [u16; 12] = [262, 280, 281, 320, 332, 338, 340, 341, 529, 530, 531, 532];

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Directory {
    /// Its place among those of its file.
    pub place: usize,
    /// The order of the bytes of its fields.
    pub is_big_endian: bool,
    pub is_planar: bool,
    pub is_compressed: bool,
    /// All but those that say where and how the samples lie in the file.
    pub fields: Vec<Field>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Field {
    pub tag: u16,
    /// The number of its type.
    pub kind: u16,
    pub count: u64,
    pub bytes: Blob,
    /// Those of the directory that it points to, as EXIF's and GPS's do.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fields: Vec<Field>,
}

impl Directory {
    pub fn is_on_a_map(&self) -> bool {
        self.fields.iter().any(|field| ON_A_MAP.contains(&field.tag))
    }

    /// Forgets what holds only beside the other pages of its file.
    pub fn detach(&mut self) {
        self.fields.retain(|field| !OF_THE_FILE.contains(&field.tag));
    }

    /// Forgets what holds only for the samples that it had.
    pub fn forget_samples(&mut self) {
        self.detach();
        self.fields.retain(|field| !OF_THE_SAMPLES.contains(&field.tag));
        self.is_planar = false;
    }

    /// Adds a field of unsigned `numbers`, unless it has one for that tag.
    pub(crate) fn add(&mut self, tag: Tag, kind: Type, numbers: impl IntoIterator<Item = u64>) {
        let (size, per_value) = match kind {
            Type::SHORT => (2, 1),
            Type::LONG => (4, 1),
            Type::RATIONAL => (4, 2),
            Type::LONG8 => (8, 1),
            _ => (1, 1),
        };
        let mut bytes = Vec::new();
        numbers.into_iter().for_each(|number| put(&mut bytes, number, size, self.is_big_endian));
        let (tag, count) = (tag.to_u16(), (bytes.len() / size / per_value) as u64);
        if count > 0 && self.fields.iter().all(|field| field.tag != tag) {
            let (kind, bytes) = (kind.to_u16(), bytes.into());
            self.fields.push(Field { tag, kind, count, bytes, fields: Vec::new() });
        }
    }
}

/// Appends a `number` of `size` bytes.
pub(crate) fn put(bytes: &mut Vec<u8>, number: u64, size: usize, is_big_endian: bool) {
    match is_big_endian {
        true => bytes.extend(&number.to_be_bytes()[8 - size..]),
        false => bytes.extend(&number.to_le_bytes()[..size]),
    }
}
