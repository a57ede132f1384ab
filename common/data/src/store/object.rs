//! An object that has been found, and its body.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use object_store::{GetResult, ObjectMeta};
use ocdl_settings::Location;

use super::{Extent, Store, StoreError};

const HEAD: usize = 4 << 10;
const CHUNK: u64 = 1 << 20;

/// An object whose size is known and whose body has not been read yet.
pub struct Object {
    pub(super) location: Location,
    pub(super) body: Body,
}

pub(super) enum Body {
    Remote(Box<Download>),
    Local(Arc<File>, Range<u64>),
}

/// The reply to a request for a `file`, or for a range of it.
pub(super) struct Download {
    pub store: Store,
    pub file: String,
    pub result: GetResult,
}

impl Object {
    /// The size in bytes.
    pub fn size(&self) -> u64 {
        let range = match &self.body {
            Body::Remote(download) => &download.result.range,
            Body::Local(_, range) => range,
        };
        range.end - range.start
    }

    /// Reads all of it.
    pub async fn bytes(self) -> Result<Bytes, StoreError> {
        if let Body::Local(file, range) = self.body {
            return read_local(file, range, self.location).await;
        }
        let mut bytes = Vec::new();
        let room = bytes.try_reserve_exact(self.size().try_into().unwrap_or(usize::MAX));
        room.map_err(|error| StoreError::new(self.location.clone(), &error))?;
        let mut chunks = self.chunks();
        while let Some(chunk) = chunks.try_next().await? {
            bytes.extend_from_slice(&chunk);
        }
        Ok(bytes.into())
    }

    /// Its first few kilobytes or more.
    pub(crate) async fn head(self) -> Result<Vec<u8>, StoreError> {
        let (mut head, mut chunks) = (Vec::new(), self.chunks());
        while head.len() < HEAD
            && let Some(chunk) = chunks.try_next().await?
        {
            head.extend_from_slice(&chunk);
        }
        Ok(head)
    }

    pub(crate) fn chunks(self) -> BoxStream<'static, Result<Bytes, StoreError>> {
        let location = self.location;
        match self.body {
            Body::Remote(download) => {
                stream::try_unfold(Transfer::from(*download), Transfer::next).boxed()
            }
            Body::Local(file, Range { start, end }) => {
                let read = move |start: u64| {
                    read_local(file.clone(), start..end.min(start + CHUNK), location.clone())
                };
                stream::iter((start..end).step_by(CHUNK as usize)).then(read).boxed()
            }
        }
    }
}

/// A body that goes on from where it was cut, if its store waits.
struct Transfer {
    store: Store,
    file: String,
    meta: ObjectMeta,
    left: Range<u64>,
    chunks: BoxStream<'static, object_store::Result<Bytes>>,
}

impl From<Download> for Transfer {
    fn from(Download { store, file, result }: Download) -> Self {
        let (meta, left) = (result.meta.clone(), result.range.clone());
        Self { store, file, meta, left, chunks: result.into_stream() }
    }
}

impl Transfer {
    async fn next(mut self) -> Result<Option<(Bytes, Self)>, StoreError> {
        let (store, mut is_cut) = (self.store.clone(), false);
        let mut wait = store.wait();
        while !self.left.is_empty() {
            match self.read(is_cut).await {
                Ok(chunk) => return Ok(Some((chunk, self))),
                Err(error) => wait.if_transient(error).await?,
            }
            is_cut = true;
        }
        // A connection is used again only once its reply has been read to the end.
        self.chunks.next().await;
        Ok(None)
    }

    async fn read(&mut self, is_cut: bool) -> Result<Bytes, StoreError> {
        let (store, file) = (&self.store, &self.file);
        let location = || store.root.join(file);
        if is_cut {
            let rest = Extent::whole(file, self.meta.size).narrowed(self.left.clone());
            self.chunks = match store.get_once(file, Some(&rest)).await?.body {
                Body::Remote(new) if new.result.meta == self.meta => new.result.into_stream(),
                _ => {
                    return Err(StoreError::Refused(
                        location(),
                        "it changed while it was read".into(),
                    ));
                }
            };
        }
        match self.chunks.next().await {
            Some(Ok(chunk)) => {
                self.left.start += chunk.len() as u64;
                Ok(chunk)
            }
            Some(Err(error)) => Err(StoreError::new(location(), &error)),
            None => Err(StoreError::Unavailable(location(), "its reply was cut short".into())),
        }
    }
}

async fn read_local(
    file: Arc<File>,
    range: Range<u64>,
    location: Location,
) -> Result<Bytes, StoreError> {
    let read = move || {
        let (mut file, len, mut bytes) = (&*file, range.end - range.start, Vec::new());
        bytes.try_reserve_exact(len.try_into().unwrap_or(usize::MAX))?;
        file.seek(SeekFrom::Start(range.start))?;
        if (file.take(len).read_to_end(&mut bytes)? as u64) < len {
            return Err(io::Error::other("the file shrank while it was read"));
        }
        Ok(Bytes::from(bytes))
    };
    let result = tokio::task::spawn_blocking(read).await.unwrap_or_else(|error| Err(error.into()));
    result.map_err(|error| StoreError::new(location, &error))
}
