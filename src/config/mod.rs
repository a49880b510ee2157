//! `outrigger.yaml`: every setting, its default, and the reason for the default.

mod access;
mod backend;
mod cache;
mod headers;
mod limits;
mod lint;
mod outline;
mod private_names;
mod process;
pub(crate) mod reader;
mod secrets;
mod values;
pub(crate) mod yaml;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

pub(crate) use access::{AuthConfig, Contract, DirectAccess, Jwks, RateLimit, RouterConfig};
pub(crate) use backend::{BackendConfig, ClientConfig, ClientTls, DescriptorSource};
pub(crate) use cache::{CacheConfig, RedisConfig};
pub(crate) use headers::{FromCaller, is_reserved_header};
pub(crate) use limits::Limits;
pub(crate) use lint::{LintConfig, Pattern};
pub(crate) use private_names::PrivateNames;
pub(crate) use process::{AdminConfig, Graphiql, HttpConfig, LogConfig, ShutdownConfig};
use reader::{File, Setting, Table};
pub(crate) use secrets::{Hidden, Identity, Pem, Secrets};
pub(crate) use values::{Address, Listen, duration};

use crate::diagnostic::{Place, Report};
use crate::files;

/// The version of the file's format. A file without `version` is of version 1.
const FORMAT_VERSION: usize = 1;
const DEFAULT_LISTEN: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 4001);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    Serve,
    /// `check` and `sdl`, which need no secrets.
    Inspect,
    /// `serve --mock`, which needs nothing that only backends and Redis do.
    Mock,
    /// `test`, which needs no variables and no mounted files, and uses those that are there.
    Test,
}

impl Purpose {
    pub fn is_without_backends(self) -> bool {
        matches!(self, Self::Mock | Self::Test)
    }

    /// Whether it cannot do without the variables and the mounted files of the setting `name`.
    fn needs(self, name: &str) -> bool {
        match self {
            Self::Serve => true,
            Self::Mock => !name.starts_with("backends.") && !name.starts_with("cache.redis."),
            Self::Inspect | Self::Test => false,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Config {
    pub path: PathBuf,
    pub purpose: Purpose,
    /// The files and folders that settings name. A change to one of them is a reason to reload.
    pub inputs: Vec<PathBuf>,
    /// `None` only beside an error.
    pub schema: Option<PathBuf>,
    pub listen: Listen,
    pub listen_place: Option<Place>,
    pub tls: Option<Identity>,
    pub workers: Option<usize>,
    pub admin: Option<AdminConfig>,
    pub backends: Vec<BackendConfig>,
    pub router: RouterConfig,
    pub direct_access: Option<DirectAccess>,
    pub auth: Option<AuthConfig>,
    /// The first key seals, and all open.
    pub sealing_keys: Option<Vec<Hidden<[u8; 32]>>>,
    pub private_names: Option<PrivateNames>,
    pub contracts: Vec<Contract>,
    pub cache: CacheConfig,
    /// The beginnings of the URLs that subscriptions may be posted to.
    pub callbacks: Vec<http::Uri>,
    pub limits: Limits,
    pub http: HttpConfig,
    pub log: LogConfig,
    pub shutdown: ShutdownConfig,
    pub watches_files: bool,
    pub lint: LintConfig,
    /// Whether ftv1 traces, which leave for a vendor, hold the text of errors.
    pub trace_error_text: bool,
}

impl Config {
    /// Reads as much as it can, so that later stages can add their findings to the same report.
    pub fn load(path: &Path, purpose: Purpose, report: &mut Report) -> Option<Self> {
        Self::load_with(path, None, purpose, report)
    }

    /// As if `changes` had been made to the file.
    pub fn load_with(path: &Path, changes: Option<&yaml::Node>, purpose: Purpose, report: &mut Report) -> Option<Self> {
        let text = report.keep(files::read_with_comments(path, files::Comments::Yaml))?;
        let written = report.keep(yaml::parse(path, &text))?;
        let root = changes.map(|changes| written.changed_by(changes, report)).unwrap_or(written);
        let file = File::new(path, "the config", purpose);
        let config = Setting::root(&file, &root).table(|table| Self::read(path, table));
        report.extend(file.mistakes.take());
        // Made-up entries must never reach the replicas of the real thing.
        let cache =
            CacheConfig { redis: config.cache.redis.filter(|_| !purpose.is_without_backends()), ..config.cache };
        Some(Self { inputs: file.inputs.take(), purpose, cache, ..config })
    }

    /// Lets an author name private fields as the schema files do.
    pub fn accept_plain_names(&mut self) {
        if let Some(names) = &mut self.private_names {
            names.accepts_plain = true;
        }
    }

    /// A JSON Schema of the file, for editors.
    pub fn json_schema() -> String {
        let (path, root) = (Path::new(""), yaml::Node::default());
        let mut outline = outline::Outline::default();
        for prefers_tables in [false, true] {
            outline.prefers_tables = prefers_tables;
            let file = File { outline: Some(outline.into()), ..File::new(path, "", Purpose::Serve) };
            Setting::root(&file, &root).table(|table| Self::read(path, table));
            outline = file.outline.unwrap_or_default().into_inner();
        }
        format!("{:#}\n", outline.to_json_schema())
    }

    fn read(path: &Path, table: &mut Table<'_>) -> Self {
        table.read(("version", "The format of this file."), |version| match version.count()? {
            FORMAT_VERSION => Some(()),
            _ => version
                .reject(&format!("is newer than this release of Outrigger, which reads version {FORMAT_VERSION}")),
        });
        let listen = table.get(("listen", "IP:PORT or unix:/path."));
        let tls = table.optional("tls", |tls| {
            Identity::read(tls).or_else(|| tls.owner().reject("needs both `certificate` and `key`"))
        });
        let router = table.section("router", |router| RouterConfig::read(router, tls.is_some()));
        let auth = table.optional("auth", AuthConfig::read);
        let contracts = table.get("contracts").map(|contracts| Contract::read_all(&contracts)).unwrap_or_default();
        Self {
            path: path.to_owned(),
            purpose: Purpose::Serve,
            inputs: Vec::new(),
            schema: table
                .require(("schema", "A schema file, or a folder of them."))
                .and_then(|schema| schema.existing_path()),
            listen: listen
                .as_ref()
                .and_then(|listen| listen.parse(Listen::parse))
                .unwrap_or(Listen::Tcp(DEFAULT_LISTEN)),
            listen_place: listen.as_ref().map(Setting::place),
            tls: tls.flatten(),
            workers: table.read(("workers", "Threads. The default is the CPU quota."), |workers| {
                match workers.count()? {
                    count @ ..=1024 => Some(count),
                    _ => workers.reject("must be at most 1024"),
                }
            }),
            admin: table.optional("admin", AdminConfig::read),
            backends: table
                .require("backends")
                .map(|backends| backend::read_all(&backends, auth.is_some()))
                .unwrap_or_default(),
            direct_access: table.read(("direct_access", "Let other callers use the public schema."), |access| {
                DirectAccess::read(access, &router, &contracts)
            }),
            sealing_keys: table
                .optional("sealing", |sealing| {
                    sealing
                        .require(("keys", "32 bytes in base64 each. The first seals, and all open."))
                        .map(|keys| secrets::read_keys(&keys))
                })
                .flatten(),
            private_names: table.optional("private_names", PrivateNames::read),
            cache: table.section("cache", CacheConfig::read),
            callbacks: table.section("subscriptions", |subscriptions| {
                subscriptions.list(("callbacks", "The URL prefixes that a router's callbacks may go to."), |url| {
                    url.parse(values::url_prefix)
                })
            }),
            limits: table.section("limits", Limits::read),
            http: HttpConfig::read(table),
            log: table.section("log", LogConfig::read),
            shutdown: table.section("shutdown", ShutdownConfig::read),
            watches_files: table.read(("watch", "Reload when a file changes."), Setting::flag).unwrap_or(true),
            lint: table.section("lint", LintConfig::read),
            trace_error_text: table
                .section("ftv1", |ftv1| {
                    ftv1.read("errors", |errors| errors.choice(&[("masked", false), ("full", true)]))
                })
                .unwrap_or(false),
            router,
            auth,
            contracts,
        }
    }
}
