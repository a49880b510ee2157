use bytes::Bytes;
use http::{HeaderMap, Request};
use http_body_util::{BodyExt, Full};
use hyper_util::rt::{TokioExecutor, TokioIo};
use serde_json::Value;
use tokio::io::{AsyncRead, AsyncWrite};
use tower::BoxError;

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Bytes,
    /// `null` if the body is not JSON.
    pub json: Value,
}

impl Reply {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    /// The code of the first error.
    pub fn code(&self) -> &str {
        self.json["errors"][0]["extensions"]["code"].as_str().unwrap_or("none")
    }

    pub fn message(&self) -> &str {
        self.json["errors"][0]["message"].as_str().unwrap_or("none")
    }

    /// The data of a reply that must have no errors.
    #[track_caller]
    pub fn data(&self) -> &Value {
        assert!(self.status == 200 && self.json.get("errors").is_none(), "{} {}", self.status, self.text());
        &self.json["data"]
    }
}

/// Sends one request on `stream`, in the request's own version of HTTP.
pub async fn send(
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    request: Request<Bytes>,
) -> Result<Reply, BoxError> {
    let (io, request) = (TokioIo::new(stream), request.map(Full::new));
    let mut connection = tokio::task::JoinSet::new();
    let response = if request.version() == http::Version::HTTP_2 {
        let (mut sender, running) = hyper::client::conn::http2::handshake(TokioExecutor::new(), io).await?;
        connection.spawn(running);
        sender.send_request(request).await?
    } else {
        let (mut sender, running) = hyper::client::conn::http1::handshake(io).await?;
        connection.spawn(running);
        sender.send_request(request).await?
    };
    let (head, body) = response.into_parts();
    let body = body.collect().await?.to_bytes();
    Ok(Reply {
        status: head.status.as_u16(),
        headers: head.headers,
        json: serde_json::from_slice(&body).unwrap_or_default(),
        body,
    })
}
