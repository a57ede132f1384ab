//! Decompressing one strip or tile.
//!
//! The codecs are called directly, since the `tiff` crate refuses valid LZW tiles and misplaces
//! edge tiles that have extra samples.

use std::borrow::Cow;
use std::io::Read;
use std::sync::Arc;

use flate2::bufread::ZlibDecoder;
use ruzstd::decoding::StreamingDecoder;
use tiff::tags::Tag;
use weezl::decode::Configuration;
use weezl::{BitOrder, LzwStatus};

use super::tags::Tags;
use crate::ImageError;
use crate::formats::jpeg;
use crate::reading::{damaged, undecodable};

#[derive(Clone, PartialEq)]
enum Method {
    Plain,
    Lzw,
    Deflate,
    PackBits,
    Zstandard,
    Group4,
    /// With the tables that all chunks share.
    Jpeg(Arc<[u8]>),
}

#[derive(Clone)]
pub(super) struct Codec {
    method: Method,
    /// Whether bytes are filled from their low end.
    is_reversed: bool,
}

impl Codec {
    pub fn new(tags: &mut Tags<'_>) -> Result<Self, ImageError> {
        let method = match tags.number(Tag::Compression, 1)? {
            1 => Method::Plain,
            4 => Method::Group4,
            5 => Method::Lzw,
            7 => Method::Jpeg(tags.numbers(Tag::JPEGTables)?.iter().map(|&v| v as u8).collect()),
            8 | 32946 => Method::Deflate,
            32773 => Method::PackBits,
            50000 | 34926 => Method::Zstandard,
            other => {
                return Err(undecodable(format!(
                    "TIFF compression {other} is not supported; save with Deflate, LZW or Zstandard"
                )));
            }
        };
        let is_reversed =
            tags.number(Tag::FillOrder, 1)? == 2 && !matches!(method, Method::Jpeg(_));
        Ok(Self { method, is_reversed })
    }

    pub fn is_plain(&self) -> bool {
        self.method == Method::Plain
    }

    pub fn is_jpeg(&self) -> bool {
        matches!(self.method, Method::Jpeg(_))
    }

    pub fn takes_predictor(&self) -> bool {
        !self.is_jpeg() && self.method != Method::Group4
    }

    /// Fills `rows`, each of `row_bytes`, with the first rows of a `chunk` of `size` pixels.
    pub fn decompress(
        &self,
        chunk: &[u8],
        size: (usize, usize),
        rows: &mut [u8],
        row_bytes: usize,
    ) -> Result<(), ImageError> {
        let reversed = || chunk.iter().map(|byte| byte.reverse_bits()).collect();
        let chunk = if self.is_reversed { Cow::Owned(reversed()) } else { Cow::Borrowed(chunk) };
        let fill = |source: &mut dyn Read, rows: &mut [u8]| {
            // Reading on reaches the checksum, unless a tile has rows below the picture.
            source.read_exact(rows).and_then(|()| source.read(&mut [0])).map(drop).map_err(damaged)
        };
        match &self.method {
            Method::Plain => fill(&mut &chunk[..], rows),
            Method::Deflate => fill(&mut ZlibDecoder::new(&chunk[..]), rows),
            Method::Zstandard => {
                fill(&mut StreamingDecoder::new(&chunk[..]).map_err(undecodable)?, rows)
            }
            Method::Lzw => lzw(&chunk, rows),
            Method::PackBits => pack_bits(&chunk, rows).ok_or_else(ends_early),
            Method::Group4 => group_4(&chunk, size.1 as u32, rows, row_bytes),
            Method::Jpeg(tables) => {
                // The tables are a JPEG file of their own, with markers for its start and its end.
                let file = match (tables.split_last_chunk::<2>(), chunk.get(2..)) {
                    (Some((tables, _)), Some(scans)) => Cow::Owned([tables, scans].concat()),
                    _ => chunk,
                };
                let values = jpeg::components(&file, size, row_bytes)?;
                fill(&mut &values[..], rows)
            }
        }
    }
}

fn ends_early() -> ImageError {
    undecodable("truncated: a strip or tile ends early")
}

fn lzw(mut chunk: &[u8], mut rows: &mut [u8]) -> Result<(), ImageError> {
    let configuration = match chunk {
        // The clear code, as writers before TIFF 6 packed it.
        [0, second, ..] if second & 1 == 1 => Configuration::new(BitOrder::Lsb, 8),
        _ => Configuration::with_tiff_size_switch(BitOrder::Msb, 8),
    };
    let mut decoder = configuration.with_yield_on_full_buffer(true).build();
    loop {
        let result = decoder.decode_bytes(chunk, rows);
        (chunk, rows) = (&chunk[result.consumed_in..], &mut rows[result.consumed_out..]);
        if rows.is_empty() {
            return Ok(());
        } else if !matches!(result.status.map_err(undecodable)?, LzwStatus::Ok) {
            return Err(ends_early());
        }
    }
}

fn pack_bits(mut chunk: &[u8], mut rows: &mut [u8]) -> Option<()> {
    while !rows.is_empty() {
        let count = *chunk.split_off_first()? as i8;
        if count != i8::MIN {
            let run =
                rows.split_off_mut(..rows.len().min(usize::from(count.unsigned_abs()) + 1))?;
            match count {
                0.. => run.copy_from_slice(chunk.split_off(..run.len())?),
                _ => run.fill(*chunk.split_off_first()?),
            }
        }
    }
    Some(())
}

fn group_4(chunk: &[u8], width: u32, rows: &mut [u8], row_bytes: usize) -> Result<(), ImageError> {
    rows.fill(0);
    let mut rows = rows.chunks_exact_mut(row_bytes);
    let height = rows.len() as u32;
    let line = |changes: &[u32]| {
        let Some(row) = rows.next() else { return };
        for (column, colour) in fax::decoder::pels(changes, width).enumerate() {
            row[column / 8] |= u8::from(colour == fax::Color::Black) << (7 - column % 8);
        }
    };
    fax::decoder::decode_g4(chunk.iter().copied(), width, Some(height), line)
        .ok_or_else(|| undecodable("damaged Group 4 data"))
}
