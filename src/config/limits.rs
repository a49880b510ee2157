//! The bounds on one request. Each default is well above what routers send.

use std::time::Duration;

use super::reader::{Setting, Table};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub body_size: usize,
    pub tokens: usize,
    pub depth: usize,
    pub aliases: usize,
    pub directives: usize,
    pub plan_size: usize,
    pub representations: usize,
    pub batch_length: usize,
    pub backend_calls: usize,
    pub reply_size: usize,
    pub subscriptions: usize,
    pub concurrent_requests: usize,
    pub request_read_time: Duration,
    pub total_time: Duration,
    pub plan_cache_size: usize,
    pub apq_cache_size: usize,
}

impl Limits {
    /// Planning and writing recurse once per level, on a thread's ordinary stack.
    pub const MAX_DEPTH: usize = 200;

    pub(super) fn read(table: &mut Table<'_>) -> Self {
        let depth = table.read("depth", |depth| match depth.count()? {
            levels @ ..=Self::MAX_DEPTH => Some(levels),
            _ => depth.reject(&format!("must be at most {}", Self::MAX_DEPTH)),
        });
        Self {
            body_size: table.read("body_size", Setting::size).unwrap_or(4 << 20),
            tokens: table.read("tokens", Setting::count).unwrap_or(30_000),
            depth: depth.unwrap_or(64),
            aliases: table.read("aliases", Setting::count).unwrap_or(1_000),
            directives: table.read("directives", Setting::count).unwrap_or(1_000),
            plan_size: table.read("plan_size", Setting::count).unwrap_or(20_000),
            representations: table.read("representations", Setting::count).unwrap_or(20_000),
            batch_length: table.read("batch_length", Setting::count).unwrap_or(100),
            backend_calls: table.read("backend_calls", Setting::count).unwrap_or(5_000),
            reply_size: table.read("reply_size", Setting::size).unwrap_or(32 << 20),
            subscriptions: table.read("subscriptions", Setting::count).unwrap_or(10_000),
            concurrent_requests: table.read("concurrent_requests", Setting::count).unwrap_or(4_096),
            request_read_time: table.read("request_read_time", Setting::duration).unwrap_or(Duration::from_secs(10)),
            total_time: table.read("total_time", Setting::duration).unwrap_or(Duration::from_secs(30)),
            plan_cache_size: table.read("plan_cache_size", Setting::size).unwrap_or(16 << 20),
            apq_cache_size: table.read("apq_cache_size", Setting::size).unwrap_or(8 << 20),
        }
    }
}
