//! What a caller's request contributes to the calls that are made for it.

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use http::{HeaderMap, HeaderName, HeaderValue};
use serde_json::Value;

use super::Failure;
use crate::blueprint::CachePolicy;
use crate::claim::ClaimName;
use crate::config::ClientConfig;
use crate::fault::Code;
use crate::telemetry;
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
        let forwarded =
            passed.forward.iter().flat_map(|name| headers.get_all(name).iter().map(move |value| (name, value.clone())));
        let mut claimed = Vec::new();
        if let Some(claims) = claims {
            for (name, claim) in &passed.claims {
                claimed.push((name, claim_as_metadata(name, claim, claims)?));
            }
        }
        for (name, value) in forwarded.chain(claimed) {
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

/// gRPC metadata is printable ASCII, unless its name ends in `-bin`.
fn claim_as_metadata(name: &HeaderName, claim: &ClaimName, claims: &Value) -> Result<HeaderValue, Arc<Failure>> {
    let mut text = match claim.find(claims, |object, member| object.get(member)) {
        None | Some(Value::Null) => return Err(Failure::new(Code::Unauthenticated, claim.missing())),
        Some(Value::String(text)) => text.clone(),
        Some(other) => other.to_string(),
    };
    if name.as_str().ends_with("-bin") {
        text = STANDARD_NO_PAD.encode(text);
    }
    // Servers trim a value, which would make two callers look alike.
    let is_sendable = text.bytes().all(|byte| (b' '..=b'~').contains(&byte)) && text.trim() == text;
    match HeaderValue::try_from(text) {
        Ok(value) if is_sendable => Ok(value),
        _ => Err(Failure::new(
            Code::InvalidArgument,
            format!("the claim `{claim}` must be printable ASCII, since the metadata `{name}` does not end in `-bin`"),
        )),
    }
}
