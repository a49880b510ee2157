//! Reads `Accept`, `Accept-Encoding` and `Content-Type`.

use http::header::{ACCEPT, ACCEPT_ENCODING, CONTENT_TYPE};
use http::{HeaderMap, HeaderName, HeaderValue};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum JsonKind {
    /// `application/json`, under which nearly everything has status 200.
    Legacy,
    GraphqlResponse,
}

impl JsonKind {
    pub fn content_type(self) -> HeaderValue {
        match self {
            Self::Legacy => const { HeaderValue::from_static("application/json; charset=utf-8") },
            Self::GraphqlResponse => {
                const { HeaderValue::from_static("application/graphql-response+json; charset=utf-8") }
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum StreamKind {
    ServerSentEvents,
    Multipart,
}

/// The caller's favourite among the kinds of reply that there are.
#[derive(Clone, Copy, Default)]
pub(super) struct Accepted {
    pub json: Option<JsonKind>,
    pub stream: Option<StreamKind>,
    pub html: bool,
}

/// The items of a list header, without those of weight zero: each name, and its weight.
fn weighted<'a>(headers: &'a HeaderMap, name: &HeaderName) -> impl Iterator<Item = (&'a str, f32)> + use<'a> {
    let items =
        headers.get_all(name).into_iter().filter_map(|value| value.to_str().ok()).flat_map(|value| value.split(','));
    let weighted = items.map(|item| {
        let (name, parameters) = item.split_once(';').unwrap_or((item, ""));
        let weight = parameters.split(';').find_map(|parameter| parameter.trim().strip_prefix("q=")?.parse().ok());
        (name.trim(), weight.unwrap_or(1.0))
    });
    weighted.filter(|&(_, weight)| weight > 0.0)
}

impl Accepted {
    pub fn of(headers: &HeaderMap) -> Self {
        let mut accepted = Self {
            json: headers.get(ACCEPT).is_none_or(HeaderValue::is_empty).then_some(JsonKind::Legacy),
            ..Self::default()
        };
        let (mut json_weight, mut stream_weight) = (0.0, 0.0);
        for (name, weight) in weighted(headers, &ACCEPT) {
            let is = |other: &str| name.eq_ignore_ascii_case(other);
            let json = if is("application/json") || is("*/*") || is("application/*") {
                Some(JsonKind::Legacy)
            } else {
                is("application/graphql-response+json").then_some(JsonKind::GraphqlResponse)
            };
            let stream = if is("text/event-stream") {
                Some(StreamKind::ServerSentEvents)
            } else {
                is("multipart/mixed").then_some(StreamKind::Multipart)
            };
            if json.is_some() && weight > json_weight {
                (accepted.json, json_weight) = (json, weight);
            }
            if stream.is_some() && weight > stream_weight {
                (accepted.stream, stream_weight) = (stream, weight);
            }
            accepted.html |= is("text/html");
        }
        accepted
    }
}

pub(super) fn accepts_gzip(headers: &HeaderMap) -> bool {
    weighted(headers, &ACCEPT_ENCODING).any(|(name, _)| name.eq_ignore_ascii_case("gzip"))
}

/// A browser cannot send this type to another site without asking first, so it rules out forged form posts.
pub(super) fn is_json(headers: &HeaderMap) -> bool {
    let mut parts =
        headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or_default().split(';').map(str::trim);
    parts.next().is_some_and(|name| name.eq_ignore_ascii_case("application/json"))
        && parts.filter_map(|parameter| parameter.split_once('=')).all(|(name, value)| {
            !name.eq_ignore_ascii_case("charset")
                || ["utf-8", "utf8"].iter().any(|utf8| value.trim_matches('"').eq_ignore_ascii_case(utf8))
        })
}
