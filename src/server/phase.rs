//! Notices a client that stalls while it sends a request's head.
//!
//! hyper's own timeout for a head also closes idle connections, which routers keep in pools. This one counts only from
//! a head's first byte.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::sync::lock;

/// How often a connection is looked at within the time that a head may take.
const CHECKS: u32 = 4;

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Idle,
    /// With how many checks have found it so.
    ReadingHead(u32),
    Serving,
    /// HTTP/2, where requests overlap.
    Unwatched,
}

/// The phase of one connection.
#[derive(Clone)]
pub(super) struct Progress(Arc<Mutex<Phase>>);

impl Progress {
    pub fn new() -> Self {
        Self(Arc::new(Mutex::new(Phase::ReadingHead(0))))
    }

    pub fn head_is_read(&self, is_http2: bool) {
        *lock(&self.0) = if is_http2 { Phase::Unwatched } else { Phase::Serving };
    }

    /// Ends once one head has taken longer than `read_time`.
    pub async fn stalled(&self, read_time: Duration) {
        loop {
            tokio::time::sleep(read_time / CHECKS).await;
            match &mut *lock(&self.0) {
                Phase::ReadingHead(CHECKS) => return,
                Phase::ReadingHead(checks) => *checks += 1,
                Phase::Idle | Phase::Serving | Phase::Unwatched => {}
            }
        }
    }

    fn shift(&self, from: Phase, to: Phase) {
        let mut phase = lock(&self.0);
        if *phase == from {
            *phase = to;
        }
    }
}

/// A stream that tells its `progress` when a head begins and when a reply does.
pub(super) struct Watched<S> {
    pub stream: S,
    pub progress: Progress,
}

impl<S: AsyncRead + Unpin> AsyncRead for Watched<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let read = Pin::new(&mut self.stream).poll_read(context, buffer);
        read.map_ok(|()| self.progress.shift(Phase::Idle, Phase::ReadingHead(0)))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Watched<S> {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        // A body is still to come after `100 Continue`.
        if slices.first().is_some_and(|first| !first.starts_with(b"HTTP/1.1 10")) {
            self.progress.shift(Phase::Serving, Phase::Idle);
        }
        Pin::new(&mut self.stream).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
