//! One address of a backend: its connections, its health, and when to try it again.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::connect::Target;
use super::link::Link;

const FIRST_BACKOFF: Duration = Duration::from_millis(25);
/// Short, since the backend is usually next door and its outage is this sidecar's.
pub(super) const MAX_BACKOFF: Duration = Duration::from_secs(1);
/// With this many connections full, calls wait for a stream.
const MAX_LINKS: usize = 32;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Health {
    /// Nobody asks, since there is no other address to prefer.
    Unwatched,
    /// The first check is under way.
    Unknown,
    Good,
    Bad,
}

pub(super) struct Endpoint {
    pub target: Arc<Target>,
    pub links: Vec<Arc<Link>>,
    pub health: Health,
    pub is_connecting: bool,
    /// Attempts to connect that have failed in a row.
    pub failures: u32,
    retry_at: Instant,
}

impl Endpoint {
    pub fn new(target: Target) -> Self {
        let (links, retry_at) = (Vec::new(), Instant::now());
        Self { target: Arc::new(target), links, health: Health::Unwatched, is_connecting: false, failures: 0, retry_at }
    }

    pub fn load(&self) -> usize {
        self.links.iter().map(|link| link.load()).sum()
    }

    pub fn link_with_room(&self) -> Option<&Arc<Link>> {
        self.links.iter().find(|link| link.has_room())
    }

    pub fn may_connect(&self, now: Instant) -> bool {
        !self.is_connecting && now >= self.retry_at && self.links.len() < MAX_LINKS
    }

    pub fn back_off(&mut self) {
        let backoff = (FIRST_BACKOFF * (1 << self.failures.min(8))).min(MAX_BACKOFF);
        self.retry_at = Instant::now() + backoff.mul_f64(0.5 + fastrand::f64() / 2.0);
        self.failures = self.failures.saturating_add(1);
    }
}
