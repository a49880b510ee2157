//! One HTTP/2 connection, and how many of its streams are in use.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use futures_util::FutureExt;
use hyper::client::conn::http2::{Builder, SendRequest};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::Notify;
use tonic::body::Body;
use tower::BoxError;

/// hyper tells of the server's SETTINGS only when asked, which is at first this soon and then less often.
const FIRST_LOOK: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(20);

pub(super) struct Link {
    pub sender: SendRequest<Body>,
    /// The streams that the server allows at once.
    limit: Arc<AtomicUsize>,
    load: AtomicUsize,
    /// Is told when a full link has room again.
    freed: Arc<Notify>,
    /// How many replies have begun.
    pub replies: AtomicU64,
}

/// One stream of a link, until it is dropped.
pub(super) struct Slot(pub Arc<Link>);

impl Link {
    /// Ends when the server's SETTINGS have come, since a frozen server's kernel still accepts connections.
    pub async fn open(
        mut builder: Builder<TokioExecutor>,
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        freed: Arc<Notify>,
    ) -> Result<Self, BoxError> {
        let (sender, mut connection) = builder.initial_max_send_streams(0).handshake(TokioIo::new(stream)).await?;
        let mut pause = FIRST_LOOK;
        tokio::task::yield_now().await;
        while connection.current_max_send_streams() == 0 {
            if let Some(ended) = (&mut connection).now_or_never() {
                ended?;
                return Err("it hung up without a word of HTTP/2; do both sides agree on gRPC and TLS?".into());
            }
            tokio::time::sleep(pause).await;
            pause = (pause * 5 / 4).min(LONGEST_PAUSE);
        }
        let limit = Arc::new(AtomicUsize::new(connection.current_max_send_streams()));
        let stated = limit.clone();
        tokio::spawn(poll_fn(move |context| {
            stated.store(connection.current_max_send_streams(), Relaxed);
            Pin::new(&mut connection).poll(context)
        }));
        Ok(Self { sender, limit, load: AtomicUsize::new(0), freed, replies: AtomicU64::new(0) })
    }

    pub fn load(&self) -> usize {
        self.load.load(Relaxed)
    }

    pub fn has_room(&self) -> bool {
        self.load() < self.limit.load(Relaxed)
    }

    pub fn slot(self: &Arc<Self>) -> Slot {
        self.load.fetch_add(1, Relaxed);
        Slot(self.clone())
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        if self.0.load.fetch_sub(1, Relaxed) >= self.0.limit.load(Relaxed) {
            self.0.freed.notify_waiters();
        }
    }
}
