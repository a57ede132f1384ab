//! Uploads in parts. A bucket keeps the parts of one that is neither completed nor aborted, and bills
//! for them, although no listing shows them.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures::TryStreamExt;
use futures::stream::FuturesUnordered;
use object_store::path::Path;
use object_store::{MultipartUpload, ObjectStore, ObjectStoreExt, PutPayloadMut, Result};
use tokio::sync::watch;
use tokio::time::timeout;

use super::chores::{CHORES_WITHIN, Chores};
use crate::Printable;

const PARTS_AT_ONCE: usize = 2;
const BEGIN_WITHIN: Duration = Duration::from_secs(120);

/// An upload that is aborted when it is dropped, unless it has been completed.
struct Upload {
    open: Option<Box<dyn MultipartUpload>>,
    path: Path,
    chores: Chores,
    _chore: watch::Receiver<()>,
}

/// Writes the `pieces` to `path`, in parts of `size` bytes.
pub(super) async fn put(
    chores: &Chores,
    objects: Arc<dyn ObjectStore>,
    path: Path,
    size: usize,
    pieces: impl Iterator<Item = io::Result<impl AsRef<[u8]>>>,
) -> Result<()> {
    // Only the answer to this tells what there is to abort.
    let mut upload = chores.spawn(Upload::begin(chores.clone(), objects, path)).await??;
    let open = upload.open.as_deref_mut().expect("it has just begun");
    let sent = send(open, size, pieces).await;
    if let (Some(open), Err(_)) = (upload.open.take(), &sent) {
        chores.spawn(abort(open, upload.path.clone())).await?;
    }
    sent
}

/// Begins an upload to `path` and aborts it, which shows whether the store allows one.
pub(super) async fn try_out(
    chores: &Chores,
    objects: Arc<dyn ObjectStore>,
    path: Path,
) -> Result<()> {
    let mut upload = chores.spawn(Upload::begin(chores.clone(), objects, path)).await??;
    let mut open = upload.open.take().expect("it has just begun");
    // An upload without parts costs nothing, even if it stays.
    chores
        .spawn(async move { timeout(CHORES_WITHIN, open.abort()).await })
        .await
        .map(drop)
        .map_err(Into::into)
}

async fn send(
    upload: &mut dyn MultipartUpload,
    size: usize,
    pieces: impl Iterator<Item = io::Result<impl AsRef<[u8]>>>,
) -> Result<()> {
    let (mut part, mut under_way) = (PutPayloadMut::new(), FuturesUnordered::new());
    for piece in pieces {
        let piece = piece.map_err(|error| object_store::Error::Generic {
            store: "upload",
            source: error.into(),
        })?;
        let mut piece = piece.as_ref();
        while let Some((last, rest)) = piece.split_at_checked(size - part.content_length()) {
            part.extend_from_slice(last);
            under_way.push(upload.put_part(std::mem::take(&mut part).freeze()));
            piece = rest;
            if under_way.len() == PARTS_AT_ONCE {
                under_way.try_next().await?;
            }
        }
        part.extend_from_slice(piece);
    }
    if !part.is_empty() {
        under_way.push(upload.put_part(part.freeze()));
    }
    under_way.try_collect::<()>().await?;
    upload.complete().await.map(drop)
}

async fn abort(mut upload: Box<dyn MultipartUpload>, path: Path) {
    // A little less than a stop waits, so that there is time for the warning.
    match timeout(CHORES_WITHIN.mul_f32(0.9), upload.abort()).await {
        Ok(Ok(()) | Err(object_store::Error::NotFound { .. })) => {}
        _ => tracing::warn!(
            "the failed upload of {} could not be aborted, so the store may keep its parts",
            Printable(path)
        ),
    }
}

impl Upload {
    async fn begin(chores: Chores, objects: Arc<dyn ObjectStore>, path: Path) -> Result<Self> {
        let late =
            |error| object_store::Error::Generic { store: "upload", source: Box::new(error) };
        let open = timeout(BEGIN_WITHIN, objects.put_multipart(&path)).await.map_err(late)??;
        Ok(Self { open: Some(open), path, _chore: chores.begin(), chores })
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        // Without a runtime, no request can be made.
        if let (Some(open), Ok(_)) = (self.open.take(), tokio::runtime::Handle::try_current()) {
            self.chores.spawn(abort(open, self.path.clone()));
        }
    }
}
