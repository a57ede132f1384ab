//! The parsers behind one signature, for the fuzz targets and the mutation tests. Each function
//! returns whether all of the file could be read, and none may panic or hang.

use std::collections::BTreeMap;
use std::io::{self, Cursor};

use bytes::Bytes;
use ocdl_settings::{Layout, Limits, Reading};

use crate::archive::{Kind, Member};
use crate::formats::codecs::Packer;
use crate::formats::dataset::Window;
use crate::formats::format::Parts;
use crate::formats::{Part, Place, list};
use crate::reading::check_bytes;
use crate::store::{Fetched, Folder, Span};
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
        let _ = stack(&file, &Layout { axes: axes.parse().ok(), ..Layout::default() });
    }
    let _ = rewrite(&file);
    decode(ImageFile::open(file, READING, &Layout::default())).is_ok()
}

/// Reads a Zarr store. Its objects are each a key, a line feed and the bytes, with `\n--\n` between them.
pub fn zarr(file: &[u8]) -> bool {
    let (mut objects, mut start) = (BTreeMap::new(), 0);
    for end in memchr::memmem::find_iter(file, b"\n--\n").chain([file.len()]) {
        let mut parts = file[start.min(end)..end].splitn(2, |&byte| byte == b'\n');
        let key = String::from_utf8_lossy(parts.next().unwrap_or_default());
        objects.insert(key.into(), Bytes::copy_from_slice(parts.next().unwrap_or_default()));
        start = end + 4;
    }
    let found =
        crate::formats::zarr::find_within(Box::new(Objects(objects)), (&Layout::default()).into());
    decode(found.and_then(|own| own.fit(&Layout::default())?.image(READING))).is_ok()
}

/// Unpacks a chunk, by the codec that its first byte chooses.
pub fn chunk(file: &[u8]) -> bool {
    let all = [
        Packer::Blosc,
        Packer::Lzf,
        Packer::Lz4,
        Packer::Bitshuffle { size: 2, has_zstandard: false },
    ];
    let Some((&first, packed)) = file.split_first() else { return false };
    all[usize::from(first) % all.len()].unpack(packed, READING.limits.max_bytes as usize).is_ok()
}

struct Objects(BTreeMap<String, Bytes>);

impl Folder for Objects {
    fn read(&self, wanted: Vec<(String, Span)>) -> io::Result<Vec<Option<Fetched>>> {
        let read = |(key, span): (String, Span)| {
            let (object, size) = self.0.get(&key).map(|own| (own, own.len() as u64))?;
            let bytes = span.of(size);
            Some(Fetched { size, bytes: object.slice(bytes.start as usize..bytes.end as usize) })
        };
        Ok(wanted.into_iter().map(read).collect())
    }

    fn folders(&self, key: &str) -> io::Result<Vec<String>> {
        let below = self
            .0
            .keys()
            .filter_map(|own| own.strip_prefix(key)?.trim_start_matches('/').split_once('/'));
        let mut names: Vec<String> = below.map(|(name, _)| name.into()).collect();
        names.dedup();
        Ok(names)
    }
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
    let place = Place { len: file.len() as u64, start: Some(0), in_pieces: true, whole_stacks: 0 };
    let index =
        list::index(("a.csv", &mut Cursor::new(file.clone())), place, layout, READING.limits)?;
    let Some(index) = index.filter(|index| index.count > 0) else { return Ok(()) };
    if let Parts::Apart(part) = index.parts {
        let (cut, bytes) = part(index.count - 1);
        if let Some(window) = cut.of_kind::<Window>(Window::KIND) {
            let format = list::recognise(file)?.as_dataset().expect("it has made a window");
            let (first, file) = (window.first, Box::new(Cursor::new(file.clone())));
            return decode((window.open(format, file, READING, layout)?.image)(first));
        }
        let bytes = file.slice(bytes.start as usize..bytes.end as usize);
        decode(match list::open_part(&cut, &bytes, READING, layout) {
            Part::Ready(image) => image,
            Part::Scattered { open, .. } => open(&mut Cursor::new(file.clone()), false),
        })?;
    }
    decode((list::open_stack(file, READING, layout)?.image)(index.count - 1))
}

/// Writes a file's images in each format that accepts them.
fn rewrite(file: &Bytes) -> Result<(), ImageError> {
    let images = Images::open(file.clone(), READING, &Layout::default())?;
    let (raster, original) = images.decode(images.len() - 1)?;
    for format in
        ["npy", "tif", "png", "pnm", "bmp", "wav", "h5", "fits", "edf", "bdf", "flac", "csv"]
            .into_iter()
            .flat_map(OutputFormat::of)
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
