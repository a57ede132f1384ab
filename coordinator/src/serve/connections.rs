//! Accepting connections within the process's descriptors, and noticing when bytes arrive on them.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;

use futures::{Stream, stream};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::transport::server::Connected;

const RETRY_AFTER: Duration = Duration::from_millis(100);

/// How many connections each port may have. The remaining descriptors are for the stores.
pub(super) struct ConnectionLimits {
    pub grpc: usize,
    /// For the page, and for health checks.
    pub other: usize,
}

impl ConnectionLimits {
    pub fn of_this_process() -> Self {
        let limit = ocdl_platform::max_open_files().min(1 << 16) as usize;
        let (stores, other) = ((limit / 2).min(192), (limit / 32).max(2));
        Self { grpc: limit.saturating_sub(stores + 2 * other).max(2), other }
    }
}

/// The other end of a connection. Each request carries it as an extension.
#[derive(Clone)]
pub(super) struct Peer {
    pub address: SocketAddr,
    has_sent: Arc<AtomicBool>,
}

impl Peer {
    /// Whether any byte has arrived since the last call.
    pub fn has_sent(&self) -> bool {
        self.has_sent.swap(false, Relaxed)
    }
}

pub(super) struct Connection {
    socket: TcpStream,
    peer: Peer,
    _permit: OwnedSemaphorePermit,
}

/// Up to `limit` connections at a time. Others wait in the kernel, where they take no descriptor.
pub(super) fn incoming(
    listener: TcpListener,
    limit: usize,
) -> impl Stream<Item = io::Result<Connection>> + Send {
    stream::unfold((listener, Arc::new(Semaphore::new(limit))), async |(listener, room)| {
        let permit = room.clone().acquire_owned().await.ok()?;
        let (socket, address) = loop {
            match listener.accept().await {
                Ok(accepted) => break accepted,
                // Trying again at once would spin for as long as descriptors are short.
                Err(_) => tokio::time::sleep(RETRY_AFTER).await,
            }
        };
        // A socket that refuses this has been closed, which its first read will show.
        let _ = socket.set_nodelay(true);
        let peer = Peer { address, has_sent: Arc::default() };
        Some((Ok(Connection { socket, peer, _permit: permit }), (listener, room)))
    })
}

impl Connected for Connection {
    type ConnectInfo = Peer;

    fn connect_info(&self) -> Peer {
        self.peer.clone()
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let poll = Pin::new(&mut self.socket).poll_read(context, buffer);
        self.peer.has_sent.fetch_or(poll.is_ready(), Relaxed);
        poll
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.socket.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}
