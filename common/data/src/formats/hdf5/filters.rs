//! The compressions that HDF5 has as plug-ins, beside its own.

use hdf5_reader::FilterRegistry;
use hdf5_reader::error::Error;
use hdf5_reader::filters::{FILTER_DEFLATE, FILTER_LZ4, FILTER_SCALEOFFSET};
use hdf5_reader::messages::filter_pipeline::FilterDescription;

use crate::ImageError;
use crate::formats::codecs::Packer;
use crate::formats::dataset::MAX_CHUNK_BYTES;
use crate::reading::unsuitable;

const LZF: u16 = 32000;
const BLOSC: u16 = 32001;
const BITSHUFFLE: u16 = 32008;
const ZSTANDARD: u16 = 32015;
/// Blosc's number for Snappy, which is not read.
const SNAPPY: u32 = 3;

fn packer(filter: &FilterDescription) -> Option<Packer> {
    match (filter.id, &filter.client_data[..]) {
        (LZF, _) => Some(Packer::Lzf),
        (BLOSC, settings) if settings.get(6) != Some(&SNAPPY) => Some(Packer::Blosc),
        (ZSTANDARD, _) => Some(Packer::Zstandard),
        (BITSHUFFLE, &[_, _, size @ 1..=8, _, codec @ (2 | 3), ..]) => {
            Some(Packer::Bitshuffle { size: size as usize, has_zstandard: codec == 3 })
        }
        _ => None,
    }
}

pub(super) fn registry() -> FilterRegistry {
    let unpack = |filter: &FilterDescription, chunk: &[u8], _| {
        let packer =
            packer(filter).ok_or_else(|| Error::UnsupportedFilter(filter.id.to_string()))?;
        let unpacked = packer.unpack(chunk, MAX_CHUNK_BYTES as usize);
        unpacked.map_err(|_| Error::DecompressionError("a chunk is damaged".into()))
    };
    let mut registry = FilterRegistry::new();
    for id in [LZF, BLOSC, BITSHUFFLE, ZSTANDARD] {
        registry.register(id, Box::new(unpack));
    }
    registry
}

/// The refusal of a `filter` that is not known.
pub(super) fn fault(filter: &FilterDescription) -> Option<ImageError> {
    let is_known = matches!(filter.id, FILTER_DEFLATE..=FILTER_SCALEOFFSET | FILTER_LZ4)
        || packer(filter).is_some();
    let name = filter.name.as_deref().and_then(|name| name.split(';').next()).unwrap_or("unnamed");
    (!is_known).then(|| {
        unsuitable(format!(
            "its compression, filter {} ({name}), is not supported; save it again with gzip, as \
             h5repack -f GZIP=4 does",
            filter.id
        ))
    })
}
