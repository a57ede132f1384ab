//! Running a blocking parser over a file of which it needs only parts.
//!
//! The parser has a thread of its own and asks for blocks, which the caller's task fetches. So a
//! failure of the store is never mistaken for damage, and dropping the task ends the parser.

use std::collections::VecDeque;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::ops::{Range, RangeInclusive};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use tokio::sync::{mpsc, oneshot};

use super::{Address, Extent, Fetched, Folder, Span, Stamp, Store, StoreError, key_in};

const SMALLEST_BLOCK: u64 = 16 << 10;
const LARGEST_BLOCK: u64 = 2 << 20;
/// A read of so much is worth a request of its own, and nothing is fetched beyond it.
const LARGE_READS: RangeInclusive<u64> = 256 << 10..=64 << 20;
/// Reading this much that is not needed costs about as much as another request.
const GAP_IN_BUCKETS: u64 = 512 << 10;
const GAP_ON_DISKS: u64 = 128 << 10;
pub(super) const READS_AT_ONCE: usize = 16;
/// A TIFF's directory, its values and the file's header can all lie apart.
const BLOCKS_KEPT: usize = 3;

/// A file that a parser reads.
pub(crate) trait Source: Read + Seek + Send + Sync {
    /// Another reader of it, at its start. A scan ends only once all have been dropped.
    fn reopen(&self) -> Box<dyn Source>;

    /// Reads these `ranges`, which lie within it, side by side and with nothing around them.
    fn read_ranges(&self, ranges: &[Range<u64>]) -> io::Result<Vec<Bytes>>;

    /// The folder that it marks, if it is read as such a marker.
    fn folder(&self) -> Option<Box<dyn Folder>> {
        None
    }
}

impl Source for Cursor<Bytes> {
    fn reopen(&self) -> Box<dyn Source> {
        Box::new(Self::new(self.get_ref().clone()))
    }

    fn read_ranges(&self, ranges: &[Range<u64>]) -> io::Result<Vec<Bytes>> {
        check_ends(ranges, self.get_ref().len() as u64)?;
        Ok(ranges
            .iter()
            .map(|own| self.get_ref().slice(own.start as usize..own.end as usize))
            .collect())
    }
}

fn check_ends(ranges: &[Range<u64>], len: u64) -> io::Result<()> {
    let are_within = ranges.iter().all(|own| own.start < own.end && own.end <= len);
    are_within.then_some(()).ok_or(io::ErrorKind::UnexpectedEof.into())
}

enum Request {
    /// Bytes of the file, and where they end in the source that asks.
    Block(Extent, u64, oneshot::Sender<Bytes>),
    Ranges(Vec<Extent>, oneshot::Sender<Vec<Bytes>>),
    Objects(Vec<(String, Span)>, oneshot::Sender<Vec<Option<Fetched>>>),
    Folders(String, oneshot::Sender<Vec<String>>),
}

/// The way from a parser to the task that reads for it.
#[derive(Clone)]
struct Requests(mpsc::Sender<Request>);

/// The bytes of an extent, fetched in blocks that grow while the reader moves ahead in small steps.
struct Blocks {
    extent: Extent,
    position: u64,
    /// Each with its start. The one last used comes first.
    blocks: VecDeque<(u64, Bytes)>,
    last_fetched: Range<u64>,
    gap: u64,
    requests: Requests,
}

impl Store {
    /// Where the bytes of `key` are, be it an address, a whole file or a marked folder.
    pub(crate) async fn extent(&self, key: &str) -> Result<Extent, StoreError> {
        if let Some(extent) = Address::parse(key).extent {
            return Ok(extent);
        }
        match self.stat(key).await {
            Err(error @ StoreError::NotFound(_)) => self.marker(key).await?.ok_or(error),
            // Buckets mark any folder with an empty object.
            Ok(Stamp { size: 0, .. }) => {
                Ok(self.marker(key).await?.unwrap_or(Extent::whole(key, 0)))
            }
            found => Ok(Extent::whole(key, found?.size)),
        }
    }

    /// All the bytes of an `extent` of `file`.
    pub(super) async fn read_extent(
        &self,
        file: &str,
        extent: &Extent,
    ) -> Result<Bytes, StoreError> {
        let bytes = self.outlast(|| self.get_once(file, Some(extent))).await?.bytes().await?;
        let other = "the store sent another range than it was asked for";
        match bytes.len() as u64 == extent.len() {
            true => Ok(bytes),
            false => Err(StoreError::Unavailable(self.root.join(file), other.into())),
        }
    }

    /// Runs `parse` on an `extent` of `file`, and tells `reached` where each block ends.
    pub(crate) async fn scan<T: Send + 'static>(
        &self,
        (file, extent): (&str, &Extent),
        mut reached: impl FnMut(u64),
        parse: impl FnOnce(&mut dyn Source) -> T + Send + 'static,
    ) -> Result<T, StoreError> {
        let failed = |reason: String| StoreError::Unavailable(self.root.join(file), reason);
        let ((requests, mut asked), (sender, result)) = (mpsc::channel(1), oneshot::channel());
        let gap = if self.bucket.is_some() { GAP_IN_BUCKETS } else { GAP_ON_DISKS };
        let mut source = Blocks::new(extent.clone(), gap, Requests(requests));
        // Not on the blocking pool, which local reads and name look-ups need meanwhile.
        let parse = move || drop(sender.send(parse(&mut source)));
        let thread = std::thread::Builder::new().spawn(parse);
        thread.map_err(|error| failed(format!("cannot start a thread: {error}")))?;
        while let Some(request) = asked.recv().await {
            match request {
                Request::Block(block, end, reply) => {
                    let bytes = self.read_extent(file, &block).await?;
                    reached(end);
                    drop(reply.send(bytes));
                }
                Request::Ranges(extents, reply) => {
                    let read = |own: Extent| async move { self.read_extent(file, &own).await };
                    let reads = stream::iter(extents).map(read).buffered(READS_AT_ONCE);
                    drop(reply.send(reads.try_collect().await?));
                }
                Request::Objects(mut wanted, reply) => {
                    wanted.iter_mut().for_each(|(key, _)| *key = key_in(file, key));
                    drop(reply.send(self.read_all(wanted, &extent.object(file)).await?));
                }
                Request::Folders(key, reply) => {
                    drop(reply.send(self.folders(&key_in(file, &key)).await?));
                }
            }
        }
        result.await.map_err(|_| failed("its parser failed".into()))
    }
}

impl Requests {
    fn ask<T>(&self, request: impl FnOnce(oneshot::Sender<T>) -> Request) -> io::Result<T> {
        let (reply, answer) = oneshot::channel();
        // If the task is gone, so is `reply`.
        drop(self.0.blocking_send(request(reply)));
        answer.blocking_recv().map_err(io::Error::other)
    }
}

impl Folder for Requests {
    fn read(&self, wanted: Vec<(String, Span)>) -> io::Result<Vec<Option<Fetched>>> {
        wanted.iter().try_for_each(|(key, _)| check_within(key))?;
        self.ask(|reply| Request::Objects(wanted, reply))
    }

    fn folders(&self, key: &str) -> io::Result<Vec<String>> {
        check_within(key)?;
        self.ask(|reply| Request::Folders(key.into(), reply))
    }
}

fn check_within(key: &str) -> io::Result<()> {
    let is_plain =
        |part: &str| !matches!(part, "" | "." | "..") && !part.contains(char::is_control);
    match key.is_empty() || key.split(['/', '\\']).all(is_plain) {
        true => Ok(()),
        false => Err(io::Error::other(format!("it names {key:?}, which is not in its folder"))),
    }
}

impl Blocks {
    fn new(extent: Extent, gap: u64, requests: Requests) -> Self {
        Self { extent, position: 0, blocks: VecDeque::new(), last_fetched: 0..0, gap, requests }
    }

    /// The block at its position, of which so many bytes are `wanted` now.
    fn fetch(&mut self, wanted: u64) -> io::Result<(u64, Bytes)> {
        let Range { start: last_start, end: last_end } = self.last_fetched;
        let is_streaming = (last_end..last_end + self.gap).contains(&self.position)
            && wanted < *LARGE_READS.start();
        let size = if is_streaming { 2 * (last_end - last_start) } else { 0 };
        let start = self.position - self.position % SMALLEST_BLOCK;
        let needed = self.position + wanted.min(*LARGE_READS.end());
        let end = needed.max(start + size.clamp(SMALLEST_BLOCK, LARGEST_BLOCK));
        self.last_fetched = start..self.extent.len().min(end.next_multiple_of(SMALLEST_BLOCK));
        let (block, end) = (self.extent.narrowed(self.last_fetched.clone()), self.last_fetched.end);
        Ok((start, self.requests.ask(|reply| Request::Block(block, end, reply))?))
    }
}

impl Source for Blocks {
    fn reopen(&self) -> Box<dyn Source> {
        let fresh = Self::new(self.extent.clone(), self.gap, self.requests.clone());
        Box::new(Self { blocks: self.blocks.clone(), ..fresh })
    }

    fn read_ranges(&self, ranges: &[Range<u64>]) -> io::Result<Vec<Bytes>> {
        check_ends(ranges, self.extent.len())?;
        let extents = ranges.iter().map(|own| self.extent.narrowed(own.clone())).collect();
        self.requests.ask(|reply| Request::Ranges(extents, reply))
    }

    fn folder(&self) -> Option<Box<dyn Folder>> {
        self.extent.marker.map(|_| Box::new(self.requests.clone()) as _)
    }
}

impl Read for Blocks {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.position >= self.extent.len() || buffer.is_empty() {
            return Ok(0);
        }
        let holds = |(start, bytes): &(u64, Bytes)| {
            (*start..start + bytes.len() as u64).contains(&self.position)
        };
        let kept = self.blocks.iter().position(holds).and_then(|index| self.blocks.remove(index));
        let (start, bytes) = kept.map_or_else(|| self.fetch(buffer.len() as u64), Ok)?;
        let len = (&bytes[(self.position - start) as usize..]).read(buffer)?;
        self.blocks.push_front((start, bytes));
        self.blocks.truncate(BLOCKS_KEPT);
        self.position += len as u64;
        Ok(len)
    }
}

impl Seek for Blocks {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => self.extent.len().checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
