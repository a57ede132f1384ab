//! The end of an Ogg file, which is all that shows whether its first stream is the whole of it.

use std::io::{Read, Seek, SeekFrom};

use super::OGG;
use crate::formats::format::Opened;
use crate::reading::{damaged, read_at, undecodable, unsuitable};

const MAX_PAGE_BYTES: u64 = 65_307;
/// The bytes of a page before the lengths of its segments, the last of which is their number.
const HEADER: usize = 27;
const FLAGS: usize = 5;
const ENDS_STREAM: u8 = 4;
const SERIAL: std::ops::Range<usize> = 14..18;

/// Refuses a `file` that is Ogg, unless its last page ends the stream of its first.
pub(super) fn check_end(file: &mut (impl Read + Seek)) -> Opened<()> {
    let first = read_at(file, 0, HEADER as u64)?;
    if !first.starts_with(OGG) {
        return Ok(());
    }
    let len = file.seek(SeekFrom::End(0)).map_err(damaged)?;
    let tail = read_at(file, len.saturating_sub(MAX_PAGE_BYTES), MAX_PAGE_BYTES)?;
    let whole_page = |start: usize| {
        let (header, rest) = tail[start..].split_first_chunk::<HEADER>()?;
        let (lens, body) = rest.split_at_checked(header[HEADER - 1].into())?;
        let is_whole = body.len() >= lens.iter().map(|&len| usize::from(len)).sum();
        (is_whole && header[OGG.len()] == 0).then_some(header)
    };
    match memchr::memmem::rfind_iter(&tail, OGG).find_map(whole_page) {
        Some(last) if first.get(SERIAL) != Some(&last[SERIAL]) => {
            Err(unsuitable("it has several streams; convert it to FLAC or WAV, as with ffmpeg"))
        }
        Some(last) if last[FLAGS] & ENDS_STREAM != 0 => Ok(()),
        _ => Err(undecodable("truncated: its stream has no end")),
    }
}
