//! The parsers behind one signature, for the fuzz targets and the mutation tests. Each function
//! returns whether all of the file could be read, and none may panic or hang.

use std::io::Cursor;

use bytes::Bytes;
use ocdl_settings::{Layout, Limits, Reading};

use crate::archive::{Kind, Member};
use crate::formats::format::Parts;
use crate::formats::{Part, Place, list};
use crate::reading::check_bytes;
use crate::{ImageError, ImageFile, Images, OutputFormat, Writer};

const READING: Reading = Reading {
    limits: Limits { max_bytes: 1 << 20, max_pixels: 100_000 },
    white_level: None,
    rate: None,
    plain: false,
};

/// Lists a tar's members.
pub fn tar(file: &[u8]) -> bool {
    archive(Kind::Tar, file)
}

/// Lists a zip's members, and unpacks them.
pub fn zip(file: &[u8]) -> bool {
    archive(Kind::Zip, file)
}

/// Walks a JPEG's markers.
pub fn jpeg(file: &[u8]) -> bool {
    crate::formats::jpeg::check(file, 0).is_ok()
}

/// Decodes a picture or an array. It is also read as a stack, under several axes, and written again.
pub fn image(file: &[u8]) -> bool {
    let file = Bytes::copy_from_slice(file);
    for axes in ["nyx", "yxn", "cyx", "nx", "ncx", "ncyx"] {
        let _ = stack(&file, &Layout { axes: axes.parse().ok(), array: None, expected: None });
    }
    let _ = rewrite(&file);
    decode(ImageFile::open(file, READING, &Layout::default())).is_ok()
}

fn archive(kind: Kind, file: &[u8]) -> bool {
    let file = Bytes::copy_from_slice(file);
    let is_readable = |member: &Member| match &member.place {
        Ok((bytes, _)) if bytes.is_empty() || bytes.end > file.len() as u64 => false,
        Ok((bytes, Some(zip))) => {
            let entry = file.slice(bytes.start as usize..bytes.end as usize);
            check_bytes(READING.limits, zip.size).and_then(|()| zip.unpack(&entry)).is_ok()
        }
        place => place.is_ok(),
    };
    let members = kind.members(Cursor::new(&file), file.len() as u64);
    members.is_ok_and(|members| members.iter().filter(|member| !is_readable(member)).count() == 0)
}

/// Indexes a stack, and reads its last image in each way that a loader might.
fn stack(file: &Bytes, layout: &Layout) -> Result<(), ImageError> {
    let place = Place { len: file.len() as u64, start: Some(0), in_pieces: true };
    let index = list::index(&mut Cursor::new(file), place, layout, READING.limits)?;
    let Some(index) = index.filter(|index| index.count > 0) else { return Ok(()) };
    if let Parts::Apart(part) = index.parts {
        let (cut, bytes) = part(index.count - 1);
        let bytes = file.slice(bytes.start as usize..bytes.end as usize);
        decode(match list::open_part(&cut, &bytes, READING, layout) {
            Part::Ready(image) => image,
            Part::Scattered { open, .. } => open(&mut Cursor::new(file), false),
        })?;
    }
    decode((list::open_stack(file, READING, layout)?.image)(index.count - 1))
}

/// Writes a file's images in each format that accepts them.
fn rewrite(file: &Bytes) -> Result<(), ImageError> {
    let images = Images::open(file.clone(), READING, &Layout::default())?;
    let (raster, original) = images.decode(images.len() - 1)?;
    for format in ["npy", "tif", "png", "pnm", "bmp", "wav"].into_iter().flat_map(OutputFormat::of)
    {
        let mut writer = Writer::new(format, images.axis());
        if format.check(&original, &raster).and_then(|()| writer.push(&original, &raster)).is_ok() {
            assert!(writer.finish().is_ok_and(|file| !file.is_empty()));
        }
    }
    Ok(())
}

fn decode(file: Result<ImageFile, ImageError>) -> Result<(), ImageError> {
    let raster = file?.decode(0)?;
    assert!(!raster.signal(1).is_empty() && !raster.signal(raster.channels()).is_empty());
    Ok(())
}
