//! Sends requests over HTTP/1.1, and checks every answer.

use std::cell::{Cell, RefCell};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::try_join_all;
use http_body_util::{BodyExt, Full};
use hyper::client::conn::http1::{SendRequest, handshake};
use hyper_util::rt::TokioIo;
use tokio::time::Instant;

use crate::Result;

pub const CONNECTIONS: usize = 32;

pub struct Connection(SendRequest<Full<Bytes>>);

impl Connection {
    pub async fn open(address: &str) -> Result<Self> {
        let stream = tokio::net::TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        let (sender, connection) = handshake(TokioIo::new(stream)).await?;
        tokio::spawn(connection);
        Ok(Self(sender))
    }

    pub async fn send(&mut self, path: &str, body: Bytes, header: Option<(&str, &str)>) -> Result<Bytes> {
        let request = http::Request::post(path).header("host", "localhost").header("content-type", "application/json");
        let request = header.into_iter().fold(request, |request, (name, value)| request.header(name, value));
        self.exchange(request.body(Full::new(body))?).await
    }

    pub async fn get(&mut self, path: &str) -> Result<Bytes> {
        self.exchange(http::Request::get(path).body(Full::default())?).await
    }

    async fn exchange(&mut self, request: http::Request<Full<Bytes>>) -> Result<Bytes> {
        self.0.ready().await?;
        Ok(self.0.send_request(request).await?.into_body().collect().await?.to_bytes())
    }
}

/// Requests, each with the bytes that its answer must start with.
pub struct Script {
    pub address: String,
    pub header: Option<(&'static str, &'static str)>,
    pub exchanges: Vec<(Bytes, Bytes)>,
}

impl Script {
    async fn exchange(&self, connection: &mut Connection, number: usize) -> Result {
        let (request, expected) = &self.exchanges[number % self.exchanges.len()];
        let reply = connection.send("/graphql", request.clone(), self.header).await?;
        if reply.starts_with(expected) {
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
        try_join_all((0..count).map(|_| Connection::open(&self.address))).await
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
