//! The formats that there are, and finding the one that a file has.

use bytes::Bytes;
use image::ImageFormat::{Bmp, Gif, Jpeg, Png, Pnm, WebP};
use ocdl_settings::flag::AXES;
use ocdl_settings::{Layout, Limits, Reading};

use super::address::{self, Cut};
use super::foreign;
use super::format::{Format, Holds, Index, Opened, Part, Parts, Place, Stack};
use super::picture::Picture;
use super::tiff::Tiff;
use super::wav::Wav;
use crate::ImageError;
use crate::array::Container;
use crate::reading::{catching_panics, check_bytes, read_at, undecodable, unsuitable};
use crate::store::Source;

/// The first that recognises a file reads it, and the first that would hold a result is suggested
/// for one that cannot.
pub(crate) const FORMATS: &[&dyn Format] = &[
    &Picture(Png),
    &Tiff,
    &Picture(Jpeg),
    &Picture(WebP),
    &Picture(Bmp),
    &Picture(Gif),
    &Picture(Pnm),
    &Wav,
    &Container::Npy,
    &Container::Npz,
    &Container::Mat,
    #[cfg(test)]
    &crate::contract::Rows,
];

/// Enough of the start of a file to tell its format.
const HEAD_BYTES: u64 = 4096;
const MAX_IMAGES: u64 = 50_000_000;

/// That of a file which starts with `head`.
pub(crate) fn recognise(head: &[u8]) -> Opened<&'static dyn Format> {
    let unknown = || ImageError::Unknown(either(FORMATS.iter().map(|one| one.describe().name)));
    match FORMATS.iter().find(|format| format.recognises(head)) {
        Some(format) => Ok(*format),
        None if head.is_empty() => Err(ImageError::Empty),
        None => Err(foreign::refusal(head).unwrap_or_else(unknown)),
    }
}

/// As in "a, b or c".
pub(super) fn either(words: impl Iterator<Item = impl ToString>) -> String {
    let mut words: Vec<_> = words.map(|word| word.to_string()).collect();
    let last = words.pop().unwrap_or_default();
    format!("{} or {last}", words.join(", "))
}

/// What follows the last dot in the name of a file, if it has one.
pub fn extension_of(key: &str) -> &str {
    key.rsplit_once('.').map(|(_, end)| end).filter(|end| !end.contains('/')).unwrap_or_default()
}

impl Holds {
    /// That of the format which `key` is named like.
    pub fn of(key: &str) -> Option<Self> {
        let extension = extension_of(key);
        let is_it = |own: &&str| own.eq_ignore_ascii_case(extension);
        let mut all = FORMATS.iter().map(|format| format.describe());
        all.find(|format| format.extensions.iter().any(is_it)).map(|format| format.holds)
    }
}

/// Why a file that starts with `head` could not be used even if it were not too large.
pub(crate) fn fault_besides_size(head: &[u8], layout: &Layout) -> Option<ImageError> {
    let fault = catching_panics(|| recognise(head)?.check_head(head, layout));
    fault.err().filter(|fault| matches!(fault, ImageError::Unsuitable(_)))
}

/// Does [`Format::index`] for a `file` of any format, within the `limits`.
pub(crate) fn index(
    file: &mut dyn Source,
    place: Place,
    layout: &Layout,
    limits: Limits,
) -> Opened<Option<Index>> {
    let format = match recognise(&read_at(&mut &mut *file, 0, HEAD_BYTES)?) {
        // What is wrong with a file that need be no stack shows when it is read.
        Err(_) if !layout.has_stacks() => return Ok(None),
        format => format?,
    };
    let Some(index) = format.index(file, place, layout)? else { return Ok(None) };
    if index.count > MAX_IMAGES {
        let count = index.count;
        return Err(unsuitable(format!(
            "{count} images, and the limit is {MAX_IMAGES}; check {AXES}"
        )));
    }
    if let Parts::Whole(unpacked) = index.parts {
        check_bytes(limits, place.len.max(unpacked)).map_err(|error| unsuitable(format!(
            "{error}, or save it as a .npy in C order with n first, outside any zip, whose images are read one at a time"
        )))?;
    }
    Ok(Some(index))
}

/// Does [`Format::open_stack`] for a `file` that was indexed as one.
pub(crate) fn open_stack(file: &Bytes, reading: Reading, layout: &Layout) -> Opened<Stack> {
    let stack = catching_panics(|| recognise(file)?.open_stack(file, reading, layout))?;
    stack.ok_or_else(|| undecodable("it is no longer a stack"))
}

/// Does [`Format::open_part`] in the format that made the `cut`.
pub(crate) fn open_part(cut: &Cut, bytes: &Bytes, reading: Reading, layout: &Layout) -> Part {
    let part = FORMATS.iter().find_map(|format| format.open_part(cut, bytes, reading, layout));
    part.unwrap_or_else(|| Part::Ready(Err(address::unknown())))
}
