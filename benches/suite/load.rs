//! Sends requests, and checks every answer.

use std::cell::{Cell, RefCell};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::try_join_all;
use http::HeaderMap;
use http_body_util::{BodyExt, Full};
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::net::TcpStream;
use tokio::time::Instant;

use crate::Result;

pub const CONNECTIONS: usize = 32;

/// In a request and its answer, this stands for a number that no request has had before.
pub const FRESH: &str = "########";

pub enum Connection {
    Http1(http1::SendRequest<Full<Bytes>>),
    /// A share of one connection.
    Http2(http2::SendRequest<Full<Bytes>>),
}

async fn socket(address: &str) -> Result<TokioIo<TcpStream>> {
    let stream = TcpStream::connect(address).await?;
    stream.set_nodelay(true)?;
    Ok(TokioIo::new(stream))
}

impl Connection {
    pub async fn open(address: &str) -> Result<Self> {
        let (sender, connection) = http1::handshake(socket(address).await?).await?;
        tokio::spawn(connection);
        Ok(Self::Http1(sender))
    }

    pub async fn send(&mut self, path: &str, body: Bytes, headers: Option<&HeaderMap>) -> Result<Bytes> {
        let request = match self {
            Self::Http1(_) => http::Request::post(path).header("host", "localhost"),
            Self::Http2(_) => http::Request::post(format!("http://localhost{path}")),
        };
        let mut request = request.header("content-type", "application/json").body(Full::new(body))?;
        request.headers_mut().extend(headers.cloned().unwrap_or_default());
        self.exchange(request).await
    }

    pub async fn get(&mut self, path: &str) -> Result<Bytes> {
        self.exchange(http::Request::get(path).body(Full::default())?).await
    }

    async fn exchange(&mut self, request: http::Request<Full<Bytes>>) -> Result<Bytes> {
        let response = match self {
            Self::Http1(sender) => {
                sender.ready().await?;
                sender.send_request(request).await?
            }
            Self::Http2(sender) => sender.send_request(request).await?,
        };
        Ok(response.into_body().collect().await?.to_bytes())
    }
}

/// Bytes, and where [`FRESH`] stands in them.
struct Text {
    bytes: Bytes,
    gaps: Vec<usize>,
}

impl Text {
    fn new(bytes: Bytes) -> Self {
        let gaps = String::from_utf8_lossy(&bytes).match_indices(FRESH).map(|(at, _)| at).collect();
        Self { bytes, gaps }
    }

    fn with(&self, number: &str) -> Bytes {
        if self.gaps.is_empty() {
            return self.bytes.clone();
        }
        let mut bytes = self.bytes.to_vec();
        for &at in &self.gaps {
            bytes[at..at + FRESH.len()].copy_from_slice(number.as_bytes());
        }
        bytes.into()
    }
}

/// A request, and the bytes that its answer must start with.
pub struct Exchange {
    request: Text,
    headers: HeaderMap,
    expected: Text,
}

impl Exchange {
    pub fn new(request: Bytes, headers: HeaderMap, expected: Bytes) -> Self {
        Self { request: Text::new(request), headers, expected: Text::new(expected) }
    }
}

pub struct Script {
    pub address: String,
    pub is_http2: bool,
    pub exchanges: Vec<Exchange>,
}

impl Script {
    async fn exchange(&self, connection: &mut Connection, number: usize) -> Result {
        static SENT: AtomicUsize = AtomicUsize::new(0);
        let Exchange { request, headers, expected } = &self.exchanges[number % self.exchanges.len()];
        let fresh = format!("{:08}", SENT.fetch_add(1, Relaxed) % 100_000_000);
        let reply = connection.send("/graphql", request.with(&fresh), Some(headers)).await?;
        if reply.starts_with(&expected.with(&fresh)) {
            Ok(())
        } else {
            Err(format!("a wrong answer: {:.300}", String::from_utf8_lossy(&reply)).into())
        }
    }

    /// Keeps each connection busy for `duration`, and gives the number of requests.
    pub async fn saturate(&self, connections: &mut [Connection], duration: Duration) -> Result<usize> {
        let (sent, end) = (Cell::new(0), Instant::now() + duration);
        let run = async |connection: &mut Connection| {
            while Instant::now() < end {
                self.exchange(connection, sent.replace(sent.get() + 1)).await?;
            }
            Result::Ok(())
        };
        try_join_all(connections.iter_mut().map(run)).await?;
        Ok(sent.get())
    }

    pub async fn connect(&self, count: usize) -> Result<Vec<Connection>> {
        if !self.is_http2 {
            return try_join_all((0..count).map(|_| Connection::open(&self.address))).await;
        }
        let (sender, connection) = http2::handshake(TokioExecutor::new(), socket(&self.address).await?).await?;
        tokio::spawn(connection);
        Ok((0..count).map(|_| Connection::Http2(sender.clone())).collect())
    }

    pub async fn latencies(&self) -> Result<[f64; 2]> {
        let idle = RefCell::new(self.connect(CONNECTIONS).await?);
        paced(async |number| {
            let mut connection = idle.borrow_mut().pop().ok_or("the subgraph cannot keep up with the rate")?;
            self.exchange(&mut connection, number).await?;
            idle.borrow_mut().push(connection);
            Ok(())
        })
        .await
    }
}

/// The p50 and the p99 of `call` in milliseconds, at a hundred a second whatever the answers take.
pub async fn paced(call: impl AsyncFn(usize) -> Result) -> Result<[f64; 2]> {
    const COUNT: usize = 600;
    let start = Instant::now();
    let timed = async |number: usize| {
        tokio::time::sleep_until(start + Duration::from_millis(10 * number as u64)).await;
        let sent = Instant::now();
        call(number).await.map(|()| sent.elapsed().as_secs_f64() * 1e3)
    };
    let mut times = try_join_all((0..COUNT).map(timed)).await?;
    times.sort_by(f64::total_cmp);
    Ok([times[COUNT / 2], times[COUNT * 99 / 100]])
}
