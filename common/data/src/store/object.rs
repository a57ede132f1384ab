//! An object that has been found, and its body.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use super::{Location, StoreError};

const HEAD: usize = 4 << 10;
const CHUNK: u64 = 1 << 20;

/// An object whose size is known and whose body has not been read yet.
pub struct Object {
    pub(super) location: Location,
    pub(super) body: Body,
}

pub(super) enum Body {
    Remote(Box<object_store::GetResult>),
    Local(Arc<File>, Range<u64>),
}

impl Object {
    /// The size in bytes.
    pub fn size(&self) -> u64 {
        let range = match &self.body {
            Body::Remote(result) => &result.range,
            Body::Local(_, range) => range,
        };
        range.end - range.start
    }

    /// Reads all of it.
    pub async fn bytes(self) -> Result<Bytes, StoreError> {
        match self.body {
            Body::Remote(result) => {
                result.bytes().await.map_err(|error| StoreError::new(self.location, &error))
            }
            Body::Local(file, range) => read_local(file, range, self.location).await,
        }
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
            Body::Remote(result) => result
                .into_stream()
                .map_err(move |error| StoreError::new(location.clone(), &error))
                .boxed(),
            Body::Local(file, Range { start, end }) => {
                let read = move |start: u64| {
                    read_local(file.clone(), start..end.min(start + CHUNK), location.clone())
                };
                stream::iter((start..end).step_by(CHUNK as usize)).then(read).boxed()
            }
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
