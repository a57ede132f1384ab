//! The tags of a page that its result keeps.

use std::cell::Cell;
use std::io::{Read, Seek};

use tiff::decoder::Decoder;
use tiff::tags::{IfdPointer, Tag, Type, ValueBuffer};

use super::page::{Page, allowance};
use super::tags::Tags;
use crate::ImageError;
use crate::image::{Directory, Field, Metadata, Resolution, Unit};
use crate::reading::{undecodable, unsuitable};

/// The directories of EXIF and of GPS.
const INNER: [Tag; 2] = [Tag::ExifDirectory, Tag::GpsDirectory];

/// Whether a tag says how the samples lie in the file, or holds other places in it. A result has its
/// own of the first kind, and those of the second would lead nowhere.
fn is_about_the_file(tag: u16) -> bool {
    let is_layout = matches!(tag, 256..=259 | 266 | 273 | 277..=279 | 284 | 288 | 289 | 317 | 339);
    let is_of_codec = matches!(tag, 292 | 293 | 322..=325 | 347 | 512..=521);
    // Further directories, the notes of cameras, and the headers of some microscopes.
    let has_places = matches!(tag, 330 | 400 | 37500 | 40965)
        || matches!(tag, 33471 | 33560 | 33628..=33631 | 34361 | 34362 | 34412 | 65420..=65459);
    is_layout || is_of_codec || has_places
}

/// That of an image of these `pages`, which have been read from `source`.
pub(super) fn read(mut source: impl Read + Seek, pages: &[Page]) -> Result<Metadata, ImageError> {
    let allowance = allowance(&mut source)?;
    let (mut decoder, mut metadata) =
        (Decoder::new(source).map_err(undecodable)?, Metadata::default());
    for page in pages {
        let entries = decoder.read_directory(IfdPointer(page.directory)).map_err(undecodable)?;
        let mut tags = Tags(decoder.read_directory_tags(&entries), &allowance);
        let mut fields = fields(&mut tags);
        if metadata.directories.is_empty() {
            let profile = fields.iter().find(|field| field.tag == Tag::IccProfile.to_u16());
            metadata.profile = profile.map(|field| field.bytes.clone());
            metadata.resolution = resolution(&mut tags);
        }
        let below =
            tags.0.find_tag(Tag::SubIfd).ok().flatten().and_then(|all| all.into_ifd_vec().ok());
        let pointers =
            INNER.map(|tag| Some((tag, tags.0.find_tag(tag).ok()??.into_ifd_pointer().ok()?)));
        fields.extend(
            pointers.into_iter().flatten().filter_map(|at| inner(&mut decoder, at, &allowance)),
        );
        if below.into_iter().flatten().any(|at| is_image(&mut decoder, at, page, &allowance)) {
            return Err(unsuitable(
                "it has further images in SubIFDs, which a result would lack; save them as pages",
            ));
        }
        let &Page { place, is_big_endian, is_planar, .. } = page;
        let is_compressed = !page.codec.is_plain();
        let mut directory = Directory { place, is_big_endian, is_planar, is_compressed, fields };
        if page.shares_directory() {
            directory.detach();
        }
        metadata.directories.push(directory);
    }
    Ok(metadata)
}

/// Those that can be read. No value depends on the others.
fn fields(tags: &mut Tags<'_>) -> Vec<Field> {
    let all: Vec<(Tag, Type)> =
        tags.0.directory().iter().map(|(tag, entry)| (tag, entry.field_type())).collect();
    let is_kept = |&(tag, kind): &(Tag, Type)| {
        !is_about_the_file(tag.to_u16())
            && !INNER.contains(&tag)
            && ![Type::IFD, Type::IFD8].contains(&kind)
    };
    let field = |(tag, kind): (Tag, Type)| {
        let mut value = ValueBuffer::empty(kind);
        tags.allow(tag).ok()?;
        tags.0.find_tag_buf(tag, &mut value).ok()?;
        let (tag, kind, bytes) = (tag.to_u16(), kind.to_u16(), value.as_bytes().to_vec().into());
        Some(Field { tag, kind, count: value.count(), bytes, fields: Vec::new() })
    };
    all.into_iter().filter(is_kept).filter_map(field).collect()
}

/// Whether a directory below `page` is a picture of its own, rather than a level of its pyramid.
fn is_image(
    decoder: &mut Decoder<impl Read + Seek>,
    pointer: IfdPointer,
    page: &Page,
    allowance: &Cell<u64>,
) -> bool {
    let Ok(entries) = decoder.read_directory(pointer) else { return false };
    let mut tags = Tags(decoder.read_directory_tags(&entries), allowance);
    tags.is_auxiliary().is_ok_and(|is| !is)
        && tags.number(Tag::ImageWidth, 0).is_ok_and(|width| width >= page.width as u64)
}

fn inner(
    decoder: &mut Decoder<impl Read + Seek>,
    (tag, pointer): (Tag, IfdPointer),
    allowance: &Cell<u64>,
) -> Option<Field> {
    let entries = decoder.read_directory(pointer).ok()?;
    let fields = fields(&mut Tags(decoder.read_directory_tags(&entries), allowance));
    let (tag, kind, bytes) = (tag.to_u16(), Type::LONG.to_u16(), Default::default());
    (!fields.is_empty()).then_some(Field { tag, kind, count: 1, bytes, fields })
}

fn resolution(tags: &mut Tags<'_>) -> Option<Resolution> {
    let mut count = |tag| match tags.0.find_tag(tag).ok()?? {
        tiff::decoder::ifd::Value::Rational(over, under) => {
            Some(f64::from(over) / f64::from(under))
        }
        _ => None,
    };
    let pixels = [count(Tag::XResolution)?, count(Tag::YResolution)?];
    let unit = match tags.number(Tag::ResolutionUnit, 2).ok()? {
        2 => Some(Unit::Inch),
        3 => Some(Unit::Centimetre),
        _ => None,
    };
    // Some writers say one pixel to an inch when they know of none.
    Resolution::new(pixels, unit.filter(|_| pixels != [1.0; 2]))
}
