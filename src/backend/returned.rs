//! The metadata of backends' replies that `headers.return` hands on to the caller of one operation.

use std::sync::Mutex;

use http::{HeaderMap, HeaderName, HeaderValue};

use crate::sync::lock;

/// Callers and proxies refuse a reply with much more.
const MAX_BYTES: usize = 32 << 10;

#[derive(Default)]
pub(crate) struct Returned(Mutex<Vec<(HeaderName, HeaderValue)>>);

impl Returned {
    /// A value that several calls give is kept once.
    pub(super) fn keep(&self, names: &[HeaderName], metadata: &HeaderMap) {
        let mut kept = lock(&self.0);
        for pair in
            names.iter().flat_map(|name| metadata.get_all(name).iter().map(|value| (name.clone(), value.clone())))
        {
            let size: usize = kept.iter().chain([&pair]).map(|(name, value)| name.as_str().len() + value.len()).sum();
            match kept.contains(&pair) {
                true => {}
                false if size > MAX_BYTES => {
                    tracing::warn!(header = %pair.0, "there is too much to return, so a header is dropped")
                }
                false => kept.push(pair),
            }
        }
    }

    pub fn take(&self) -> Vec<(HeaderName, HeaderValue)> {
        std::mem::take(&mut lock(&self.0))
    }
}
