//! The compressions that HDF5 has as plug-ins, beside its own.

use hdf5_reader::FilterRegistry;
use hdf5_reader::error::Error;
use hdf5_reader::filters::{FILTER_DEFLATE, FILTER_LZ4, FILTER_SCALEOFFSET};
use hdf5_reader::messages::filter_pipeline::FilterDescription;

use crate::formats::codecs::Packer;
use crate::formats::format::Opened;
use crate::reading::unsuitable;

const LZF: u16 = 32000;
const BLOSC: u16 = 32001;
const BITSHUFFLE: u16 = 32008;
const ZSTANDARD: u16 = 32015;
/// Blosc's number for Snappy, which is not read.
const SNAPPY: u32 = 3;
/// What a filter may give beyond twice the values, for another to take off.
const OVERHEAD: usize = 1 << 10;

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

/// The one for chunks of `len` bytes.
pub(super) fn registry(len: usize) -> FilterRegistry {
    let unpack = move |filter: &FilterDescription, chunk: &[u8], _| {
        let packer =
            packer(filter).ok_or_else(|| Error::UnsupportedFilter(filter.id.to_string()))?;
        let unpacked = packer.unpack(chunk, 2 * len + OVERHEAD);
        unpacked.map_err(|_| Error::DecompressionError("a chunk is damaged".into()))
    };
    let mut registry = FilterRegistry::new();
    for id in [LZF, BLOSC, BITSHUFFLE, ZSTANDARD] {
        registry.register(id, Box::new(unpack));
    }
    registry
}

/// Refuses a `filter` that is not known.
pub(super) fn check(filter: &FilterDescription) -> Opened<()> {
    let is_known = matches!(filter.id, FILTER_DEFLATE..=FILTER_SCALEOFFSET | FILTER_LZ4)
        || packer(filter).is_some();
    let name = filter.name.as_deref().and_then(|name| name.split(';').next()).unwrap_or("unnamed");
    is_known.then_some(()).ok_or_else(|| {
        unsuitable(format!(
            "its compression, filter {} ({name}), is not supported; save it again with gzip, as \
             h5repack -f GZIP=4 does",
            filter.id
        ))
    })
}
