//! Accepts connections, and ends those that have gone silent in either direction.

use std::io;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio::time::Sleep;

use super::{Phase, Server};

/// A connection that has made no request is safe for this long, however crowded the server is.
const FIRST_REQUEST: Duration = Duration::from_secs(1);
/// The pause before a full server tries again to accept.
const CROWDED_PAUSE: Duration = Duration::from_millis(50);
/// The most that is buffered for a connection in each direction, and so the longest head of a request.
const BUFFER: usize = 72 << 10;
/// After this long with no packet, the system finds out whether the peer still exists.
const TCP_KEEP_ALIVE: Duration = Duration::from_secs(30);

/// Serves until the shutdown begins, and then until the open connections have ended.
pub(super) async fn serve(listener: TcpListener, routes: Router, server: Arc<Server>) {
    let mut connections = JoinSet::new();
    let crowded = Arc::new(Notify::new());
    let mut was_crowded = false;
    let accepting = async {
        loop {
            while connections.try_join_next().is_some() {}
            server.connections.store(connections.len(), Ordering::Relaxed);
            let most = server.settings.max_connections;
            let accepted = match connections.len() < most {
                true => tokio::select! {
                    accepted = listener.accept() => accepted,
                    Some(_) = connections.join_next() => continue,
                },
                false => Err(io::Error::other(format!("there are {most}, which is the limit of --max-connections"))),
            };
            match accepted {
                Ok((socket, _)) => {
                    was_crowded = false;
                    connections.spawn(converse(socket, routes.clone(), server.clone(), crowded.clone()));
                }
                Err(cause) if cause.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(cause) => {
                    if !std::mem::replace(&mut was_crowded, true) {
                        tracing::warn!("new connections must wait: {cause}");
                    }
                    crowded.notify_waiters();
                    tokio::time::sleep(CROWDED_PAUSE).await;
                }
            }
        }
    };
    tokio::select! {
        () = accepting => {}
        () = server.reach(Phase::Draining) => {}
    }
    drop(listener);
    while connections.join_next().await.is_some() {}
}

/// Serves one connection. If it has yet to make a request when the server is `crowded`, it gives up its place.
async fn converse(socket: TcpStream, routes: Router, server: Arc<Server>, crowded: Arc<Notify>) {
    // These fail only on a connection that is dead already.
    let _ = socket.set_nodelay(true);
    let _ = SockRef::from(&socket).set_tcp_keepalive(&TcpKeepalive::new().with_time(TCP_KEEP_ALIVE));
    let has_asked = AtomicBool::new(false);
    let routes = TowerToHyperService::new(routes);
    let service = service_fn(|request| {
        has_asked.store(true, Ordering::Relaxed);
        routes.call(request)
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(server.settings.connection_timeout).max_buf_size(BUFFER);
    let socket = Impatient { socket, patience: server.settings.patience(), stall: None };
    let mut connection = pin!(builder.serve_connection(TokioIo::new(socket), service));
    let evicted = async {
        tokio::time::sleep(FIRST_REQUEST).await;
        crowded.notified().await;
        if has_asked.load(Ordering::Relaxed) {
            std::future::pending().await
        }
    };
    tokio::select! {
        biased;
        _ = connection.as_mut() => {}
        () = evicted => {}
        () = server.reach(Phase::Draining) => {
            if has_asked.load(Ordering::Relaxed) {
                connection.as_mut().graceful_shutdown();
                // How it ends is the client's affair.
                let _ = connection.await;
            }
        }
    }
}

/// A socket whose writes fail once the peer has taken nothing for `patience`.
struct Impatient {
    socket: TcpStream,
    patience: Duration,
    /// Runs while a write is waiting.
    stall: Option<Pin<Box<Sleep>>>,
}

impl Impatient {
    fn watch(&mut self, context: &mut Context<'_>, written: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        if written.is_ready() {
            self.stall = None;
            return written;
        }
        let stall = self.stall.get_or_insert_with(|| Box::pin(tokio::time::sleep(self.patience)));
        ready!(stall.as_mut().poll(context));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

impl AsyncRead for Impatient {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_read(context, buffer)
    }
}

impl AsyncWrite for Impatient {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.socket).poll_write(context, bytes);
        self.watch(context, written)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.socket).poll_write_vectored(context, slices);
        self.watch(context, written)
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
