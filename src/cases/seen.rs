//! What one request has led to, in the terms of a case.

use std::fmt::{self, Display};

use bytes::Bytes;
use http::Response;
use http::header::{CONTENT_TYPE, DATE};
use serde_json::Value;

use super::stand_in::Script;
use crate::diagnostic::Diagnostic;

pub(super) struct Seen {
    pub calls: Script,
    /// For a subscription, a list with that of each event.
    pub data: Value,
    pub errors: Vec<SeenError>,
    /// One on each line.
    pub headers: String,
    pub body: String,
    /// The body's JSON, or that of each event.
    results: Vec<Value>,
}

pub(super) struct SeenError {
    /// Such as `books.0.title`, or `-`.
    pub path: String,
    pub code: String,
    pub message: String,
}

impl Seen {
    pub fn new(response: &Response<Bytes>, calls: Script) -> Result<Self, Diagnostic> {
        let body = String::from_utf8_lossy(response.body()).into_owned();
        let kind = response.headers().get(CONTENT_TYPE);
        let is_stream = kind.is_some_and(|kind| kind.as_bytes().starts_with(b"text/event-stream"));
        let texts = if is_stream {
            body.lines().filter_map(|line| line.strip_prefix("data: ")).collect()
        } else {
            vec![&*body]
        };
        let results: Vec<Value> = texts.into_iter().map(str::parse).collect::<Result<_, _>>().map_err(|_| {
            Diagnostic::error("the reply is neither plain JSON nor server-sent events, so it cannot be compared")
                .help("take `accept` and `accept-encoding` out of the case's `headers`")
        })?;
        let mut data = results.iter().map(|result| result["data"].clone());
        let data = if is_stream { data.collect() } else { data.next().unwrap_or_default() };
        let errors = results.iter().filter_map(|result| result["errors"].as_array()).flatten().map(SeenError::new);
        // The date would make `lacks` fail now and then.
        let headers = response.headers().iter().filter(|(name, _)| *name != DATE);
        let headers = headers.map(|(name, value)| format!("{name}: {}\n", String::from_utf8_lossy(value.as_bytes())));
        Ok(Self { calls, data, errors: errors.collect(), headers: headers.collect(), body, results })
    }

    /// Whether a client could find `text`: in a header in any case, in the body, or in one of its strings.
    pub fn has(&self, text: &str) -> bool {
        self.headers.to_lowercase().contains(&text.to_lowercase())
            || self.body.contains(text)
            || self.results.iter().any(|result| is_in_a_string(text, result))
    }
}

fn is_in_a_string(text: &str, value: &Value) -> bool {
    match value {
        Value::String(own) => own.contains(text),
        Value::Array(items) => items.iter().any(|item| is_in_a_string(text, item)),
        Value::Object(members) => {
            members.iter().any(|(name, member)| name.contains(text) || is_in_a_string(text, member))
        }
        _ => false,
    }
}

impl SeenError {
    fn new(error: &Value) -> Self {
        let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let path = error["path"].as_array().map(|steps| steps.iter().map(text).collect::<Vec<_>>().join("."));
        Self {
            path: path.filter(|path| !path.is_empty()).unwrap_or_else(|| "-".to_owned()),
            code: text(&error["extensions"]["code"]),
            message: text(&error["message"]),
        }
    }

    /// `expected` is its path, its code, and perhaps a part of its message.
    pub fn fits(&self, expected: &str) -> bool {
        let mut words = expected.splitn(3, ' ');
        words.next() == Some(&self.path)
            && words.next() == Some(&self.code)
            && self.message.contains(words.next().unwrap_or_default().trim())
    }
}

impl Display for SeenError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {}", self.path, self.code, self.message)
    }
}
