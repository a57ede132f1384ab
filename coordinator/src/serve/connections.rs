//! Accepting connections within the process's descriptors, and noticing when bytes arrive on them.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use futures::{Stream, stream};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};
use tonic::transport::server::Connected;

/// Time for a request and its answer, before a connection may have to make room for another.
const GRACE: Duration = Duration::from_millis(250);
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
pub(super) struct Peer {
    pub address: SocketAddr,
    since: Instant,
    has_sent: AtomicBool,
    sessions: AtomicUsize,
    closing: CancellationToken,
}

/// A worker's session, whose connection is never closed to make room.
pub(super) struct Seat(Arc<Peer>);

impl Peer {
    /// Whether any byte has arrived since the last call.
    pub fn has_sent(&self) -> bool {
        self.has_sent.swap(false, Relaxed)
    }

    pub fn seat(self: Arc<Self>) -> Seat {
        self.sessions.fetch_add(1, Relaxed);
        Seat(self)
    }

    fn may_be_closed(&self) -> bool {
        self.since.elapsed() > GRACE
            && self.sessions.load(Relaxed) == 0
            && !self.closing.is_cancelled()
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.0.sessions.fetch_sub(1, Relaxed);
    }
}

pub(super) struct Connection {
    socket: TcpStream,
    peer: Arc<Peer>,
    closed: Pin<Box<WaitForCancellationFutureOwned>>,
    _permit: OwnedSemaphorePermit,
}

/// A port with room for so many connections.
struct Port {
    listener: TcpListener,
    room: Arc<Semaphore>,
    /// The oldest first.
    peers: Vec<Weak<Peer>>,
}

/// Up to `limit` connections at a time. A further one takes the place of the oldest that has no
/// [`Seat`], so idle ones cannot keep a probe or a worker out.
pub(super) fn incoming(
    listener: TcpListener,
    limit: usize,
) -> impl Stream<Item = io::Result<Connection>> + Send {
    let port = Port { listener, room: Semaphore::new(limit).into(), peers: Vec::new() };
    stream::unfold(port, async |mut port| Some((Ok(port.accept().await), port)))
}

impl Port {
    async fn accept(&mut self) -> Connection {
        let (socket, address) = loop {
            match self.listener.accept().await {
                Ok(accepted) => break accepted,
                // Trying again at once would spin for as long as descriptors are short.
                Err(_) => tokio::time::sleep(RETRY_AFTER).await,
            }
        };
        let permit = self.make_room().await;
        // A socket that refuses this has been closed, which its first read will show.
        let _ = socket.set_nodelay(true);
        let (has_sent, sessions, closing) = Default::default();
        let peer = Arc::new(Peer { address, since: Instant::now(), has_sent, sessions, closing });
        self.peers.retain(|peer| peer.strong_count() > 0);
        self.peers.push(Arc::downgrade(&peer));
        let closed = Box::pin(peer.closing.clone().cancelled_owned());
        Connection { socket, peer, closed, _permit: permit }
    }

    async fn make_room(&self) -> OwnedSemaphorePermit {
        loop {
            let mut peers = self.peers.iter().filter_map(Weak::upgrade);
            if self.room.available_permits() == 0
                && let Some(oldest) = peers.find(|peer| peer.may_be_closed())
            {
                oldest.closing.cancel();
            }
            let permit = tokio::time::timeout(RETRY_AFTER, self.room.clone().acquire_owned());
            if let Ok(permit) = permit.await {
                return permit.expect("it is never closed");
            }
        }
    }
}

impl Connection {
    /// The socket, unless the port wants its room back.
    fn socket(&mut self, context: &mut Context<'_>) -> io::Result<Pin<&mut TcpStream>> {
        match self.closed.as_mut().poll(context) {
            Poll::Ready(()) => Err(io::ErrorKind::ConnectionAborted.into()),
            Poll::Pending => Ok(Pin::new(&mut self.socket)),
        }
    }
}

impl Connected for Connection {
    type ConnectInfo = Arc<Peer>;

    fn connect_info(&self) -> Arc<Peer> {
        self.peer.clone()
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let poll = self.socket(context)?.poll_read(context, buffer);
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
        self.socket(context)?.poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.socket(context)?.poll_write_vectored(context, slices)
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
