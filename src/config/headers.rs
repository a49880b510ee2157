//! Which of a request's headers go on to a backend, and which metadata is added to them.

use std::fmt;

use http::{HeaderMap, HeaderName, HeaderValue};

use super::Hidden;
use super::reader::{Setting, Table};
use crate::claim::ClaimName;
use crate::template::{self, Escape, Piece};

/// Metadata with one of these in its name is a secret, even if its value stands in the config.
const CREDENTIAL_WORDS: [&str; 8] = ["auth", "cookie", "credential", "key", "passw", "secret", "session", "token"];
/// A shorter secret would be found in ordinary words.
const SHORTEST_SECRET: usize = 12;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Headers {
    /// Those that may change the answer, sorted.
    forward: Vec<HeaderName>,
    /// The beginnings of more such names.
    forward_prefixes: Vec<String>,
    pub correlate: Vec<HeaderName>,
    /// Those that go from a backend's reply to the caller.
    pub returned: Vec<HeaderName>,
    pub constants: Vec<(HeaderName, HeaderValue)>,
    /// The parts of `set` that no client may learn.
    pub secrets: Hidden<Vec<String>>,
    /// Metadata that is made of headers or claims.
    pub filled: Vec<(HeaderName, Vec<Piece<FromCaller>>)>,
    /// All that the config names, which no prefix takes.
    named: Vec<HeaderName>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum FromCaller {
    Header(HeaderName),
    Claim(ClaimName),
}

impl fmt::Display for FromCaller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Header(name) => write!(f, "the header `{name}`"),
            Self::Claim(name) => write!(f, "the claim `{name}`"),
        }
    }
}

impl Headers {
    pub fn follow_the_caller(&self) -> bool {
        !self.forward.is_empty() || !self.forward_prefixes.is_empty() || !self.filled.is_empty()
    }

    /// The names to forward from a request with `headers`, in an order that does not depend on theirs.
    pub fn forwarded<'a>(&'a self, headers: &'a HeaderMap) -> impl Iterator<Item = &'a HeaderName> {
        let mut matching = Vec::new();
        if !self.forward_prefixes.is_empty() {
            let has_prefix =
                |name: &&HeaderName| self.forward_prefixes.iter().any(|prefix| name.as_str().starts_with(prefix));
            let is_free = |name: &&HeaderName| {
                !is_reserved_header(name)
                    && !self.named.contains(name)
                    && !matches!(name.as_str(), "traceparent" | "tracestate")
            };
            matching.extend(headers.keys().filter(has_prefix).filter(is_free));
            matching.sort_by_key(|name| name.as_str());
        }
        self.forward.iter().chain(matching)
    }

    pub(super) fn read(table: &mut Table<'_>, has_auth: bool) -> Self {
        let mut headers = Self::default();
        let forward = ("forward", "Headers that may change the answer, and are part of cache keys. One may end in *.");
        for (text, setting) in table.list(forward, |setting| Some((setting.text()?, setting.clone()))) {
            match text.strip_suffix('*') {
                Some(prefix) if !prefix.contains('*') && HeaderName::try_from(prefix).is_ok() => {
                    headers.forward_prefixes.push(prefix.to_ascii_lowercase())
                }
                _ if text.contains('*') => {
                    _ = setting.reject::<()>("can have `*` only at the end of a name, as in x-app-*")
                }
                _ => {
                    let name = headers.name(&setting, &text);
                    headers.forward.extend(name)
                }
            }
        }
        headers.forward.sort_by(|a, b| a.as_str().cmp(b.as_str()));
        let correlate = ("correlate", "Headers that are passed on, and are part of no key.");
        headers.correlate = table.list(correlate, |setting| headers.name(setting, &setting.text()?));
        headers.returned = table.list(("return", "Metadata of replies that the caller gets as headers."), |setting| {
            let name = Self::default().name(setting, &setting.text()?)?;
            let is_ours =
                matches!(name.as_str(), "cache-control" | "vary") || name.as_str().starts_with("access-control-");
            if is_ours { setting.reject("is a header that Outrigger sets itself") } else { Some(name) }
        });
        let set =
            table.get(("set", "Metadata: a constant, a secret, $headers.NAME, $claims.NAME, or a template of those."));
        for (name, setting) in set.iter().flat_map(Setting::entries) {
            if let (Some(name), Some(text)) = (headers.name(&setting, name), set_text(&setting)) {
                headers.set(name, &text, &setting, has_auth);
            }
        }
        headers
    }

    fn name(&mut self, setting: &Setting<'_>, text: &str) -> Option<HeaderName> {
        match HeaderName::try_from(text) {
            Err(_) => setting.reject("must be a header name"),
            Ok(_) if text.contains('*') => setting.reject("cannot have `*`, which only `forward` takes"),
            Ok(name) if is_reserved_header(&name) => {
                setting.reject(&format!("cannot pass `{name}` to a backend: it belongs to HTTP, gRPC or Outrigger"))
            }
            Ok(name) if self.named.contains(&name) => setting.reject(&format!("names `{name}` a second time")),
            Ok(name) => {
                self.named.push(name.clone());
                Some(name)
            }
        }
    }

    fn set(&mut self, name: HeaderName, text: &str, setting: &Setting<'_>, has_auth: bool) {
        // What a file holds is never a template.
        let pieces = match text {
            _ if ["$claims.", "$headers.", "$args.", "$this."].iter().any(|root| text.starts_with(root)) => {
                Ok(vec![Piece::Value(text, Escape::Raw)])
            }
            _ if setting.is_table() => Ok(vec![Piece::Text(text.to_owned())]),
            _ => template::parse(text),
        };
        let pieces = pieces.and_then(|pieces| pieces.into_iter().map(|piece| from_caller(piece, has_auth)).collect());
        let pieces: Vec<_> = match pieces {
            Ok(pieces) => pieces,
            Err(complaint) => return setting.reject(&format!("cannot be filled: {complaint}")).unwrap_or_default(),
        };
        if CREDENTIAL_WORDS.iter().any(|word| name.as_str().contains(word)) || setting.is_from_elsewhere() {
            let texts = pieces.iter().filter_map(|piece| if let Piece::Text(text) = piece { Some(text) } else { None });
            self.secrets.0.extend(texts.flat_map(|text| secret_words(text)));
        }
        match &pieces[..] {
            [Piece::Text(text)] => match HeaderValue::try_from(text) {
                Ok(mut value) => {
                    value.set_sensitive(true);
                    self.constants.push((name, value));
                }
                Err(_) => _ = setting.reject::<()>("must be one line of text"),
            },
            _ => self.filled.push((name, pieces)),
        }
    }
}

/// A string, or `{file: PATH, prefix: TEXT}`.
fn set_text(setting: &Setting<'_>) -> Option<String> {
    if !setting.is_table() {
        return setting.secret();
    }
    setting.table(|table| {
        let prefix = table.read(("prefix", "Text to put before the file's, such as \"Bearer \"."), Setting::text);
        let text = table.require("file")?.mounted_file()?;
        if text.trim().is_empty() { setting.reject("is empty") } else { Some(prefix.unwrap_or_default() + text.trim()) }
    })
}

fn from_caller(piece: Piece<&str>, has_auth: bool) -> Result<Piece<FromCaller>, String> {
    let (source, escape) = match piece {
        Piece::Text(text) => return Ok(Piece::Text(text)),
        Piece::Value(source, escape) => (source, escape),
    };
    let source = match source.split_once('.') {
        Some(("$claims", _)) if !has_auth => return Err("it reads a claim, which needs an `auth` block".into()),
        Some(("$claims", name)) if !name.is_empty() => FromCaller::Claim(ClaimName::new(name)),
        Some(("$headers", name)) => match HeaderName::try_from(name) {
            Ok(name) if !is_reserved_header(&name) => FromCaller::Header(name),
            _ => return Err(format!("`{name}` is not a header that can be read")),
        },
        _ => return Err(format!("`{source}` is not known here; for `$this` and `$args`, use `metadata` on a @grpc")),
    };
    Ok(Piece::Value(source, escape))
}

/// Such as the key in `Bearer KEY`, or in `session=KEY`.
fn secret_words(text: &str) -> impl Iterator<Item = String> {
    text.split([' ', '\t', '=', ';', ',', ':', '"']).filter(|word| word.len() >= SHORTEST_SECRET).map(str::to_owned)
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
