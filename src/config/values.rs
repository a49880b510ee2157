//! The small languages inside config values: variables, durations, sizes and addresses.

use std::fmt;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

#[derive(Debug, PartialEq)]
pub(super) enum Unexpanded {
    Unset(String),
    Malformed,
}

/// Expands `${NAME}` and `${NAME:-default}`. What a variable holds is never expanded again.
pub(super) fn expand(text: &str, variable: impl Fn(&str) -> Option<String>) -> Result<String, Unexpanded> {
    let mut out = String::new();
    let mut rest = text;
    while let Some((before, after)) = rest.split_once("${") {
        out += before;
        if before.ends_with('$') {
            out.push('{');
            rest = after;
            continue;
        }
        let (inside, after) = after.split_once('}').ok_or(Unexpanded::Malformed)?;
        let (name, default) = inside.split_once(":-").map_or((inside, None), |(name, default)| (name, Some(default)));
        if name.is_empty() || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
            return Err(Unexpanded::Malformed);
        }
        let value = variable(name).filter(|value| !value.is_empty() || default.is_none());
        out += value.as_deref().or(default).ok_or_else(|| Unexpanded::Unset(name.to_owned()))?;
        rest = after;
    }
    Ok(out + rest)
}

pub(crate) fn duration(text: &str) -> Result<Duration, &'static str> {
    const YEAR: Duration = Duration::from_secs(365 * 24 * 3600);
    let duration = humantime::parse_duration(text).ok().filter(|duration| !duration.is_zero() && *duration <= YEAR);
    duration.ok_or("a duration with a unit, such as 250ms, 5s or 2m, above zero and at most a year")
}

pub(super) fn size(text: &str) -> Result<usize, &'static str> {
    const EXPECTED: &str = "a size above zero, such as 512KiB or 64MiB";
    let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    let unit: u32 = match unit.trim().to_lowercase().as_str() {
        "" | "b" => 1,
        "kb" => 1_000,
        "mb" => 1_000_000,
        "gb" => 1_000_000_000,
        "kib" | "ki" => 1 << 10,
        "mib" | "mi" => 1 << 20,
        "gib" | "gi" => 1 << 30,
        _ => return Err(EXPECTED),
    };
    let bytes = number.parse::<f64>().map_err(|_| EXPECTED)? * f64::from(unit);
    if (1.0..1e15).contains(&bytes) { Ok(bytes as usize) } else { Err(EXPECTED) }
}

pub(super) fn url_prefix(text: &str) -> Result<http::Uri, &'static str> {
    let is_plain =
        |url: &http::Uri| matches!(url.scheme_str(), Some("http" | "https")) && !text.contains(['@', '?', '#']);
    text.parse().ok().filter(is_plain).ok_or("the start of an http:// or https:// URL")
}

/// Where a listener accepts connections.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Listen {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

impl Listen {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        if let Some(path) = unix_path(text) {
            return Ok(Self::Unix(path));
        }
        let resolved = || text.starts_with("localhost:").then(|| text.to_socket_addrs().ok()?.min())?;
        text.parse()
            .ok()
            .or_else(resolved)
            .map(Self::Tcp)
            .ok_or("an IP address and a port, such as 127.0.0.1:4001, or unix:/path")
    }

    /// Whether only this host can connect.
    pub fn is_local(&self) -> bool {
        match self {
            Self::Tcp(address) => address.ip().is_loopback(),
            Self::Unix(_) => true,
        }
    }
}

impl fmt::Display for Listen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => write!(f, "{address}"),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}

/// Where a backend is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Address {
    /// `prefix` goes before each method's path. It is empty, or begins with a slash.
    Tcp {
        host: String,
        port: u16,
        is_https: bool,
        prefix: String,
    },
    Unix(PathBuf),
}

impl Address {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        const EXPECTED: &str = "HOST:PORT, http://HOST:PORT, https://HOST:PORT, dns:///HOST:PORT or unix:/path";
        if let Some(path) = unix_path(text) {
            return Ok(Self::Unix(path));
        }
        let (rest, default_port) = match text.split_once("://") {
            None => (text, None),
            Some(("http", rest)) => (rest, Some(80)),
            Some(("https", rest)) => (rest, Some(443)),
            Some(("dns", rest)) => (rest.strip_prefix('/').ok_or(EXPECTED)?, None),
            Some(_) => return Err(EXPECTED),
        };
        let rest = rest.trim_end_matches('/');
        let (rest, prefix) = rest.split_at(rest.find('/').filter(|_| default_port.is_some()).unwrap_or(rest.len()));
        if !prefix.is_empty() && !prefix.parse::<http::uri::PathAndQuery>().is_ok_and(|path| path.path() == prefix) {
            return Err(EXPECTED);
        }
        let authority: http::uri::Authority = rest.parse().map_err(|_| EXPECTED)?;
        let host = authority.host();
        let port = if host == authority.as_str() { default_port } else { authority.port_u16() };
        if host.is_empty() || rest.contains('@') {
            return Err(EXPECTED);
        }
        Ok(Self::Tcp {
            host: host.to_owned(),
            port: port.ok_or(EXPECTED)?,
            is_https: text.starts_with("https:"),
            prefix: prefix.to_owned(),
        })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp { host, port, .. } => write!(f, "{host}:{port}"),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}

fn unix_path(text: &str) -> Option<PathBuf> {
    let path = text.strip_prefix("unix:")?;
    Some(path.strip_prefix("//").unwrap_or(path)).filter(|path| !path.is_empty()).map(PathBuf::from)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn variables_expand_once_and_fall_back() {
        let variable = |name: &str| match name {
            "A" => Some("${B}".to_owned()),
            "EMPTY" => Some(String::new()),
            _ => None,
        };
        assert_eq!(expand("x${A}y${B:-z}${EMPTY:-e}$${C}$", variable).unwrap(), "x${B}yze${C}$");
        assert_eq!(expand("${B}", variable), Err(Unexpanded::Unset("B".into())));
        assert_eq!(expand("${B", variable), Err(Unexpanded::Malformed));
    }

    #[test]
    fn sizes_and_durations_need_sense() {
        assert_eq!(size("64MiB"), Ok(64 << 20));
        assert_eq!(size("1.5 kB"), Ok(1500));
        assert!(size("0").is_err() && size("12 apples").is_err() && size("-1").is_err());
        assert_eq!(duration("1.5s"), Ok(Duration::from_millis(1500)));
        assert!(duration("5").is_err() && duration("0s").is_err());
    }

    #[test]
    fn addresses_take_each_grpc_spelling() {
        for text in ["db:80", "http://db", "http://db:80/", "dns:///db:80"] {
            assert_eq!(Address::parse(text).unwrap().to_string(), "db:80");
        }
        assert_eq!(Address::parse("unix:///run/a.sock"), Ok(Address::Unix("/run/a.sock".into())));
        for text in ["db", "http://db:99999", "ftp://db:1", "db:1/path", "http://db/a?b", ":1"] {
            assert!(Address::parse(text).is_err(), "{text}");
        }
    }
}
