//! What a caller's request contributes to the calls that are made for it.

use http::{HeaderMap, HeaderName, HeaderValue};
use serde_json::Value;

use crate::bound::CachePolicy;
use crate::config::ClientConfig;
use crate::telemetry;
use crate::wire::put_bytes;

#[derive(Clone)]
pub(crate) struct Outbound {
    metadata: HeaderMap,
    /// All of the metadata that may change the answer, in a form that no other metadata has.
    pub scope: Vec<u8>,
}

impl Outbound {
    pub fn new(backend: &ClientConfig, headers: &HeaderMap, claims: Option<&Value>) -> Self {
        let passed = &backend.headers;
        let mut outbound = Self { metadata: HeaderMap::new(), scope: Vec::new() };
        let forwarded =
            passed.forward.iter().flat_map(|name| headers.get_all(name).iter().map(move |value| (name, value.clone())));
        let claimed = passed.claims.iter().filter_map(|(name, path)| {
            let value = match path.split('.').try_fold(claims?, |value, name| value.get(name))? {
                Value::Null => return None,
                Value::String(text) => HeaderValue::try_from(text),
                other => HeaderValue::try_from(other.to_string()),
            };
            Some((name, value.ok()?))
        });
        for (name, value) in forwarded.chain(claimed) {
            put_bytes(1, name.as_ref(), &mut outbound.scope);
            put_bytes(2, value.as_bytes(), &mut outbound.scope);
            outbound.metadata.append(name, value);
        }
        for name in passed.correlate.iter().chain(telemetry::trace_headers()) {
            if !outbound.metadata.contains_key(name) {
                headers.get_all(name).iter().for_each(|value| _ = outbound.metadata.append(name, value.clone()));
            }
        }
        outbound.metadata.extend(passed.constants.iter().cloned());
        outbound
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
        self.metadata.iter().for_each(|(name, value)| _ = metadata.append(name, value.clone()));
        telemetry::inject_context(&mut metadata);
        metadata
    }
}
