//! The formats that there are, and finding the one that a file has.

use bytes::Bytes;
use image::ImageFormat::{Bmp, Gif, Jpeg, Png, Pnm, WebP};
use ocdl_settings::flag::AXES;
use ocdl_settings::{Layout, Limits, Reading};

use super::address::{self, Cut};
use super::audio::Audio;
use super::dataset::DatasetFormat;
use super::edf::Edf;
use super::fits::Fits;
use super::foreign;
use super::format::{Format, Holds, Index, Opened, Part, Parts, Place, Stack};
use super::hdf5::Hdf5;
use super::picture::Picture;
use super::table::{Table, is_text, no_numbers};
use super::tiff::Tiff;
use super::wav::Wav;
use super::zarr::Zarr;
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
    &Hdf5,
    &Zarr,
    &Fits,
    &Edf::EDF,
    &Edf::BDF,
    &Audio,
    &Table,
];

/// Enough of the start of a file to tell its format.
const HEAD_BYTES: u64 = 4096;
/// The same for text, which may begin with a long header.
pub(super) const TEXT_HEAD_BYTES: u64 = 1 << 20;
const MAX_IMAGES: u64 = 50_000_000;

/// That of a file which starts with `head`.
pub(crate) fn recognise(head: &[u8]) -> Opened<&'static dyn Format> {
    let known = FORMATS.iter().find(|format| format.recognises(head));
    known.copied().ok_or_else(|| refusal(head))
}

/// The same for one with this `name`.
pub(crate) fn recognise_named(name: &str, head: &[u8]) -> Opened<&'static dyn Format> {
    let format = recognise(head).ok().filter(|format| format.admits(name));
    format.ok_or_else(|| match named(name) {
        Some(own)
            if own.describe().name == DatasetFormat::describe(&Table).name && is_text(head) =>
        {
            no_numbers()
        }
        _ => refusal(head),
    })
}

/// The same for a `file` of which no more is read than that takes.
pub(crate) fn recognise_file(name: &str, mut file: &mut dyn Source) -> Opened<&'static dyn Format> {
    let head = read_at(&mut file, 0, HEAD_BYTES)?;
    match recognise_named(name, &head) {
        Err(_) if DatasetFormat::admits(&Table, name) => {
            recognise_named(name, &read_at(&mut file, 0, TEXT_HEAD_BYTES)?)
        }
        format => format,
    }
}

fn refusal(head: &[u8]) -> ImageError {
    let unknown = || ImageError::Unknown(either(FORMATS.iter().map(|one| one.describe().name)));
    if head.is_empty() { ImageError::Empty } else { foreign::refusal(head).unwrap_or_else(unknown) }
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

/// The format that `key` is named like.
fn named(key: &str) -> Option<&'static dyn Format> {
    let extension = extension_of(key);
    let is_it = |own: &&str| own.eq_ignore_ascii_case(extension);
    FORMATS.iter().copied().find(|format| format.describe().extensions.iter().any(is_it))
}

/// Whether `key` is named like a file that may state axes or a rate, and may unpack to any size.
pub fn is_dataset(key: &str) -> bool {
    named(key).is_some_and(|format| format.as_dataset().is_some())
}

impl Holds {
    /// That of the format which `key` is named like.
    pub fn of(key: &str) -> Option<Self> {
        named(key).map(|format| format.describe().holds)
    }
}

/// Why a file that starts with `head` could not be used even if it were not too large.
pub(crate) fn fault_besides_size(head: &[u8], layout: &Layout) -> Option<ImageError> {
    let fault = catching_panics(|| recognise(head)?.check_head(head, layout));
    fault.err().filter(|fault| matches!(fault, ImageError::Unsuitable(_)))
}

/// Does [`Format::index`] for a `file` of any format, within the `limits`.
pub(crate) fn index(
    (name, file): (&str, &mut dyn Source),
    place: Place,
    layout: &Layout,
    limits: Limits,
) -> Opened<Option<Index>> {
    let format = match recognise_file(name, file) {
        // What is wrong with a file that need be no stack shows when it is read.
        Err(_) if !layout.has_stacks() && !is_dataset(name) => return Ok(None),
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
