//! The settings of the entity cache and of its Redis tier.

use std::time::Duration;

use super::reader::{Setting, Table};
use super::{Hidden, Pem};
use crate::diagnostic::Place;

/// Room for about 100,000 small entities, and little beside the service's own memory.
const DEFAULT_SIZE: usize = 64 << 20;
/// A Redis that takes longer than this is slower than the backend that it stands in for.
const DEFAULT_REDIS_TIMEOUT: Duration = Duration::from_millis(100);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct CacheConfig {
    pub max_size: usize,
    pub redis: Option<RedisConfig>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct RedisConfig {
    /// One server, or the seed nodes of a cluster.
    pub urls: Hidden<Vec<String>>,
    pub is_cluster: bool,
    pub password: Option<Hidden<String>>,
    pub ca: Option<Pem>,
    pub prefix: String,
    pub timeout: Duration,
    pub place: Place,
}

impl CacheConfig {
    pub(super) fn read(table: &mut Table<'_>) -> Self {
        Self {
            max_size: table.read("max_size", Setting::size).unwrap_or(DEFAULT_SIZE),
            redis: table.optional("redis", redis),
        }
    }
}

fn redis(table: &mut Table<'_>) -> RedisConfig {
    let is_cluster = table.read("cluster", Setting::flag).unwrap_or(false);
    let url = |text: &str| {
        redis::parse_redis_url(text).map(|_| text.to_owned()).ok_or("a redis://, rediss:// or unix:// URL")
    };
    let urls = table.require("url").and_then(|setting| match setting.nonempty_list(|one| one.parse(url)) {
        urls if urls.len() > 1 && !is_cluster => setting.reject("can be a list only with `cluster: true`"),
        urls => Some(urls),
    });
    let prefix = |text: &str| {
        Some(text.to_owned()).filter(|text| !text.is_empty() && !text.contains(['{', '}'])).ok_or("text without braces")
    };
    RedisConfig {
        urls: Hidden(urls.unwrap_or_default()),
        is_cluster,
        password: table.read("password", Setting::secret).map(Hidden),
        ca: table.read("ca", Pem::read),
        prefix: table.read("prefix", |setting| setting.parse(prefix)).unwrap_or_else(|| "outrigger".to_owned()),
        timeout: table.read("timeout", Setting::duration).unwrap_or(DEFAULT_REDIS_TIMEOUT),
        place: table.owner().place(),
    }
}
