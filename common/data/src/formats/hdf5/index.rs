//! Looking up a few chunks in the index of an HDF5 dataset.
//!
//! The reader's own slices are not used. They read all of a B-tree, which is megabytes for each
//! sample of a large file, fetch chunks one by one, and lay out a fixed index by the shape, which
//! gives wrong values where an array has room to grow.

use std::collections::HashSet;

use hdf5_reader::btree_v1::{BTreeV1Key, BTreeV1Node};
use hdf5_reader::chunk_index::{self, ChunkEntry};
use hdf5_reader::error::{Error, Result};
use hdf5_reader::extensible_array::collect_extensible_array_chunk_entries_storage;
use hdf5_reader::fixed_array::collect_fixed_array_chunk_entries_storage;
use hdf5_reader::io::Cursor;
use hdf5_reader::messages::layout::ChunkIndexing;
use hdf5_reader::{Dataset, Hdf5File};

use crate::formats::dataset::Block;

pub(super) struct Index<'a> {
    pub file: &'a Hdf5File,
    pub own: &'a Dataset,
    pub address: u64,
    /// It has none if it is the first kind of B-tree, which most files have.
    pub kind: Option<&'a ChunkIndexing>,
}

impl Index<'_> {
    /// Those of the chunks at the places of a `grid` that have been written.
    pub fn entries(&self, grid: &Block) -> Result<Vec<ChunkEntry>> {
        let (&Self { file, own, address, .. }, chunk) =
            (self, self.own.chunks().unwrap_or_default());
        let (storage, offsets, lengths) =
            (file.storage(), file.superblock().offset_size, file.superblock().length_size);
        let (first, last): (Vec<u64>, Vec<u64>) =
            grid.0.iter().map(|own| (own.start, own.end - 1)).unzip();
        let (bounds, largest) =
            (Some((&first[..], &last[..])), own.max_dims().unwrap_or(own.shape()));
        match self.kind {
            None => self.in_tree(grid, &chunk),
            Some(&ChunkIndexing::SingleChunk { filtered_size, filters }) => {
                Ok(vec![chunk_index::single_chunk_entry(
                    address,
                    filtered_size,
                    filters,
                    own.ndim(),
                )])
            }
            Some(ChunkIndexing::Implicit) => chunk_index::collect_implicit_chunk_entries(
                address,
                largest,
                &chunk,
                own.raw_element_size()?,
                bounds,
                storage.len(),
            ),
            Some(ChunkIndexing::FixedArray { .. }) => collect_fixed_array_chunk_entries_storage(
                storage, address, offsets, lengths, largest, &chunk, bounds,
            ),
            Some(ChunkIndexing::ExtensibleArray { .. }) => {
                collect_extensible_array_chunk_entries_storage(
                    storage,
                    address,
                    offsets,
                    lengths,
                    own.shape(),
                    own.max_dims(),
                    &chunk,
                    bounds,
                )
            }
            Some(ChunkIndexing::BTreeV2) => chunk_index::collect_v2_chunk_entries_storage(
                storage,
                address,
                offsets,
                lengths,
                own.ndim() as u32,
                &chunk,
                bounds,
            ),
        }
    }

    /// A child has the chunks from its own key up to the next, in the order of their places.
    fn in_tree(&self, grid: &Block, chunk: &[u32]) -> Result<Vec<ChunkEntry>> {
        let damaged = || Error::InvalidData("the index of its chunks is damaged".into());
        let offsets = |place: Vec<u64>| {
            place.iter().zip(chunk).map(|(at, &len)| at * u64::from(len)).collect()
        };
        let wanted: Vec<Vec<u64>> = grid.places().map(offsets).collect();
        let (mut entries, mut due, mut seen) = (Vec::new(), vec![self.address], HashSet::new());
        while let Some(address) = due.pop() {
            let node = seen.insert(address).then(|| self.node(address)).ok_or_else(damaged)??;
            let key = |key: &BTreeV1Key| match key {
                BTreeV1Key::RawData { chunk_size, filter_mask, offsets } => Some((
                    u64::from(*chunk_size),
                    *filter_mask,
                    offsets.get(..chunk.len())?.to_vec(),
                )),
                BTreeV1Key::Group { .. } => None,
            };
            let keys: Vec<_> =
                node.keys.iter().map(key).collect::<Option<_>>().ok_or_else(damaged)?;
            for (&address, pair) in node.children.iter().zip(keys.windows(2)) {
                let ((size, filter_mask, offsets), end) = (pair[0].clone(), &pair[1].2);
                match wanted.get(wanted.partition_point(|own| *own < offsets)) {
                    Some(next) if node.level > 0 && next <= end => due.push(address),
                    Some(next) if node.level == 0 && *next == offsets => {
                        entries.push(ChunkEntry { address, size, filter_mask, offsets })
                    }
                    _ => {}
                }
            }
        }
        Ok(entries)
    }

    fn node(&self, address: u64) -> Result<BTreeV1Node> {
        let (storage, superblock, axes) =
            (self.file.storage(), self.file.superblock(), self.own.ndim());
        let (offset, key) = (usize::from(superblock.offset_size), 8 * (axes + 2));
        let head = storage.read_range(address, 8)?;
        let children = usize::from(u16::from_le_bytes([head[6], head[7]]));
        let bytes =
            storage.read_range(address, 8 + 2 * offset + children * (key + offset) + key)?;
        BTreeV1Node::parse(
            &mut Cursor::new(&bytes),
            superblock.offset_size,
            superblock.length_size,
            Some(axes as u32),
        )
    }
}
