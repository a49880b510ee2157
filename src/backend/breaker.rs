//! A tower layer that fails calls at once while a backend lets every call time out.

use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::time::Instant;
use tonic::Status;
use tower::Service;

use super::failure::Local;
use crate::sync::lock;

/// It opens after this many timeouts in a row over this much time, so that one request with many slow
/// calls does not open it.
const TIMEOUTS: u32 = 10;
const PERIOD: Duration = Duration::from_secs(5);
/// While it is open, one call in this time goes through. Any answer closes it.
const PROBE_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Clone)]
pub(super) struct Breaker<S> {
    inner: S,
    streak: Arc<Mutex<Option<Streak>>>,
}

struct Streak {
    timeouts: u32,
    first: Instant,
    last: Instant,
    next_probe: Instant,
}

impl<S> Breaker<S> {
    pub fn new(inner: S) -> Self {
        Self { inner, streak: Arc::default() }
    }

    fn admits(&self) -> bool {
        let mut streak = lock(&self.streak);
        let Some(streak) =
            streak.as_mut().filter(|streak| streak.timeouts >= TIMEOUTS && streak.last - streak.first >= PERIOD)
        else {
            return true;
        };
        let now = Instant::now();
        let is_probe = now >= streak.next_probe;
        if is_probe {
            streak.next_probe = now + PROBE_INTERVAL;
        }
        is_probe
    }
}

impl<S, R> Service<R> for Breaker<S>
where
    S: Service<R, Error = Status, Future: Send + 'static, Response: Send + 'static>,
{
    type Response = S::Response;
    type Error = Status;
    type Future = BoxFuture<'static, Result<S::Response, Status>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Status>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: R) -> Self::Future {
        let call = self.admits().then(|| self.inner.call(request));
        let streak = self.streak.clone();
        Box::pin(async move {
            let result = call.ok_or(Local::Unresponsive)?.await;
            let mut streak = lock(&streak);
            if result.as_ref().is_err_and(|status| Local::of(status) == Some(Local::TimedOut)) {
                let now = Instant::now();
                let streak = streak.get_or_insert(Streak { timeouts: 0, first: now, last: now, next_probe: now });
                streak.timeouts = streak.timeouts.saturating_add(1);
                streak.last = now;
            } else {
                *streak = None;
            }
            result
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn opens_after_lasting_timeouts_and_closes_on_an_answer() {
        let backend = |is_up: bool| async move { if is_up { Ok(()) } else { Err(Status::from(Local::TimedOut)) } };
        let mut breaker = Breaker::new(tower::service_fn(backend));
        let mut call = async |is_up| breaker.call(is_up).await.err().and_then(|status| Local::of(&status));
        for _ in 0..50 {
            assert_eq!(call(false).await, Some(Local::TimedOut));
        }
        tokio::time::advance(PERIOD).await;
        assert_eq!(call(false).await, Some(Local::TimedOut));
        assert_eq!(call(false).await, Some(Local::TimedOut), "the first probe");
        assert_eq!(call(true).await, Some(Local::Unresponsive));
        tokio::time::advance(PROBE_INTERVAL).await;
        assert_eq!(call(true).await, None);
        assert_eq!(call(true).await, None);
    }
}
