//! The settings of one gRPC backend.

use std::path::PathBuf;
use std::time::Duration;

use http::{HeaderName, HeaderValue};

use super::Hidden;
use super::reader::{Setting, Table};
use super::{Address, Identity, Pem};
use crate::claim::ClaimName;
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
}

/// How a backend is called. A reload keeps its connections while this stays the same.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ClientConfig {
    pub name: String,
    /// Empty beside an error, or outside `serve` when they come from a variable that is not set.
    pub addresses: Vec<Address>,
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

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Headers {
    /// Those that may change the answer, sorted.
    pub forward: Vec<HeaderName>,
    pub correlate: Vec<HeaderName>,
    pub constants: Vec<(HeaderName, HeaderValue)>,
    /// The parts of the constants that no client may learn.
    pub secrets: Hidden<Vec<String>>,
    /// Each with the claim that fills it.
    pub claims: Vec<(HeaderName, ClaimName)>,
}

impl ClientConfig {
    /// Whether a call goes to the same servers, and shows them the same credentials.
    pub fn reaches_the_same_as(&self, other: &Self) -> bool {
        (&self.addresses, &self.tls, &self.headers.constants)
            == (&other.addresses, &other.tls, &other.headers.constants)
    }

    pub fn new(name: &str, addresses: Vec<Address>) -> Self {
        let is_https = addresses.iter().any(|address| matches!(address, Address::Tcp { is_https: true, .. }));
        Self {
            name: name.to_owned(),
            addresses,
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
        headers: table.section("headers", |table| headers(table, has_auth)),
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

fn headers(table: &mut Table<'_>, has_auth: bool) -> Headers {
    let mut seen = Vec::new();
    let mut header = |setting: &Setting<'_>, text: &str| match HeaderName::try_from(text) {
        Err(_) => setting.reject("must be a header name"),
        Ok(name) if is_reserved_header(&name) => {
            setting.reject(&format!("cannot pass `{name}` to a backend: it belongs to HTTP, gRPC or Outrigger"))
        }
        Ok(name) if seen.contains(&name) => setting.reject(&format!("names `{name}` a second time")),
        Ok(name) => {
            seen.push(name.clone());
            Some(name)
        }
    };
    let mut headers = Headers {
        forward: table
            .list(("forward", "Headers that may change the answer, and are part of cache keys."), |setting| {
                header(setting, &setting.text()?)
            }),
        correlate: table.list(("correlate", "Headers that are passed on, and are part of no key."), |setting| {
            header(setting, &setting.text()?)
        }),
        ..Headers::default()
    };
    headers.forward.sort_by(|a, b| a.as_str().cmp(b.as_str()));
    for (name, setting) in
        table.get(("set", "Metadata: a constant, or $claims.NAME.")).iter().flat_map(Setting::entries)
    {
        let (Some(name), Some(text)) = (header(&setting, name), setting.secret()) else { continue };
        match (text.strip_prefix("$claims."), HeaderValue::try_from(&text)) {
            (Some(path), _) if has_auth => headers.claims.push((name, ClaimName::new(path))),
            (Some(_), _) => _ = setting.reject::<()>("reads a claim, which needs an `auth` block"),
            (None, Ok(mut value)) => {
                let is_credential = CREDENTIAL_WORDS.iter().any(|word| name.as_str().contains(word));
                if is_credential || setting.is_from_elsewhere() {
                    headers.secrets.0.extend(secret_words(&text));
                }
                value.set_sensitive(true);
                headers.constants.push((name, value));
            }
            (None, Err(_)) => _ = setting.reject::<()>("must be one line of text"),
        }
    }
    headers
}

/// Metadata with one of these in its name is a secret, even if its value stands in the config.
const CREDENTIAL_WORDS: [&str; 8] = ["auth", "cookie", "credential", "key", "passw", "secret", "session", "token"];
/// A shorter secret would be found in ordinary words.
const SHORTEST_SECRET: usize = 12;

/// Such as the key in `Bearer KEY`, or in `session=KEY`.
fn secret_words(text: &str) -> impl Iterator<Item = String> {
    text.split([' ', '\t', '=', ';', ',', ':', '"']).filter(|word| word.len() >= SHORTEST_SECRET).map(str::to_owned)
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

pub(crate) fn is_reserved_header(name: &HeaderName) -> bool {
    const RESERVED: [&str; 11] = [
        "outrigger-router-secret",
        "connection",
        "content-encoding",
        "content-length",
        "content-type",
        "host",
        "keep-alive",
        "proxy-connection",
        "te",
        "transfer-encoding",
        "upgrade",
    ];
    name.as_str().starts_with("grpc-") || RESERVED.contains(&name.as_str())
}
