//! A zip's members: from its directory, or from their own headers where that is lost.

use std::io::{Read, Seek};

use bytes::Bytes;
use flate2::bufread::DeflateDecoder;
use memchr::memmem;
use serde::{Deserialize, Serialize};
use zip::{CompressionMethod, ZipArchive};

use super::{Fault, Member};
use crate::ImageError;
use crate::reading::{inflate, read_at, undecodable};

const HEADER: &[u8] = b"PK\x03\x04";
const RECORD: &[u8] = b"PK\x01\x02";
const RECORD_LEN: u64 = 46;
const DESCRIPTOR: &[u8] = b"PK\x07\x08";
pub(super) const END: &[u8] = b"PK\x05\x06";
const HEADER_LEN: usize = 30;
/// With the longest name and extra field.
const MAX_HEADER_LEN: u64 = HEADER_LEN as u64 + 2 * 0xFFFF;
/// The end record, with the longest comment.
const MAX_END_LEN: u64 = 22 + 0xFFFF;
/// A search for a descriptor that fails has read all the rest.
const MAX_SEARCHES_IN_VAIN: usize = 4;
const SEARCHED_AT_ONCE: u64 = 16 << 10;

/// How a member is packed behind its header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "(bool, u64, u32)", into = "(bool, u64, u32)")]
pub(crate) struct Zipped {
    is_deflated: bool,
    pub size: u64,
    crc: u32,
}

impl From<(bool, u64, u32)> for Zipped {
    fn from((is_deflated, size, crc): (bool, u64, u32)) -> Self {
        Self { is_deflated, size, crc }
    }
}

impl From<Zipped> for (bool, u64, u32) {
    fn from(Zipped { is_deflated, size, crc }: Zipped) -> Self {
        (is_deflated, size, crc)
    }
}

impl Zipped {
    /// `method` says whether the member is deflated, if it is either that or stored.
    fn new(is_encrypted: bool, method: Option<bool>, size: u64, crc: u32) -> Result<Self, Fault> {
        match method {
            _ if is_encrypted => Err(Fault::Unreadable(
                "an encrypted member; pack the zip without a password".into(),
            )),
            Some(is_deflated) => Ok(Self { is_deflated, size, crc }),
            None => Err(Fault::Unreadable(
                "packed by a method other than Deflate; repack the zip".into(),
            )),
        }
    }

    /// The member whose header `entry` starts with. The caller has checked its size.
    pub fn unpack(self, entry: &Bytes) -> Result<Bytes, ImageError> {
        let start = Header::parse(entry).map(|header| header.len).filter(|&len| len <= entry.len());
        let packed = entry.slice(start.ok_or_else(|| undecodable("a damaged zip header"))?..);
        let bytes = match self.is_deflated {
            true => {
                inflate(DeflateDecoder::new(&packed[..]), packed.len() as u64, self.size)?.into()
            }
            false => packed.slice(..self.size.min(packed.len() as u64) as usize),
        };
        match crc32fast::hash(&bytes) == self.crc {
            true => Ok(bytes),
            false => Err(undecodable("damaged: it does not match the zip's checksum")),
        }
    }
}

/// The name of the member with which a zip starts.
pub(crate) fn first_name(head: &[u8]) -> Option<&[u8]> {
    head.get(HEADER_LEN..HEADER_LEN + Header::parse(head)?.name_len)
}

pub(super) fn members(mut source: impl Read + Seek, len: u64) -> Result<Vec<Member>, ImageError> {
    // Without an end record, the `zip` crate would search the whole file backwards for one.
    let tail = read_at(&mut source, len.saturating_sub(MAX_END_LEN), MAX_END_LEN)?;
    let starts_at_zero = read_at(&mut source, 0, 4)? == HEADER;
    let directory = memmem::find(&tail, END).and_then(|_| directory(&mut source, starts_at_zero));
    directory.map_or_else(|| salvage(source, len), Ok)
}

fn directory(mut source: impl Read + Seek, starts_at_zero: bool) -> Option<Vec<Member>> {
    let zip = ZipArchive::new(&mut source).ok()?;
    // The directory is then that of a zip inside a truncated one. And of two members with one
    // name, the crate would keep only the last.
    if starts_at_zero && zip.offset() > 0 || zip.has_duplicate_names() {
        return None;
    }
    let entries = (0..zip.len()).map(|index| zip.by_index_data(index).ok());
    let mut entries = entries.collect::<Option<Vec<_>>>()?;
    entries.sort_by_key(|entry| entry.header_start());
    let ends = entries.iter().skip(1).map(|next| next.header_start());
    let pairs = entries.iter().zip(ends.chain([zip.central_directory_start()]));
    let member = |(entry, next): (&zip::read::ZipFileEntry<'_>, u64)| {
        let method = match entry.compression() {
            CompressionMethod::Stored => Some(false),
            CompressionMethod::Deflated => Some(true),
            _ => None,
        };
        // The length of a member's own header is known only once that has been read.
        let start = entry.header_start();
        let end =
            next.min(start.saturating_add(entry.compressed_size()).saturating_add(MAX_HEADER_LEN));
        let place = Zipped::new(entry.encrypted(), method, entry.size(), entry.crc32());
        let name = entry.name().unwrap_or_else(|_| String::from_utf8_lossy(entry.name_raw()));
        Member { name: name.into(), place: place.map(|zipped| (start..end, Some(zipped))) }
    };
    let members =
        pairs.filter(|(entry, _)| !entry.is_dir() && !entry.is_symlink()).map(member).collect();
    let (start, count) = (zip.central_directory_start(), zip.len());
    drop(zip);
    // Writers without Zip64 let the count of members wrap or stop at 16 bits.
    (!has_more_records(&mut source, start, count).ok()?).then_some(members)
}

/// Whether the directory at `position` goes on behind its first `count` records.
fn has_more_records(
    source: &mut (impl Read + Seek),
    mut position: u64,
    count: usize,
) -> Result<bool, ImageError> {
    for _ in 0..count {
        let record = read_at(source, position, RECORD_LEN)?;
        // The lengths of its name, its extra field and its comment.
        position += RECORD_LEN
            + [28, 30, 32].map(|at| number(&record, at, 2).unwrap_or(0)).iter().sum::<u64>();
    }
    Ok(read_at(source, position, RECORD.len() as u64)? == RECORD)
}

/// Walks the members' headers, and searches for the next where they do not follow one another.
fn salvage(mut source: impl Read + Seek, len: u64) -> Result<Vec<Member>, ImageError> {
    let (mut members, mut position, mut in_vain) = (Vec::new(), 0, 0);
    while let Some(start) = search(&mut source, position, HEADER)? {
        position = start + 1;
        let Some(header) = Header::parse(&read_at(&mut source, start, HEADER_LEN as u64)?) else {
            continue;
        };
        let rest =
            read_at(&mut source, start + HEADER_LEN as u64, (header.len - HEADER_LEN) as u64)?;
        let Some((name, extra)) = rest.split_at_checked(header.name_len) else { continue };
        let body = start + header.len as u64;
        let sizes = match header.has_descriptor {
            true => descriptor(&mut source, body)?,
            false => Some(zip64_sizes(extra).map_or(header.sizes, |s| (header.sizes.0, s.1, s.0))),
        };
        let name = String::from_utf8_lossy(name).into_owned();
        let Some((crc, packed, size)) = sizes.filter(|sizes| sizes.1 <= len.saturating_sub(body))
        else {
            let fault = Fault::Loss("truncated or damaged: the member has no end".into());
            members.push(Member { name, place: Err(fault) });
            in_vain += usize::from(header.has_descriptor);
            if in_vain == MAX_SEARCHES_IN_VAIN { break } else { continue }
        };
        position = body + packed;
        let place = Zipped::new(header.is_encrypted, header.method, size, crc);
        members.push(Member { name, place: place.map(|zipped| (start..position, Some(zipped))) });
    }
    let is_told = members.last().is_some_and(Member::is_loss);
    let tail = position.max(len.saturating_sub(MAX_END_LEN));
    if !is_told && search(&mut source, tail, END)?.is_none() {
        members.push(Member::damage(len, "truncated: the zip has no end, so members may be lost"));
    }
    Ok(members)
}

/// The checksum, packed size and size that a streaming writer puts behind the data at `body`.
fn descriptor(
    source: &mut (impl Read + Seek),
    body: u64,
) -> Result<Option<(u32, u64, u64)>, ImageError> {
    let mut position = body;
    while let Some(start) = search(source, position, DESCRIPTOR)? {
        let bytes = read_at(source, start + 4, 20)?;
        let field = |at, len| number(&bytes, at, len).unwrap_or(u64::MAX);
        let (crc, packed) = (field(0, 4) as u32, start - body);
        // In the short form, the size follows at once, and is zero only for an empty member.
        match (field(4, 8) == packed, field(4, 4) == packed) {
            (true, _) if packed > 2 => return Ok(Some((crc, packed, field(12, 8)))),
            (_, true) => return Ok(Some((crc, packed, field(8, 4)))),
            _ => position = start + 1,
        }
    }
    Ok(None)
}

/// The size and the packed size, if an `extra` field has both.
fn zip64_sizes(mut extra: &[u8]) -> Option<(u64, u64)> {
    loop {
        let (field, rest) = extra.get(4..)?.split_at_checked(number(extra, 2, 2)? as usize)?;
        if number(extra, 0, 2)? == 1 {
            return number(field, 0, 8).zip(number(field, 8, 8));
        }
        extra = rest;
    }
}

fn search(
    source: &mut (impl Read + Seek),
    mut position: u64,
    signature: &[u8],
) -> Result<Option<u64>, ImageError> {
    loop {
        let bytes = read_at(source, position, SEARCHED_AT_ONCE)?;
        match memmem::find(&bytes, signature) {
            Some(offset) => return Ok(Some(position + offset as u64)),
            None if (bytes.len() as u64) < SEARCHED_AT_ONCE => return Ok(None),
            None => position += SEARCHED_AT_ONCE - signature.len() as u64,
        }
    }
}

/// The header that stands before a member's data.
struct Header {
    is_encrypted: bool,
    has_descriptor: bool,
    method: Option<bool>,
    /// The checksum, the packed size and the size.
    sizes: (u32, u64, u64),
    name_len: usize,
    /// With the name and the extra field.
    len: usize,
}

impl Header {
    fn parse(bytes: &[u8]) -> Option<Self> {
        let field = |at, len| number(bytes, at, len).filter(|_| bytes.starts_with(HEADER));
        let (flags, method, name_len) = (field(6, 2)?, field(8, 2)?, field(26, 2)? as usize);
        Some(Self {
            is_encrypted: flags & 1 != 0,
            has_descriptor: flags & 8 != 0,
            method: matches!(method, 0 | 8).then_some(method == 8),
            sizes: (field(14, 4)? as u32, field(18, 4)?, field(22, 4)?),
            name_len,
            len: HEADER_LEN + name_len + field(28, 2)? as usize,
        })
    }
}

/// The little-endian number of `len` bytes at `start`.
fn number(bytes: &[u8], start: usize, len: usize) -> Option<u64> {
    Some(bytes.get(start..start + len)?.iter().rfold(0, |sum, &byte| sum << 8 | u64::from(byte)))
}
