//! Holds each direct caller to a rate.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use governor::clock::Clock;
use governor::{DefaultDirectRateLimiter, Quota};

use crate::config::RateLimit;
use crate::rejection::{Reason, Rejection};

/// About ten megabytes. Past it, the callers that have been quiet longest start afresh.
/// governor's own map of callers has no such bound.
const MAX_CALLERS: u64 = 30_000;

pub(super) struct RateLimiter {
    pub limit: RateLimit,
    callers: moka::sync::Cache<String, Arc<DefaultDirectRateLimiter>>,
}

impl RateLimiter {
    pub fn new(limit: RateLimit) -> Self {
        let callers =
            moka::sync::Cache::builder().eviction_policy(moka::policy::EvictionPolicy::lru()).max_capacity(MAX_CALLERS);
        Self { limit, callers: callers.build() }
    }

    pub fn admit(&self, caller: String) -> Result<(), Rejection> {
        let RateLimit { requests, per } = self.limit;
        let burst = NonZeroU32::new(requests as u32).unwrap_or(NonZeroU32::MIN);
        // More than one in each nanosecond is as good as no limit.
        let Some(quota) = Quota::with_period(per / burst.get()) else { return Ok(()) };
        let limiter =
            self.callers.get_with(caller, || Arc::new(governor::RateLimiter::direct(quota.allow_burst(burst))));
        limiter.check().map_err(|refusal| {
            let wait: Duration = refusal.wait_time_from(limiter.clock().now());
            Reason::RateLimited(wait)
                .because(format!("too many requests (`direct_access.rate_limit` is {requests} in {per:?})"))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn allows_each_caller_a_burst_and_says_how_long_to_wait() {
        let limiter = RateLimiter::new(RateLimit { requests: 2, per: Duration::from_secs(20 * 3600) });
        let admit = |caller: &str| limiter.admit(caller.into()).map_err(|refused| refused.reason);
        assert_eq!([admit("a"), admit("a"), admit("b")], [Ok(()); 3]);
        assert!(matches!(admit("a"), Err(Reason::RateLimited(wait)) if wait.as_secs().div_ceil(3600) == 10));
    }
}
