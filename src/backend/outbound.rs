//! What a caller's request contributes to the calls that are made for it.

use std::fmt::Display;
use std::sync::Arc;

use http::{HeaderMap, HeaderName, HeaderValue};
use serde_json::Value;

use super::Failure;
use crate::blueprint::{CachePolicy, Terms};
use crate::config::{ClientConfig, FromCaller};
use crate::fault::Code;
use crate::metadata::{self, SENDABLE};
use crate::telemetry;
use crate::template::{PLAIN_WORD, Piece};
use crate::wire::put_bytes;

#[derive(Clone)]
pub(crate) struct Outbound {
    metadata: HeaderMap,
    /// All of the metadata that may change the answer, in a form that no other metadata has.
    pub scope: Vec<u8>,
}

impl Outbound {
    /// Without `claims`, the call is a `@public` one of an anonymous caller, and has no metadata from claims.
    pub fn new(backend: &ClientConfig, headers: &HeaderMap, claims: Option<&Value>) -> Result<Self, Arc<Failure>> {
        let passed = &backend.headers;
        let mut outbound = Self { metadata: HeaderMap::new(), scope: Vec::new() };
        let forwarded = passed
            .forwarded(headers)
            .flat_map(|name| headers.get_all(name).iter().map(move |value| (name, value.clone())));
        let mut filled = Vec::new();
        for (name, pieces) in &passed.filled {
            filled.extend(fill(name, pieces, headers, claims)?.map(|value| (name, value)));
        }
        for (name, value) in forwarded.chain(filled) {
            put_bytes(1, name.as_ref(), &mut outbound.scope);
            put_bytes(2, value.as_bytes(), &mut outbound.scope);
            outbound.metadata.append(name, value);
        }
        for name in passed.correlate.iter().chain(telemetry::trace_headers()) {
            if !outbound.metadata.contains_key(name) {
                for value in headers.get_all(name).iter() {
                    outbound.metadata.append(name, value.clone());
                }
            }
        }
        outbound.metadata.extend(passed.constants.iter().cloned());
        Ok(outbound)
    }

    /// For a call of Outrigger's own, which has only the constant metadata.
    pub fn alone(backend: &ClientConfig) -> Self {
        Self { metadata: backend.headers.constants.iter().cloned().collect(), scope: Vec::new() }
    }

    /// A binding's own metadata takes the place of any other of its name.
    pub fn add(&mut self, terms: &Terms) {
        for pair in &terms.metadata {
            if let (Ok(name), Ok(value)) = (HeaderName::try_from(&pair.name), HeaderValue::try_from(&pair.value)) {
                self.metadata.insert(name, value);
            }
        }
    }

    /// What of the scope goes in the key of a cached answer.
    pub fn scope_for(&self, policy: &CachePolicy) -> &[u8] {
        if policy.is_shared { &[] } else { &self.scope }
    }

    /// Whether a backend could tell the two callers apart by nothing but their traces.
    pub fn is_like(&self, other: &Self) -> bool {
        let is_telling = |(name, _): &(&HeaderName, &HeaderValue)| !telemetry::trace_headers().contains(name);
        self.metadata.iter().filter(is_telling).eq(other.metadata.iter().filter(is_telling))
    }

    /// The metadata of a call that is made in the current span.
    pub(super) fn metadata(&self) -> HeaderMap {
        // With room for what tonic adds.
        let mut metadata = HeaderMap::with_capacity(self.metadata.len() + 4);
        for (name, value) in &self.metadata {
            metadata.append(name, value.clone());
        }
        telemetry::inject_context(&mut metadata);
        metadata
    }
}

/// `None` if it has a claim in it, and the caller is anonymous.
fn fill(
    name: &HeaderName,
    pieces: &[Piece<FromCaller>],
    headers: &HeaderMap,
    claims: Option<&Value>,
) -> Result<Option<HeaderValue>, Arc<Failure>> {
    let refuse =
        |subject: &dyn Display, expected| Failure::new(Code::InvalidArgument, format!("{subject} must be {expected}"));
    let mut text = String::new();
    for piece in pieces {
        match piece {
            Piece::Text(literal) => text.push_str(literal),
            Piece::Value(source, escape) => {
                let Some(value) = read(source, headers, claims)? else { return Ok(None) };
                let value = escape.apply(&value).ok_or_else(|| refuse(source, PLAIN_WORD))?;
                if pieces.len() == 1 && metadata::value(name, &value).is_none() {
                    return Err(refuse(source, SENDABLE));
                }
                text.push_str(&value);
            }
        }
    }
    let value = metadata::value(name, &text).and_then(|value| HeaderValue::try_from(value).ok());
    value.map(Some).ok_or_else(|| refuse(&format_args!("all that `{name}` is made of"), SENDABLE))
}

fn read(source: &FromCaller, headers: &HeaderMap, claims: Option<&Value>) -> Result<Option<String>, Arc<Failure>> {
    match source {
        FromCaller::Header(name) => match headers.get(name).map(|value| str::from_utf8(value.as_bytes())) {
            Some(Ok(text)) => Ok(Some(text.to_owned())),
            Some(Err(_)) => Err(Failure::new(Code::InvalidArgument, format!("{source} must be UTF-8 text"))),
            None => Err(Failure::new(Code::InvalidArgument, format!("the request needs {source}"))),
        },
        FromCaller::Claim(claim) => {
            match claims.map(|claims| claim.find(claims, |object, member| object.get(member))) {
                None => Ok(None),
                Some(None | Some(Value::Null)) => Err(Failure::new(Code::Unauthenticated, claim.missing())),
                Some(Some(Value::String(text))) => Ok(Some(text.clone())),
                Some(Some(other)) => Ok(Some(other.to_string())),
            }
        }
    }
}
