//! The metadata of backends' replies that `headers.return` hands on to the caller of one operation.

use std::sync::Mutex;

use http::{HeaderMap, HeaderName, HeaderValue};

use crate::sync::lock;

/// Callers and proxies refuse a reply with much more.
const MAX_BYTES: usize = 32 << 10;

#[derive(Default)]
pub(crate) struct Returned(Mutex<Vec<(HeaderName, HeaderValue)>>);

impl Returned {
    pub(super) fn keep(&self, names: &[HeaderName], metadata: &HeaderMap) {
        self.add(
            names.iter().flat_map(|name| metadata.get_all(name).iter().map(|value| (name.clone(), value.clone()))),
        );
    }

    /// A value that several calls give is kept once, in its last place, since a later cookie replaces an earlier.
    pub fn add(&self, pairs: impl IntoIterator<Item = (HeaderName, HeaderValue)>) {
        let mut kept = lock(&self.0);
        for pair in pairs {
            kept.retain(|earlier| *earlier != pair);
            let size: usize = kept.iter().chain([&pair]).map(|(name, value)| name.as_str().len() + value.len()).sum();
            if size > MAX_BYTES {
                tracing::warn!(header = %pair.0, "there is too much to return, so a header is dropped");
            } else {
                kept.push(pair);
            }
        }
    }

    pub fn take(&self) -> Vec<(HeaderName, HeaderValue)> {
        std::mem::take(&mut lock(&self.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_of_equal_values_is_kept_within_the_limit() {
        let (returned, huge) = (Returned::default(), "x".repeat(MAX_BYTES));
        let cookie = |text: &str| (http::header::SET_COOKIE, HeaderValue::try_from(text).unwrap());
        returned.add(["a=", "a=bob", &huge, "a="].map(cookie));
        assert_eq!(returned.take(), ["a=bob", "a="].map(cookie));
    }
}
