//! Running a blocking parser over a file of which it needs only parts.
//!
//! The parser has a thread of its own and asks for blocks, which the caller's task fetches. So a
//! failure of the store is never mistaken for damage, and dropping the task ends the parser.

use std::collections::VecDeque;
use std::io::{self, Read, Seek, SeekFrom};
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

type Request = (Range<u64>, oneshot::Sender<Bytes>);

/// The bytes of an extent, fetched in blocks that grow while the reader moves ahead in small steps.
pub(crate) struct Source {
    len: u64,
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
        Ok(Extent::whole(key, self.stat(key).await?.0))
    }

    /// Runs `parse` on an `extent` of `file`, and tells `reached` where each block ends.
    pub(crate) async fn scan<T: Send + 'static>(
        &self,
        (file, extent): (&str, &Extent),
        mut reached: impl FnMut(u64),
        parse: impl FnOnce(Source) -> T + Send + 'static,
    ) -> Result<T, StoreError> {
        let failed = |reason: String| StoreError::Unavailable(self.root.join(file), reason);
        let ((requests, mut asked), (sender, result)) = (mpsc::channel(1), oneshot::channel());
        let gap = if self.bucket.is_some() { GAP_IN_BUCKETS } else { GAP_ON_DISKS };
        let (len, blocks) = (extent.len(), VecDeque::new());
        let source = Source { len, position: 0, blocks, last_fetched: 0..0, gap, requests };
        // Not on the blocking pool, which local reads and name look-ups need meanwhile.
        let thread = std::thread::Builder::new().spawn(move || drop(sender.send(parse(source))));
        thread.map_err(|error| failed(format!("cannot start a thread: {error}")))?;
        while let Some((range, reply)) = asked.recv().await {
            let block = extent.narrowed(range.clone());
            let bytes = self.outlast(|| self.get_once(file, Some(&block))).await?.bytes().await?;
            if bytes.len() as u64 != block.len() {
                return Err(failed("the store sent another range than it was asked for".into()));
            }
            reached(range.end);
            drop(reply.send(bytes));
        }
        result.await.map_err(|_| failed("its parser failed".into()))
    }
}

impl Source {
    fn fetch(&mut self) -> io::Result<(u64, Bytes)> {
        let Range { start: last_start, end: last_end } = self.last_fetched;
        let is_streaming = (last_end..last_end + self.gap).contains(&self.position);
        let size = if is_streaming { 2 * (last_end - last_start) } else { 0 };
        let start = self.position - self.position % SMALLEST_BLOCK;
        self.last_fetched = start..self.len.min(start + size.clamp(SMALLEST_BLOCK, LARGEST_BLOCK));
        let (reply, bytes) = oneshot::channel();
        // If the task is gone, so is `reply`.
        drop(self.requests.blocking_send((self.last_fetched.clone(), reply)));
        Ok((start, bytes.blocking_recv().map_err(io::Error::other)?))
    }
}

impl Read for Source {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.position >= self.len || buffer.is_empty() {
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

impl Seek for Source {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => self.len.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
