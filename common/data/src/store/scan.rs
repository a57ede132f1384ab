//! Running a blocking parser over a file of which it needs only parts.
//!
//! The parser has a thread of its own and asks for blocks, which the caller's task fetches. So a
//! failure of the store is never mistaken for damage, and dropping the task ends the parser.

use std::collections::VecDeque;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::ops::Range;

use bytes::Bytes;
use tokio::sync::{mpsc, oneshot};

use super::{Address, Extent, Store, StoreError};

const SMALLEST_BLOCK: u64 = 16 << 10;
const LARGEST_BLOCK: u64 = 2 << 20;
/// Reading this much that is not needed costs about as much as another request.
const GAP_IN_BUCKETS: u64 = 512 << 10;
const GAP_ON_DISKS: u64 = 128 << 10;
/// A TIFF's directory, its values and the file's header can all lie apart.
const BLOCKS_KEPT: usize = 3;

/// A file that a parser reads.
pub(crate) trait Source: Read + Seek {
    /// The object with this `key` in the file's folder, if there is one. That is how an image may span
    /// many objects.
    #[cfg_attr(not(test), expect(dead_code, reason = "only the contract suite has such a format"))]
    fn beside(&self, _key: &str) -> io::Result<Option<Box<dyn Source>>> {
        Err(io::Error::other(
            "it needs the files beside it, so it must lie in a folder or a bucket",
        ))
    }
}

impl<T: AsRef<[u8]>> Source for Cursor<T> {}

enum Request {
    /// Bytes of a file, and where they end in the source that asks.
    Block(String, Extent, u64, oneshot::Sender<Bytes>),
    /// The size of a file, if it exists.
    Size(String, oneshot::Sender<Option<u64>>),
}

/// The bytes of an extent, fetched in blocks that grow while the reader moves ahead in small steps.
struct Blocks {
    file: String,
    extent: Extent,
    position: u64,
    /// Each with its start. The one last used comes first.
    blocks: VecDeque<(u64, Bytes)>,
    last_fetched: Range<u64>,
    gap: u64,
    requests: mpsc::Sender<Request>,
}

impl Store {
    /// Where the bytes of `key` are, be it an address or a whole file.
    pub(crate) async fn extent(&self, key: &str) -> Result<Extent, StoreError> {
        if let Some(extent) = Address::parse(key).extent {
            return Ok(extent);
        }
        Ok(Extent::whole(key, self.stat(key).await?.size))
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
        let mut source = Blocks::new(file.into(), extent.clone(), gap, requests);
        // Not on the blocking pool, which local reads and name look-ups need meanwhile.
        let parse = move || drop(sender.send(parse(&mut source)));
        let thread = std::thread::Builder::new().spawn(parse);
        thread.map_err(|error| failed(format!("cannot start a thread: {error}")))?;
        while let Some(request) = asked.recv().await {
            match request {
                Request::Block(file, block, end, reply) => {
                    let object = self.outlast(|| self.get_once(&file, Some(&block))).await?;
                    let bytes = object.bytes().await?;
                    if bytes.len() as u64 != block.len() {
                        return Err(failed(
                            "the store sent another range than it was asked for".into(),
                        ));
                    }
                    reached(end);
                    drop(reply.send(bytes));
                }
                Request::Size(file, reply) => match self.stat(&file).await {
                    Err(StoreError::NotFound(_)) => _ = reply.send(None),
                    found => _ = reply.send(Some(found?.size)),
                },
            }
        }
        result.await.map_err(|_| failed("its parser failed".into()))
    }
}

impl Blocks {
    fn new(file: String, extent: Extent, gap: u64, requests: mpsc::Sender<Request>) -> Self {
        Self {
            file,
            extent,
            position: 0,
            blocks: VecDeque::new(),
            last_fetched: 0..0,
            gap,
            requests,
        }
    }

    fn fetch(&mut self) -> io::Result<(u64, Bytes)> {
        let Range { start: last_start, end: last_end } = self.last_fetched;
        let is_streaming = (last_end..last_end + self.gap).contains(&self.position);
        let size = if is_streaming { 2 * (last_end - last_start) } else { 0 };
        let start = self.position - self.position % SMALLEST_BLOCK;
        self.last_fetched =
            start..self.extent.len().min(start + size.clamp(SMALLEST_BLOCK, LARGEST_BLOCK));
        let (block, end) = (self.extent.narrowed(self.last_fetched.clone()), self.last_fetched.end);
        Ok((start, self.ask(|reply| Request::Block(self.file.clone(), block, end, reply))?))
    }

    fn ask<T>(&self, request: impl FnOnce(oneshot::Sender<T>) -> Request) -> io::Result<T> {
        let (reply, answer) = oneshot::channel();
        // If the task is gone, so is `reply`.
        drop(self.requests.blocking_send(request(reply)));
        answer.blocking_recv().map_err(io::Error::other)
    }
}

impl Source for Blocks {
    fn beside(&self, key: &str) -> io::Result<Option<Box<dyn Source>>> {
        let is_within = key.split(['/', '\\']).all(|part| !matches!(part, "" | "." | ".."));
        if !is_within || self.extent.len() != self.extent.file_size {
            return Err(io::Error::other(format!("it names {key:?}, which is not in its folder")));
        }
        let file = format!("{}{key}", self.file.trim_end_matches(|c| c != '/'));
        let size = self.ask(|reply| Request::Size(file.clone(), reply))?;
        let extent = size.map(|size| Extent::whole(&file, size));
        Ok(extent
            .map(|extent| Box::new(Self::new(file, extent, self.gap, self.requests.clone())) as _))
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
        let (start, bytes) = kept.map_or_else(|| self.fetch(), Ok)?;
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
