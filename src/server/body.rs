//! Reads and decompresses a request's body, within the limits on its size and on the time it takes.

use std::io::Read;

use bytes::Bytes;
use flate2::read::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
use futures_util::FutureExt;
use http::HeaderMap;
use http::header::CONTENT_ENCODING;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::body::{Body as _, Incoming};
use tokio::sync::SemaphorePermit;

use super::state::State;
use crate::rejection::{Reason, Rejection};

/// Bodies below this size need no share of the budget.
const SMALL: usize = 64 << 10;

pub(super) struct Body<'a> {
    bytes: Bytes,
    _share: Option<SemaphorePermit<'a>>,
}

impl Body<'_> {
    pub fn text(&self) -> Result<&str, Rejection> {
        let text = str::from_utf8(&self.bytes).map_err(|_| Reason::BadRequest.because("the body is not UTF-8"))?;
        Ok(text.trim_start_matches('\u{feff}'))
    }
}

/// Nearly every body is small, plain and already there, and then needs neither a timer nor a buffer.
pub(super) async fn read<'a>(mut body: Incoming, headers: &HeaderMap, state: &'a State) -> Result<Body<'a>, Rejection> {
    let declared = body.size_hint().exact().map(|length| usize::try_from(length).unwrap_or(usize::MAX));
    let mut first = Bytes::new();
    if declared.is_some_and(|length| length <= SMALL.min(state.config.limits.body_size)) {
        let frame = body.frame().now_or_never().flatten().transpose().map_err(|_| cut_off())?;
        first = frame.and_then(|frame| frame.into_data().ok()).unwrap_or_default();
        if declared == Some(first.len()) && !headers.contains_key(CONTENT_ENCODING) {
            return Ok(Body { bytes: first, _share: None });
        }
    }
    Box::pin(read_rest(body, first, declared, headers, state)).await
}

fn not_as_said() -> Rejection {
    Reason::BadRequest.because("the body is not compressed as `Content-Encoding` says")
}

fn cut_off() -> Rejection {
    Reason::BadRequest.because("the body was cut off")
}

async fn read_rest<'a>(
    body: Incoming,
    mut first: Bytes,
    declared: Option<usize>,
    headers: &HeaderMap,
    state: &'a State,
) -> Result<Body<'a>, Rejection> {
    let limits = &state.config.limits;
    let too_large = || Reason::TooLarge.limit("the body is too large", "body_size", limits.body_size);
    if declared.is_some_and(|length| length > limits.body_size) {
        return Err(too_large());
    }
    let read = async {
        let mut share = None;
        let mut reserve = async |size: usize| {
            if size > SMALL && share.is_none() {
                let most = if headers.contains_key(CONTENT_ENCODING) {
                    limits.body_size
                } else {
                    declared.unwrap_or(limits.body_size)
                };
                share = state.body_budget.acquire_many(u32::try_from(most / 1024).unwrap_or(u32::MAX)).await.ok();
            }
        };
        let (mut body, mut all) = (Limited::new(body, limits.body_size), Vec::new());
        while let Some(frame) = body.frame().await {
            let frame = frame.map_err(|error| if error.is::<LengthLimitError>() { too_large() } else { cut_off() })?;
            let chunk = frame.into_data().unwrap_or_default();
            reserve(first.len() + all.len() + chunk.len()).await;
            if first.is_empty() && all.is_empty() {
                first = chunk;
            } else {
                all.extend_from_slice(&std::mem::take(&mut first));
                all.extend_from_slice(&chunk);
            }
            if body.is_end_stream() {
                break;
            }
        }
        let mut bytes = if all.is_empty() { first } else { all.into() };
        if let Some(mut decoder) =
            headers.get(CONTENT_ENCODING).map(|encoding| decoder(encoding.as_bytes(), bytes.clone())).transpose()?
        {
            let mut plain = Vec::new();
            for most in [SMALL.min(limits.body_size), limits.body_size] {
                reserve(plain.len()).await;
                let read = decoder.by_ref().take((most + 1 - plain.len()) as u64).read_to_end(&mut plain);
                read.map_err(|_| not_as_said())?;
            }
            bytes = Some(plain).filter(|plain| plain.len() <= limits.body_size).ok_or_else(too_large)?.into();
        }
        Ok(Body { bytes, _share: share })
    };
    let too_slow =
        |_| Reason::TooSlow.limit("the request took too long to arrive", "request_read_time", limits.request_read_time);
    tokio::time::timeout(limits.request_read_time, read).await.map_err(too_slow)?
}

fn decoder(encoding: &[u8], bytes: Bytes) -> Result<Box<dyn Read + Send>, Rejection> {
    // HTTP's deflate has a zlib header, which Apollo Router leaves out.
    let has_zlib_header =
        bytes.first_chunk().is_some_and(|&head: &[u8; 2]| head[0] & 0x0f == 8 && u16::from_be_bytes(head) % 31 == 0);
    let source = std::io::Cursor::new(bytes);
    Ok(match &*encoding.trim_ascii().to_ascii_lowercase() {
        b"gzip" | b"x-gzip" => Box::new(MultiGzDecoder::new(source)),
        b"deflate" if has_zlib_header => Box::new(ZlibDecoder::new(source)),
        b"deflate" => Box::new(DeflateDecoder::new(source)),
        b"zstd" => Box::new(ruzstd::decoding::StreamingDecoder::new(source).map_err(|_| not_as_said())?),
        b"br" => Box::new(brotli_decompressor::Decompressor::new(source, 4096)),
        b"identity" => Box::new(source),
        _ => return Err(Reason::WrongMediaType.because("`Content-Encoding` must be gzip, deflate, br or zstd")),
    })
}
