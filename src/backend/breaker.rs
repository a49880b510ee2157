//! Fails calls at once while a backend lets every call time out.

use std::sync::Mutex;
use std::time::Duration;

use tokio::time::Instant;

use crate::sync::lock;

/// It opens after this many timeouts in a row over this much time, so that one request with many slow
/// calls does not open it.
const TIMEOUTS: u32 = 10;
const PERIOD: Duration = Duration::from_secs(5);
/// While it is open, one call in this time goes through. Any answer closes it.
const PROBE_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Default)]
pub(super) struct Breaker {
    streak: Mutex<Option<Streak>>,
}

struct Streak {
    timeouts: u32,
    first: Instant,
    last: Instant,
    next_probe: Instant,
}

impl Breaker {
    pub fn admits(&self) -> bool {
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

    /// Takes note of how a call has ended.
    pub fn record(&self, has_timed_out: bool) {
        let mut streak = lock(&self.streak);
        if has_timed_out {
            let now = Instant::now();
            let streak = streak.get_or_insert(Streak { timeouts: 0, first: now, last: now, next_probe: now });
            streak.timeouts = streak.timeouts.saturating_add(1);
            streak.last = now;
        } else {
            *streak = None;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn opens_after_lasting_timeouts_and_closes_on_an_answer() {
        let breaker = Breaker::default();
        let goes_through = |times_out| breaker.admits().then(|| breaker.record(times_out)).is_some();
        assert!((0..50).all(|_| goes_through(true)));
        tokio::time::advance(PERIOD).await;
        assert!(goes_through(true));
        assert!(goes_through(true), "the first probe");
        assert!(!goes_through(false));
        tokio::time::advance(PROBE_INTERVAL).await;
        assert!(goes_through(false) && goes_through(false));
    }
}
