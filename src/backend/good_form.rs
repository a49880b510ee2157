//! Puts whatever a peer answers into the form that gRPC prescribes, before tonic sees it.
//!
//! tonic panics on details that are not base64, loses a status whose text is not UTF-8, and reads a proxy's HTML page as
//! messages. The rules here are those of gRPC's pages on HTTP/2 and on the mapping of HTTP statuses.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use bytes::Bytes;
use h2::RecvStream;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderName, HeaderValue, Response, StatusCode};
use hyper::body::{Body, Frame};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode, utf8_percent_encode};
use tonic::Status;

use super::failure::{FROM_THE_PEER, Local};
use super::link::Slot;

const ENCODING: HeaderName = HeaderName::from_static("grpc-encoding");

pub(crate) struct ReplyBody {
    body: RecvStream,
    /// A call counts towards its connection's load until its reply is dropped.
    _slot: Slot,
}

pub(super) fn response(response: Response<RecvStream>, slot: Slot) -> Result<Response<ReplyBody>, Status> {
    let (mut head, body) = response.into_parts();
    if !mend_status(&mut head.headers) {
        if head.status != StatusCode::OK {
            return Err(Local::Http(head.status).into());
        }
        if head.headers.get(CONTENT_TYPE).is_some_and(|ty| !ty.as_bytes().starts_with(b"application/grpc")) {
            return Err(Local::Http(head.status).into());
        }
    }
    // An encoding that is not known here matters only if a message uses it.
    if head.headers.get(ENCODING).is_some_and(|encoding| encoding != "gzip" && encoding != "deflate") {
        head.headers.remove(ENCODING);
    }
    Ok(Response::from_parts(head, ReplyBody { body, _slot: slot }))
}

/// Gives whether `headers` hold a status.
fn mend_status(headers: &mut HeaderMap) -> bool {
    let Some(code) = headers.get(Status::GRPC_STATUS) else { return false };
    if code != "0" {
        headers.insert(FROM_THE_PEER, HeaderValue::from_static(""));
    }
    if let Some(message) = headers.get(Status::GRPC_MESSAGE).map(|message| percent_decode(message.as_bytes()))
        && message.clone().decode_utf8().is_err()
    {
        let mended = utf8_percent_encode(&message.decode_utf8_lossy(), NON_ALPHANUMERIC).to_string();
        headers.insert(Status::GRPC_MESSAGE, mended.try_into().unwrap_or(HeaderValue::from_static("")));
    }
    if let Some(details) = headers.remove(Status::GRPC_STATUS_DETAILS)
        && let Some(unpadded) = details.to_str().ok().map(|text| text.trim_end_matches('='))
        && STANDARD_NO_PAD.decode(unpadded).is_ok()
        && let Ok(unpadded) = unpadded.try_into()
    {
        headers.insert(Status::GRPC_STATUS_DETAILS, unpadded);
    }
    true
}

/// What it means that a call ended with `error`, and not with a status.
pub(super) fn broken_off(error: &h2::Error) -> Local {
    match error.reason().filter(|_| error.is_reset()) {
        Some(h2::Reason::REFUSED_STREAM) | None => Local::Lost,
        Some(reason) => Local::Reset(reason),
    }
}

impl Body for ReplyBody {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        let frame = match ready!(self.body.poll_data(context)) {
            Some(data) => data.map(|data| {
                let _ = self.body.flow_control().release_capacity(data.len());
                Some(Frame::data(data))
            }),
            None => ready!(self.body.poll_trailers(context)).map(|mut trailers| {
                trailers.as_mut().map(mend_status);
                trailers.map(Frame::trailers)
            }),
        };
        Poll::Ready(frame.map_err(|error| broken_off(&error).into()).transpose())
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }
}
