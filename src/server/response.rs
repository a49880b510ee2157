//! Builds HTTP responses.

use std::convert::Infallible;
use std::io::Write;

use bytes::Bytes;
use flate2::write::GzEncoder;
use futures_util::stream::BoxStream;
use futures_util::{Stream, StreamExt};
use http::header::{ALLOW, CACHE_CONTROL, CONTENT_ENCODING, CONTENT_TYPE, RETRY_AFTER, VARY, WWW_AUTHENTICATE};
use http::{HeaderValue, StatusCode};
use http_body_util::{Either, Full, StreamBody};
use hyper::body::Frame;

use super::media::JsonKind;
use crate::execute::Freshness;
use crate::rejection::{Reason, Rejection};
use crate::telemetry::METRICS;

pub(super) type Response =
    http::Response<Either<Full<Bytes>, StreamBody<BoxStream<'static, Result<Frame<Bytes>, Infallible>>>>>;

/// Below this, compressing saves no packet.
const MIN_COMPRESSED_SIZE: usize = 1400;
const NO_STORE: HeaderValue = HeaderValue::from_static("no-store");

pub(super) fn whole(status: StatusCode, content_type: HeaderValue, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(Either::Left(Full::new(body.into())));
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, content_type);
    response
}

pub(super) fn text(status: StatusCode, text: impl std::fmt::Display) -> Response {
    whole(status, HeaderValue::from_static("text/plain; charset=utf-8"), format!("{text}\n"))
}

pub(super) fn stream(content_type: &'static str, chunks: impl Stream<Item = Bytes> + Send + 'static) -> Response {
    let mut response =
        Response::new(Either::Right(StreamBody::new(chunks.map(|chunk| Ok(Frame::data(chunk))).boxed())));
    response.headers_mut().extend([(CONTENT_TYPE, HeaderValue::from_static(content_type)), (CACHE_CONTROL, NO_STORE)]);
    response
}

pub(super) fn graphql(mut body: Vec<u8>, freshness: Freshness, kind: JsonKind, may_compress: bool) -> Response {
    let compressed = (may_compress && body.len() >= MIN_COMPRESSED_SIZE).then(|| gzip(&body)).flatten();
    let is_compressed = compressed.map(|compressed| body = compressed).is_some();
    let mut response = whole(StatusCode::OK, kind.content_type(), body);
    let headers = response.headers_mut();
    if is_compressed {
        headers.extend([
            (CONTENT_ENCODING, HeaderValue::from_static("gzip")),
            (VARY, HeaderValue::from_static("accept-encoding")),
        ]);
    }
    let cache_control = match freshness.max_age.as_secs() {
        0 => None,
        seconds => {
            format!("{}, max-age={seconds}", if freshness.is_personal { "private" } else { "public" }).try_into().ok()
        }
    };
    headers.insert(CACHE_CONTROL, cache_control.unwrap_or(NO_STORE));
    response
}

/// A backend's headers are for one caller, so no cache may keep a reply that has any.
#[inline]
pub(super) fn with_returned(mut response: Response, returned: Vec<(http::HeaderName, HeaderValue)>) -> Response {
    for (name, value) in returned {
        response.headers_mut().insert(CACHE_CONTROL, NO_STORE);
        response.headers_mut().append(name, value);
    }
    response
}

fn gzip(body: &[u8]) -> Option<Vec<u8>> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(body).and_then(|()| encoder.finish()).ok()
}

pub(super) fn refusal(rejection: &Rejection, kind: JsonKind) -> Response {
    METRICS.refusal(rejection.reason.code());
    let mut response =
        whole(rejection.reason.status(kind == JsonKind::Legacy), kind.content_type(), rejection.to_json());
    let headers = response.headers_mut();
    headers.insert(CACHE_CONTROL, NO_STORE);
    headers.extend(match rejection.reason {
        Reason::RateLimited(wait) => Some((RETRY_AFTER, HeaderValue::from(wait.as_secs_f64().ceil() as u64))),
        Reason::WrongMethod => Some((ALLOW, HeaderValue::from_static("GET, POST"))),
        Reason::Unauthenticated => Some((WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))),
        _ => None,
    });
    response
}
