//! A bug costs its own request a result, and not an answer, nor the others on its connection anything.

use std::panic::AssertUnwindSafe;

use futures_util::{FutureExt, Stream, StreamExt, TryFutureExt};

use crate::telemetry::METRICS;

/// The GraphQL response of a request that has met a bug.
pub(super) const APOLOGY: &str =
    r#"{"errors":[{"message":"Outrigger has met a bug","extensions":{"code":"INTERNAL"}}]}"#;

/// Counts the panics of all tasks, such as those of cache fills and mutations, whose callers get `INTERNAL` as well.
pub(super) fn count() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        METRICS.panics.inc();
        report(panic);
    }));
}

/// The outcome of `work`, or if that panics, what `instead` makes.
pub(super) fn or_else<F: Future>(work: F, instead: impl FnOnce() -> F::Output) -> impl Future<Output = F::Output> {
    AssertUnwindSafe(work).catch_unwind().unwrap_or_else(|_| instead())
}

/// A panic ends `responses` with an apology.
pub(super) fn apologising(responses: impl Stream<Item = Vec<u8>>) -> impl Stream<Item = Vec<u8>> {
    AssertUnwindSafe(responses).catch_unwind().map(|response| response.unwrap_or_else(|_| APOLOGY.into()))
}

#[cfg(test)]
mod tests {
    use futures_util::stream;

    use super::*;

    #[tokio::test]
    async fn a_panic_is_answered_and_counted() {
        count();
        assert_eq!(or_else(async { panic!("a bug") }, || "instead").await, "instead");
        let responses = stream::iter([Some(b"first".into()), None, Some(b"third".into())]).map(Option::unwrap);
        assert_eq!(apologising(responses).collect::<Vec<_>>().await, [b"first", APOLOGY.as_bytes()]);
        assert!(tokio::spawn(async { panic!("a bug") }).await.is_err());
        assert!(METRICS.panics.get() >= 3);
    }
}
