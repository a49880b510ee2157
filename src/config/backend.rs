//! The settings of one gRPC backend.

use std::path::PathBuf;
use std::time::Duration;

use http::uri::Authority;

use super::headers::Headers;
use super::reader::{Setting, Table};
use super::{Address, Identity, Pem};
use crate::diagnostic::Place;

/// Well inside the 30 seconds after which routers give up on a subgraph.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
/// Four times gRPC's usual limit, since a batch holds many entities.
const DEFAULT_MAX_MESSAGE_SIZE: usize = 16 << 20;
/// More than a healthy backend ever has open, and a few megabytes when a sick one holds them all.
const DEFAULT_MAX_CALLS: usize = 1024;
/// gRPC servers hang up on clients that ping more often than this, unless they are told otherwise.
const DEFAULT_KEEPALIVE: Duration = Duration::from_secs(5 * 60);
const DEFAULT_RETRIES: u8 = 2;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum DescriptorSource {
    Protos { paths: Vec<PathBuf>, import_paths: Vec<PathBuf> },
    Set(PathBuf),
    Reflection,
}

#[derive(Clone, Debug)]
pub(crate) struct BackendConfig {
    pub place: Place,
    /// `None` only beside an error.
    pub descriptors: Option<DescriptorSource>,
    pub client: ClientConfig,
    /// The full names of the service's own messages that a status may carry to clients.
    pub error_details: Vec<(String, Place)>,
}

/// How a backend is called. A reload keeps its connections while this stays the same.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ClientConfig {
    pub name: String,
    /// Empty beside an error, or outside `serve` when they come from a variable that is not set.
    pub addresses: Vec<Address>,
    /// In place of each address's host and port, in `:authority` and for TLS.
    pub authority: Option<Authority>,
    pub tls: Option<ClientTls>,
    pub timeout: Duration,
    pub retries: u8,
    pub max_calls: usize,
    pub max_message_size: usize,
    pub keepalive: Duration,
    pub compresses: bool,
    pub headers: Headers,
    /// The service whose health decides readiness; `None` if this backend has no say in it.
    pub health: Option<String>,
    /// Whether clients see the text of INTERNAL, UNKNOWN and DATA_LOSS.
    pub expose_internal_errors: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct ClientTls {
    /// `None` for the system's roots.
    pub ca: Option<Pem>,
    pub identity: Option<Identity>,
    pub server_name: Option<String>,
}

impl ClientConfig {
    /// Whether a call goes to the same servers, and shows them the same credentials.
    pub fn reaches_the_same_as(&self, other: &Self) -> bool {
        (&self.addresses, &self.authority, &self.tls, &self.headers.constants)
            == (&other.addresses, &other.authority, &other.tls, &other.headers.constants)
    }

    pub fn new(name: &str, addresses: Vec<Address>) -> Self {
        let is_https = addresses.iter().any(|address| matches!(address, Address::Tcp { is_https: true, .. }));
        Self {
            name: name.to_owned(),
            addresses,
            authority: None,
            tls: is_https.then(ClientTls::default),
            timeout: DEFAULT_TIMEOUT,
            retries: DEFAULT_RETRIES,
            max_calls: DEFAULT_MAX_CALLS,
            max_message_size: DEFAULT_MAX_MESSAGE_SIZE,
            keepalive: DEFAULT_KEEPALIVE,
            compresses: false,
            headers: Headers::default(),
            health: Some(String::new()),
            expose_internal_errors: false,
        }
    }
}

pub(super) fn read_all(backends: &Setting<'_>, has_auth: bool) -> Vec<BackendConfig> {
    let entries = backends.entries();
    if entries.is_empty() {
        backends.reject::<()>("must name at least one backend");
    }
    let read = |name, table: &mut Table<'_>| BackendConfig {
        place: table.owner().place(),
        descriptors: descriptors(table),
        client: client(name, table, has_auth),
        error_details: table
            .list(("error_details", "The service's own detail messages that clients may see."), |name| {
                Some((name.text_for_any_purpose()?, name.place()))
            }),
    };
    entries.iter().map(|(name, backend)| backend.table(|table| read(name, table))).collect()
}

fn client(name: &str, table: &mut Table<'_>, has_auth: bool) -> ClientConfig {
    let addresses = table
        .require(("address", "HOST:PORT, http://, https://, dns:/// or unix:/path; or a list of them."))
        .map(|address| address.nonempty_list(|one| one.parse(Address::parse)));
    let default = ClientConfig::new(name, addresses.unwrap_or_default());
    let tls = table.optional("tls", |tls| ClientTls {
        ca: tls.read(("ca", "A PEM file with the roots to trust."), Pem::read),
        identity: Identity::read(tls),
        server_name: tls.read(("server_name", "The name that the certificate must have."), Setting::text),
    });
    let health =
        table.read(("health", "Whether, and by which health service, this backend decides readiness."), |health| {
            match health.is_table() {
                true => health.table(|health| health.require("service")?.text()).map(Some),
                false => health.flag().map(|follows| follows.then(String::new)),
            }
        });
    let retries = |setting: &Setting<'_>| setting.whole_number(0..=10, "a whole number from 0 to 10");
    ClientConfig {
        authority: table.read(("authority", "The name to call the server by, if not its address."), |setting| {
            setting.parse(|text| text.parse().ok().filter(|_| !text.contains('@')).ok_or("a host, perhaps with a port"))
        }),
        tls: tls.or(default.tls),
        timeout: table
            .read(("timeout", "The time for one call, with its retries."), Setting::duration)
            .unwrap_or(default.timeout),
        retries: table
            .read(("retries", "Retries of a query after UNAVAILABLE."), retries)
            .map_or(default.retries, |count| count as u8),
        max_calls: table
            .read(("max_concurrent_calls", "Calls past this are refused."), Setting::count)
            .unwrap_or(default.max_calls),
        max_message_size: table
            .read(("max_message_size", "The largest reply."), Setting::size)
            .unwrap_or(default.max_message_size),
        keepalive: table
            .read(("keepalive", "The time between pings during calls."), Setting::duration)
            .unwrap_or(default.keepalive),
        compresses: table
            .read("compression", |setting| setting.choice(&[("gzip", true), ("none", false)]))
            .unwrap_or(false),
        headers: table.section("headers", |table| Headers::read(table, has_auth)),
        health: health.unwrap_or(default.health),
        expose_internal_errors: table
            .read(
                ("expose_internal_errors", "Send clients the text of INTERNAL, UNKNOWN and DATA_LOSS."),
                Setting::flag,
            )
            .unwrap_or(false),
        ..default
    }
}

fn descriptors(table: &mut Table<'_>) -> Option<DescriptorSource> {
    // A setting that is there and wrong is `Some(None)`.
    let paths =
        |setting: &Setting<'_>| setting.list(|path| Some(path.existing_path())).into_iter().collect::<Option<Vec<_>>>();
    let protos = table.get(("protos", ".proto files or folders.")).map(|protos| paths(&protos));
    let imports =
        table.get(("import_paths", "Folders that imports are relative to.")).map(|setting| (paths(&setting), setting));
    let set = table.get(("descriptor_set", "An encoded FileDescriptorSet.")).map(|set| set.existing_path());
    match (
        protos,
        set,
        table.read(("reflection", "Get descriptors from the running server."), Setting::flag).unwrap_or(false),
        imports,
    ) {
        (Some(paths), None, false, imports) => {
            let import_paths = imports.map_or(Some(Vec::new()), |(paths, _)| paths)?;
            Some(DescriptorSource::Protos { paths: paths?, import_paths })
        }
        (None, .., Some((_, setting))) => setting.reject("has no effect without `protos`"),
        (None, Some(set), false, None) => set.map(DescriptorSource::Set),
        (None, None, true, None) => Some(DescriptorSource::Reflection),
        _ => table.owner().reject("needs exactly one of `protos`, `descriptor_set` and `reflection: true`"),
    }
}
