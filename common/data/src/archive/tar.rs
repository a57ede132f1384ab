//! Walking a tar's headers. It has no index, but each header has a checksum, so the walk can find
//! its way again behind damage.

use std::cell::Cell;
use std::io::{self, Read, Seek, SeekFrom};

use tar::{Archive, EntryType, Header};

use super::{Fault, Member};
use crate::ImageError;
use crate::reading::{damaged, read_at};

const BLOCK: u64 = 512;
/// Where a header has its type, and the types of a label and of the rest of another volume's member.
const TYPE: usize = 156;
const LABEL: u8 = b'V';
const CONTINUATION: u8 = b'M';
/// What tar pads an archive to by default, and the most zeros that are taken for padding.
const RECORD: u64 = 20 * BLOCK;
const MAX_PADDING: u64 = 258 * BLOCK;
/// The most that a member's long name and attributes may take. The `tar` crate holds them whole.
const MAX_HEADER_BYTES: u64 = 1 << 20;

pub(super) fn is_header(bytes: &[u8]) -> bool {
    let Some(block) = bytes.get(..BLOCK as usize) else { return false };
    let mut header = Header::from_byte_slice(block).clone();
    let stated = header.cksum().ok();
    header.set_cksum();
    stated.is_some() && stated == header.cksum().ok()
}

pub(super) fn members(mut source: impl Read + Seek, len: u64) -> Result<Vec<Member>, ImageError> {
    let (mut members, mut position) = (Vec::new(), 0);
    // Where the blocks that are no member's began, and whether all of them are zeros.
    let (mut gap, mut is_blank) = (0, true);
    loop {
        let block = read_at(&mut source, position, BLOCK)?;
        let count = members.len();
        let walked = match is_header(&block) {
            // A volume's label leaves its size blank, which the `tar` crate takes for damage.
            true if block[TYPE] == LABEL => BLOCK,
            true => walk(&mut source, position, len, &mut members)?,
            false => 0,
        };
        if walked == 0 && position < len {
            is_blank &= block.iter().all(|&byte| byte == 0);
            position += BLOCK;
            continue;
        }
        // An archive ends in two blocks of zeros, and perhaps more to fill a record. One that was
        // joined to it with `cat` goes on behind those.
        let is_end = match position.min(len).saturating_sub(gap) {
            0..=1024 => true,
            ..=MAX_PADDING if walked == 0 => true,
            blank => blank <= RECORD + 2 * BLOCK && position.is_multiple_of(RECORD),
        };
        if !(is_blank && is_end) {
            members.insert(
                count,
                Member::damage(gap, "a damaged part of the tar; its members are lost"),
            );
        } else if walked == 0 && gap >= len && !members.last().is_some_and(Member::is_loss) {
            members
                .push(Member::damage(len, "truncated: the tar has no end, so members may be lost"));
        }
        if walked == 0 {
            return Ok(members);
        }
        position = position.saturating_add(walked).min(len);
        (gap, is_blank) = (position, true);
    }
}

/// Adds the members from `start` up to an end or a fault, and returns how many bytes they take.
fn walk(
    source: &mut (impl Read + Seek),
    start: u64,
    len: u64,
    members: &mut Vec<Member>,
) -> Result<u64, ImageError> {
    source.seek(SeekFrom::Start(start)).map_err(damaged)?;
    let allowance = Cell::new(MAX_HEADER_BYTES);
    let mut archive = Archive::new(Headers { source, start, allowance: &allowance });
    let mut walked = 0;
    for entry in archive.entries_with_seek().map_err(damaged)?.map_while(Result::ok) {
        allowance.set(MAX_HEADER_BYTES);
        let kind = entry.header().entry_type();
        let stored = match kind {
            EntryType::GNUSparse => entry.header().entry_size().unwrap_or(0),
            _ => entry.size(),
        };
        let first = start + entry.raw_file_position();
        let bytes = first..first.saturating_add(stored);
        walked = bytes.end.checked_next_multiple_of(BLOCK).unwrap_or(u64::MAX) - start;
        let name = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
        let place = match kind {
            _ if bytes.end > len => {
                Err(Fault::Loss("truncated: the tar ends within this member".into()))
            }
            // The newer form of a sparse member looks like a file in a folder of this name.
            _ if kind.is_gnu_sparse() || name.contains("GNUSparseFile.") => {
                Err(Fault::Unreadable("a sparse member; pack the tar without --sparse".into()))
            }
            EntryType::Regular | EntryType::Continuous => Ok((bytes, None)),
            EntryType::Link | EntryType::Symlink => Err(Fault::Unreadable(
                "a link; pack the tar with --dereference --hard-dereference".into(),
            )),
            _ if kind.as_byte() == CONTINUATION => Err(Fault::Unreadable(
                "it begins in another volume; pack the tar without --multi-volume".into(),
            )),
            _ => continue,
        };
        members.push(Member { name, place });
    }
    Ok(walked)
}

/// A source as seen from `start`, from which only so much may be read.
struct Headers<'a, R> {
    source: &'a mut R,
    start: u64,
    allowance: &'a Cell<u64>,
}

impl<R: Read> Read for Headers<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.source.take(self.allowance.get()).read(buffer)?;
        self.allowance.update(|left| left - len as u64);
        Ok(len)
    }
}

impl<R: Seek> Seek for Headers<'_, R> {
    /// The `tar` crate seeks forwards only, from where it is.
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        Ok(self.source.seek(to)?.saturating_sub(self.start))
    }
}
