//! Holds each direct caller to a rate, with the generic cell rate algorithm.

use std::sync::{Arc, Mutex};

use tokio::time::Instant;

use crate::config::RateLimit;
use crate::rejection::{Reason, Rejection};
use crate::sync::lock;

/// About ten megabytes. Past it, the callers that have been quiet longest start afresh.
const MAX_CALLERS: u64 = 30_000;

pub(super) struct RateLimiter {
    pub limit: RateLimit,
    /// When each caller's allowance will be full again.
    callers: moka::sync::Cache<String, Arc<Mutex<Instant>>>,
}

impl RateLimiter {
    pub fn new(limit: RateLimit) -> Self {
        let callers =
            moka::sync::Cache::builder().eviction_policy(moka::policy::EvictionPolicy::lru()).max_capacity(MAX_CALLERS);
        Self { limit, callers: callers.build() }
    }

    pub fn admit(&self, caller: String) -> Result<(), Rejection> {
        let RateLimit { requests, per } = self.limit;
        let now = Instant::now();
        let full_at = self.callers.get_with(caller, || Arc::new(Mutex::new(now)));
        let mut full_at = lock(&full_at);
        let next = (*full_at).max(now) + per / requests as u32;
        if next > now + per {
            let message = format!("too many requests (`direct_access.rate_limit` is {requests} in {per:?})");
            return Err(Reason::RateLimited(next - (now + per)).because(message));
        }
        *full_at = next;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn allows_a_burst_then_the_rate_for_each_caller() {
        let limiter = RateLimiter::new(RateLimit { requests: 2, per: Duration::from_secs(10) });
        let admit = |caller: &str| limiter.admit(caller.into()).map_err(|refused| refused.reason);
        assert_eq!([admit("a"), admit("a"), admit("b")], [Ok(()); 3]);
        assert_eq!(admit("a"), Err(Reason::RateLimited(Duration::from_secs(5))));
        tokio::time::advance(Duration::from_secs(5)).await;
        assert!(admit("a").is_ok() && admit("a").is_err());
    }
}
