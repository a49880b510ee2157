//! The Prometheus metrics. Every label comes from the config, the schema or a fixed list.

use std::sync::{LazyLock, OnceLock};
use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::{Metric, Registry};

pub(crate) static METRICS: LazyLock<Metrics> = LazyLock::new(Metrics::new);

type Fixed<const N: usize> = [(&'static str, &'static str); N];
type Named = Vec<(&'static str, String)>;

const SECONDS: [f64; 14] = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0];
const ITEMS: [f64; 10] = [1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0, 500.0, 1000.0];

pub(crate) struct Metrics {
    registry: Registry,
    requests: Family<Fixed<2>, Counter>,
    /// The series of `requests` that nearly all count in: by whether it is a mutation, and whether it has errors.
    answered: [[OnceLock<Counter>; 2]; 2],
    request_seconds: Histogram,
    pub requests_in_flight: Gauge,
    pub subscriptions: Gauge,
    calls: Family<Named, Counter>,
    call_seconds: Family<Named, Histogram>,
    batch_sizes: Family<Named, Histogram>,
    cache_reads: [Counter; 4],
    pub cache_bytes: Gauge,
    pub invalidations: Counter,
    pub invalidations_pending: Gauge,
    pub redis_up: Gauge,
    pub redis_errors: Counter,
    pub panics: Counter,
    reloads: Family<Fixed<1>, Counter>,
    watches_up: Family<Named, Gauge>,
    watch_messages: Family<Named, Counter>,
    watch_failures: Family<Named, Counter>,
}

#[derive(Clone, Copy)]
pub(crate) enum CacheResult {
    Hit,
    Stale,
    Miss,
    /// One of the misses, which Redis then answered.
    RedisHit,
}

impl Metrics {
    fn new() -> Self {
        fn add<M: Metric + Clone>(registry: &mut Registry, name: &str, help: &str, metric: M) -> M {
            registry.register(name, help, metric.clone());
            metric
        }
        let mut registry = Registry::with_prefix("outrigger");
        let all = &mut registry;
        let seconds: fn() -> Histogram = || Histogram::new(SECONDS);
        let items: fn() -> Histogram = || Histogram::new(ITEMS);
        let reads: Family<Fixed<1>, Counter> = add(all, "cache_reads", "Cache reads, by result", Family::default());
        let reloads: Family<Fixed<1>, Counter> = add(all, "reloads", "Reloads, by result", Family::default());
        for result in ["ok", "failed"].iter() {
            drop(reloads.get_or_create(&[("result", result)]));
        }
        Self {
            requests: add(all, "requests", "GraphQL operations, by type and outcome", Family::default()),
            answered: Default::default(),
            request_seconds: add(all, "request_duration_seconds", "Time to execute an operation", seconds()),
            requests_in_flight: add(all, "requests_in_flight", "HTTP requests being answered", Gauge::default()),
            subscriptions: add(all, "subscriptions", "Open subscriptions", Gauge::default()),
            calls: add(all, "backend_calls", "gRPC calls, by status code", Family::default()),
            call_seconds: add(
                all,
                "backend_call_duration_seconds",
                "Time of a gRPC call, with its retries",
                Family::new_with_constructor(seconds),
            ),
            batch_sizes: add(all, "batch_size", "Items in a batched gRPC call", Family::new_with_constructor(items)),
            cache_reads: ["hit", "stale", "miss", "redis_hit"]
                .map(|result| reads.get_or_create(&[("result", result)]).clone()),
            cache_bytes: add(all, "cache_size_bytes", "Memory that cache entries take", Gauge::default()),
            invalidations: add(all, "cache_invalidations", "Invalidations made by this replica", Counter::default()),
            invalidations_pending: add(
                all,
                "cache_invalidations_pending",
                "Invalidated tags that have not reached Redis",
                Gauge::default(),
            ),
            redis_up: add(all, "redis_up", "1 while this replica follows the invalidations in Redis", Gauge::default()),
            redis_errors: add(all, "redis_errors", "Redis commands that failed or were too slow", Counter::default()),
            panics: add(all, "panics", "Times that Outrigger has met a bug of its own", Counter::default()),
            watches_up: add(all, "watch_up", "1 while a watch is open, and its type can be cached", Family::default()),
            watch_messages: add(all, "watch_messages", "Messages that a watch has brought", Family::default()),
            watch_failures: add(
                all,
                "watch_failures",
                "Times that a watch ended or could not be opened",
                Family::default(),
            ),
            reloads,
            registry,
        }
    }

    pub fn operation(&self, operation_type: &'static str, has_errors: bool, took: Duration) {
        let labels = [("type", operation_type), ("outcome", if has_errors { "errors" } else { "ok" })];
        let find = || self.requests.get_or_create_owned(&labels);
        match ["query", "mutation"].iter().position(|&known| known == operation_type) {
            Some(kind) => self.answered[kind][usize::from(has_errors)].get_or_init(find).inc(),
            None => find().inc(),
        };
        self.request_seconds.observe(took.as_secs_f64());
    }

    /// `code` is the error's `extensions.code`.
    pub fn refusal(&self, code: &'static str) {
        self.requests.get_or_create(&[("type", "refused"), ("outcome", code)]).inc();
    }

    pub fn cache_reads(&self, result: CacheResult, count: usize) {
        self.cache_reads[result as usize].inc_by(count as u64);
    }

    pub fn reload(&self, succeeded: bool) {
        self.reloads.get_or_create(&[("result", if succeeded { "ok" } else { "failed" })]).inc();
    }

    /// So that a watch which a reload has removed does not look closed.
    pub fn forget_watches(&self) {
        self.watches_up.clear();
    }

    /// In Prometheus' own text format, where unlike in OpenMetrics a counter's name has its `_total`.
    pub fn render(&self) -> String {
        let mut text = String::new();
        let _ = prometheus_client::encoding::prometheus_text::encode(&mut text, &self.registry);
        text
    }
}

/// The series of one method, which are found once and not on each call.
#[derive(Debug)]
pub(crate) struct CallMetrics {
    labels: Named,
    series: OnceLock<(Counter, Histogram)>,
    batch_sizes: OnceLock<Histogram>,
    has_opened_a_stream: OnceLock<()>,
}

impl CallMetrics {
    pub fn new(backend: &str, method: &str) -> Self {
        // The encoder writes label values as they are.
        let backend = backend.replace(|c: char| c == '"' || c == '\\' || c.is_control(), "_");
        let labels = vec![("backend", backend), ("method", method.trim_start_matches('/').to_owned())];
        Self { labels, series: OnceLock::new(), batch_sizes: OnceLock::new(), has_opened_a_stream: OnceLock::new() }
    }

    /// A stream that stays open is in none of the series.
    pub fn note_stream(&self) {
        self.has_opened_a_stream.get_or_init(|| ());
    }

    pub fn has_been_called(&self) -> bool {
        self.series.get().is_some() || self.has_opened_a_stream.get().is_some()
    }

    pub fn record(&self, code: &'static str, took: Duration, batch_size: Option<usize>) {
        let calls = |code: &str| {
            METRICS.calls.get_or_create(&[&self.labels[..], &[("code", code.to_owned())]].concat()).clone()
        };
        let (successes, seconds) =
            self.series.get_or_init(|| (calls("OK"), METRICS.call_seconds.get_or_create(&self.labels).clone()));
        _ = if code == "OK" { successes.inc() } else { calls(code).inc() };
        seconds.observe(took.as_secs_f64());
        if let Some(size) = batch_size {
            self.batch_sizes
                .get_or_init(|| METRICS.batch_sizes.get_or_create(&self.labels).clone())
                .observe(size as f64);
        }
    }
}

/// The series of one `@invalidatedBy`.
pub(crate) struct WatchMetrics {
    up: Gauge,
    messages: Counter,
    failures: Counter,
}

impl WatchMetrics {
    /// `ordinal` tells the watches of one type apart.
    pub fn new(type_name: &str, method: &str, ordinal: usize) -> Self {
        let method = method.trim_start_matches('/').to_owned();
        let labels = vec![("type", type_name.to_owned()), ("method", method), ("index", ordinal.to_string())];
        Self {
            up: METRICS.watches_up.get_or_create_owned(&labels),
            messages: METRICS.watch_messages.get_or_create_owned(&labels),
            failures: METRICS.watch_failures.get_or_create_owned(&labels),
        }
    }

    pub fn opened(&self) {
        self.up.set(1);
    }

    pub fn message(&self) {
        self.messages.inc();
    }

    pub fn failed(&self) {
        self.up.set(0);
        self.failures.inc();
    }
}

/// One unit of a gauge, for as long as it lives.
pub(crate) struct Counted(&'static Gauge);

impl Counted {
    pub fn within(gauge: &'static Gauge, limit: usize) -> Option<Self> {
        let (before, counted) = (gauge.inc(), Self(gauge));
        (before < limit as i64).then_some(counted)
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.dec();
    }
}
