//! The settings of the process around the graph: its admin listener, HTTP extras, logs and stop.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use tracing::Level;

use super::reader::{Setting, Table};
use super::{Listen, Secrets};

const DEFAULT_ADMIN_PORT: u16 = 4090;
/// Inside the 30 seconds after which Kubernetes kills a pod.
const DEFAULT_DRAIN_TIMEOUT: Duration = Duration::from_secs(20);

#[derive(Clone, Debug)]
pub(crate) struct AdminConfig {
    pub listen: Listen,
    pub tokens: Option<Secrets>,
}

impl AdminConfig {
    pub(super) fn read(table: &mut Table<'_>) -> Self {
        let default = Listen::Tcp(SocketAddr::from((Ipv4Addr::LOCALHOST, DEFAULT_ADMIN_PORT)));
        Self {
            listen: table
                .read(("listen", "Where probes, metrics and invalidation are served."), |listen| {
                    listen.parse(Listen::parse)
                })
                .unwrap_or(default),
            tokens: table.read(("token", "The bearer token for invalidation."), Secrets::read),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct HttpConfig {
    pub cors_origins: Vec<String>,
    pub compresses_replies: bool,
    pub graphiql: Option<Graphiql>,
}

#[derive(Clone, Debug)]
pub(crate) struct Graphiql {
    /// A `node_modules` folder to serve its scripts from, in place of a CDN.
    pub assets: Option<PathBuf>,
}

impl HttpConfig {
    pub(super) fn read(table: &mut Table<'_>) -> Self {
        let origin = |text: &str| {
            let is_origin =
                text.split_once("://").is_some_and(|(_, host)| host.parse::<http::uri::Authority>().is_ok());
            (is_origin || text == "*")
                .then(|| text.to_lowercase())
                .ok_or("an origin such as https://app.example.com, or *")
        };
        Self {
            cors_origins: table.section("cors", |cors| cors.list("origins", |setting| setting.parse(origin))),
            compresses_replies: table.read("compress_replies", Setting::flag).unwrap_or(false),
            graphiql: table.read("graphiql", |graphiql| match graphiql.is_table() {
                true => Some(Graphiql {
                    assets: graphiql.table(|table| {
                        table.read(
                            ("assets", "A node_modules folder to serve its scripts from."),
                            Setting::unwatched_path,
                        )
                    }),
                }),
                false => graphiql.flag()?.then_some(Graphiql { assets: None }),
            }),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct LogConfig {
    pub is_json: bool,
    pub level: Level,
}

impl LogConfig {
    pub(super) fn read(table: &mut Table<'_>) -> Self {
        const LEVELS: [(&str, Level); 4] =
            [("error", Level::ERROR), ("warn", Level::WARN), ("info", Level::INFO), ("debug", Level::DEBUG)];
        Self {
            is_json: table.read("format", |format| format.choice(&[("text", false), ("json", true)])).unwrap_or(false),
            level: table.read("level", |level| level.choice(&LEVELS)).unwrap_or(Level::INFO),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct ShutdownConfig {
    /// How long to go on accepting after readiness fails, while load balancers catch up.
    pub delay: Duration,
    pub timeout: Duration,
}

impl ShutdownConfig {
    pub(super) fn read(table: &mut Table<'_>) -> Self {
        Self {
            delay: table.read("delay", Setting::duration).unwrap_or_default(),
            timeout: table.read("timeout", Setting::duration).unwrap_or(DEFAULT_DRAIN_TIMEOUT),
        }
    }
}
