//! The tags of a directory, which the `tiff` crate reads.

use std::cell::Cell;

use tiff::decoder::IfdDecoder;
use tiff::tags::Tag;

use crate::ImageError;
use crate::array::{Element, Kind};
use crate::reading::undecodable;

/// The bits of a subfile's type that mark a thumbnail or overview, and a mask.
const AUXILIARY: u64 = REDUCED | MASK;
const REDUCED: u64 = 0b001;
const MASK: u64 = 0b100;

/// The tags of one directory, and how many more values may be read from the file.
pub(super) struct Tags<'a>(pub IfdDecoder<'a>, pub &'a Cell<u64>);

impl Tags<'_> {
    /// None, if the tag is absent.
    pub fn numbers(&mut self, tag: Tag) -> Result<Vec<u64>, ImageError> {
        self.allow(tag)?;
        Ok(self.0.find_tag_unsigned_vec(tag).map_err(undecodable)?.unwrap_or_default())
    }

    pub fn number(&mut self, tag: Tag, default: u64) -> Result<u64, ImageError> {
        Ok(self.numbers(tag)?.first().copied().unwrap_or(default))
    }

    pub fn text(&mut self, tag: Tag) -> String {
        self.allow(tag)
            .ok()
            .and_then(|()| self.0.get_tag_ascii_string(tag).ok())
            .unwrap_or_default()
    }

    /// Counts the values of `tag` against what may still be read.
    pub fn allow(&self, tag: Tag) -> Result<(), ImageError> {
        let left =
            self.1.get().checked_sub(self.0.find_entry(tag).map_or(0, |entry| entry.count()));
        left.map(|left| self.1.set(left))
            .ok_or_else(|| undecodable("its tags are larger than the file"))
    }

    pub fn is_auxiliary(&mut self) -> Result<bool, ImageError> {
        Ok(self.number(Tag::NewSubfileType, 0)? & AUXILIARY != 0)
    }

    /// Whether it is a mask of full size, with which GDAL marks missing pixels.
    pub fn is_mask(&mut self) -> Result<bool, ImageError> {
        Ok(self.number(Tag::NewSubfileType, 0)? & AUXILIARY == MASK)
    }

    /// The bits of a sample, and what it is once it is unpacked.
    pub fn sample_type(&mut self) -> Result<(usize, Element), ImageError> {
        let mut uniform = |tag| match self.numbers(tag)?[..] {
            [first, ref rest @ ..] if rest.iter().all(|&other| other == first) => Ok(first),
            [] => Ok(1),
            _ => Err(undecodable("its channels have different types; save them alike")),
        };
        let (bits, format) = (uniform(Tag::BitsPerSample)?, uniform(Tag::SampleFormat)?);
        let kind = match (format, bits) {
            (1 | 4, 1..=16 | 32 | 64) => Some(Kind::Unsigned),
            (2, 8 | 16 | 32 | 64) => Some(Kind::Signed),
            (3, 16 | 32 | 64) => Some(Kind::Float),
            _ => None,
        };
        let element = kind.and_then(|kind| Element::new(kind, bits.div_ceil(8) as usize, false));
        let refusal =
            || format!("samples of {bits} bits in format {format}; save 8, 16 or 32 bits");
        Ok((bits as usize, element.ok_or_else(|| undecodable(refusal()))?))
    }
}
