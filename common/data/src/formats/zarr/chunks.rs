//! Putting a block of an array together from its chunks. One that was never written has the fill
//! value.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;

use super::metadata::{Array, Shards};
use crate::array::Element;
use crate::formats::dataset::{Block, MAX_CHUNK_BYTES, Reader, begin_block};
use crate::formats::format::Opened;
use crate::reading::{damaged, undecodable};
use crate::store::{Folder, Span, key_in};

/// Chunks are fetched side by side, as many as have about so many bytes, and no more than so many.
const AT_ONCE: (u64, u64) = (32 << 20, 256);
/// The bytes of a shard's index for one chunk: its start and its length.
const ENTRY: usize = 16;

pub(super) struct Chunks {
    pub folder: Arc<dyn Folder>,
    pub path: String,
    pub array: Array,
    pub element: Element,
}

/// The size of a shard and its index, unless it was never written.
type Indexes = BTreeMap<Vec<u64>, Option<(u64, Vec<u8>)>>;

impl Reader for Chunks {
    fn read(&mut self, block: &Block) -> Opened<Vec<u8>> {
        let (Array { chunk, pipeline, fill, .. }, size) = (&self.array, self.element.size());
        let (pipeline, mut fill) = (
            pipeline.as_ref().map_err(Clone::clone)?,
            self.element.write([fill.unwrap_or(0.0)].into_iter()),
        );
        if self.element != self.element.little_endian() {
            fill.reverse();
        }
        let (grid, mut values) = begin_block(block, chunk, &fill)?;
        let bytes = chunk.iter().product::<u64>() * size as u64;
        let (mut places, mut indexes) = (grid.places().peekable(), Indexes::new());
        while places.peek().is_some() {
            let some: Vec<_> =
                places.by_ref().take((AT_ONCE.0 / bytes).clamp(1, AT_ONCE.1) as usize).collect();
            let stored = match &self.array.shards {
                Some(shards) => self.fetch_from(shards, &some, &mut indexes)?,
                None => self.fetch(&some, bytes)?,
            };
            for (place, stored) in
                some.iter().zip(stored).filter_map(|(place, own)| Some((place, own?)))
            {
                let own = pipeline.values(&stored, chunk, size)?;
                Block::copy((&Block::cell(place, chunk), &own), (block, &mut values), size);
            }
        }
        Ok(values)
    }
}

impl Chunks {
    fn key(&self, place: &[u64]) -> String {
        key_in(&self.path, &self.array.key(place))
    }

    /// The chunks at these `places`, which are objects of their own and unpack to so many `bytes`.
    fn fetch(&self, places: &[Vec<u64>], bytes: u64) -> Opened<Vec<Option<Bytes>>> {
        let limit = 2 * bytes + (1 << 16);
        let found = self
            .folder
            .read(places.iter().map(|place| (self.key(place), Span::All(limit))).collect());
        Ok(found.map_err(damaged)?.into_iter().map(|object| object.map(|own| own.bytes)).collect())
    }

    /// The same from `shards`, of which some `indexes` are known.
    fn fetch_from(
        &self,
        shards: &Shards,
        places: &[Vec<u64>],
        indexes: &mut Indexes,
    ) -> Opened<Vec<Option<Bytes>>> {
        let shard_of = |place: &[u64]| -> Vec<u64> {
            place.iter().zip(&shards.chunks).map(|(at, len)| at / len).collect()
        };
        let mut lacking: Vec<_> = places.iter().map(|place| shard_of(place)).collect();
        lacking.sort();
        lacking.dedup();
        indexes.retain(|shard, _| lacking.contains(shard));
        lacking.retain(|shard| !indexes.contains_key(shard));
        let entries: u64 = shards.chunks.iter().product();
        let len = shards.index.stored_len(entries * ENTRY as u64);
        let span = if shards.has_index_first { Span::First(len) } else { Span::Last(len) };
        let found =
            self.folder.read(lacking.iter().map(|shard| (self.key(shard), span.clone())).collect());
        for (shard, object) in lacking.into_iter().zip(found.map_err(damaged)?) {
            let index = object
                .map(|own| Ok((own.size, shards.index.values(&own.bytes, &[entries], ENTRY)?)));
            indexes.insert(shard, index.transpose()?);
        }

        let number =
            if shards.index.is_big_endian { u64::from_be_bytes } else { u64::from_le_bytes };
        let span_of = |place: &Vec<u64>| {
            let shard = shard_of(place);
            let (size, index) = indexes[&shard].as_ref()?;
            let entry =
                place.iter().zip(&shards.chunks).fold(0, |entry, (at, len)| entry * len + at % len);
            let [start, len] =
                [0, 1].map(|field| number(index.as_chunks().0[2 * entry as usize + field]));
            match start.checked_add(len) {
                _ if (start, len) == (u64::MAX, u64::MAX) => None,
                Some(end) if end <= *size && len <= 2 * MAX_CHUNK_BYTES => {
                    Some(Ok((self.key(&shard), Span::Within(start..end, *size))))
                }
                _ => Some(Err(undecodable("truncated: a chunk lies beyond the end of its shard"))),
            }
        };
        let spans =
            places.iter().map(|place| span_of(place).transpose()).collect::<Opened<Vec<_>>>()?;
        let mut found = self
            .folder
            .read(spans.iter().flatten().cloned().collect())
            .map_err(damaged)?
            .into_iter();
        Ok(spans
            .iter()
            .map(|span| Some(span.as_ref().and_then(|_| found.next()?)?.bytes))
            .collect())
    }
}
