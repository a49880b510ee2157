//! Sends a stream of replies as server-sent events or as multipart.

use std::time::Duration;

use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};

use super::media::StreamKind;
use super::response::{self, Response};

/// What Apollo's multipart protocol asks for. It also shows when a client has gone.
const HEARTBEAT: Duration = Duration::from_secs(5);

/// The bytes of a streaming protocol.
struct Framing {
    content_type: &'static str,
    start: &'static str,
    before: &'static str,
    after: &'static str,
    heartbeat: &'static str,
    end: &'static str,
}

const SERVER_SENT_EVENTS: Framing = Framing {
    content_type: "text/event-stream; charset=utf-8",
    start: ":\n\n",
    before: "event: next\ndata: ",
    after: "\n\n",
    heartbeat: ":\n\n",
    end: "event: complete\ndata:\n\n",
};

/// Apollo's protocol, in which each result is wrapped in `payload`. async-graphql's own leaves that out.
/// The boundary follows each part at once, since a client can pass a part on only when it sees its end.
const MULTIPART: Framing = Framing {
    content_type: "multipart/mixed; boundary=graphql; subscriptionSpec=1.0",
    start: "\r\n--graphql\r\nContent-Type: application/json\r\n\r\n{}\r\n--graphql",
    before: "\r\nContent-Type: application/json\r\n\r\n{\"payload\":",
    after: "}\r\n--graphql",
    heartbeat: "\r\nContent-Type: application/json\r\n\r\n{}\r\n--graphql",
    end: "--\r\n",
};

pub(super) fn respond(kind: StreamKind, replies: impl Stream<Item = Vec<u8>> + Send + 'static) -> Response {
    let framing = if kind == StreamKind::Multipart { &MULTIPART } else { &SERVER_SENT_EVENTS };
    let parts = stream::unfold(replies.boxed(), move |mut replies| async move {
        let part = match tokio::time::timeout(HEARTBEAT, replies.next()).await {
            Ok(reply) => [framing.before.as_bytes(), &reply?, framing.after.as_bytes()].concat().into(),
            Err(_) => Bytes::from(framing.heartbeat),
        };
        Some((part, replies))
    });
    response::stream(
        framing.content_type,
        stream::iter([framing.start.into()]).chain(parts).chain(stream::iter([framing.end.into()])),
    )
}
