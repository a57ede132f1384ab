//! Zarr stores of versions 2 and 3, and OME-Zarr's images. A store is a folder, and is read by way
//! of the document that marks it.
//!
//! The `zarrs` crate is not used, since its Blosc, which most stores of version 2 have, needs a C++
//! compiler.

mod attributes;
mod chunks;
mod metadata;
mod pipeline;
mod store;

use self::store::Store;
use super::dataset::{Dataset, DatasetFormat, Wanted, find_in};
use super::format::{Description, Holds, Opened};
use crate::reading::unsuitable;
use crate::store::{Folder, Source};

pub(crate) const NOT_A_FOLDER: &str = "a part of a Zarr store, which is read only as a whole \
    folder or prefix; name that, or unpack it";

pub(super) struct Zarr;

/// The array that is `wanted` of the store that a `folder` is.
pub(crate) fn find_within(folder: Box<dyn Folder>, wanted: Wanted<'_>) -> Opened<Dataset> {
    find_in(&Store::new(folder), wanted)
}

impl DatasetFormat for Zarr {
    fn describe(&self) -> Description {
        Description {
            name: "Zarr",
            holds: Holds::Array,
            extensions: &["zarr"],
            written: &[],
            is_lossy: false,
        }
    }

    fn recognises(&self, head: &[u8]) -> bool {
        head.trim_ascii_start().starts_with(b"{")
            && memchr::memmem::find(head, b"\"zarr_format\"").is_some()
    }

    fn find(&self, file: Box<dyn Source>, wanted: Wanted<'_>) -> Opened<Dataset> {
        find_within(file.folder().ok_or_else(|| unsuitable(NOT_A_FOLDER))?, wanted)
    }

    /// Of version 3, with chunks that lie across the edges.
    #[cfg(test)]
    fn example(&self, images: ndarray::ArrayView3<'_, u8>) -> crate::contract::Files {
        use super::dataset::Block;
        let (shape, chunk) = (<[_; 3]>::from(images.dim()).map(|len| len as u64), [2, 10, 10]);
        let document = serde_json::json!({
            "zarr_format": 3, "node_type": "array", "shape": shape, "data_type": "uint8", "fill_value": 0,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
            "chunk_key_encoding": {"name": "default"}, "codecs": [{"name": "bytes"}],
        });
        let (whole, values) = (Block::whole(&shape), images.as_slice().unwrap());
        let object = |place: Vec<u64>| {
            let mut bytes = vec![0; 200];
            Block::copy((&whole, values), (&Block::cell(&place, &chunk), &mut bytes), 1);
            (format!("/c/{}/{}/{}", place[0], place[1], place[2]), bytes)
        };
        let beside = whole.in_grid(&chunk).places().map(object).collect();
        crate::contract::Files { main: document.to_string().into(), within: "/zarr.json", beside }
    }
}
