//! Secrets, keys and certificates. None of them shows in `Debug` output.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::reader::{Setting, Table};

#[derive(Clone, Default, PartialEq)]
pub(crate) struct Hidden<T>(pub T);

impl<T> fmt::Debug for Hidden<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(hidden)")
    }
}

/// Reads a list of secrets. A file holds one on each line, so that it can be rotated in place.
fn read_lines<T>(setting: &Setting<'_>, parse: impl Fn(&str) -> Result<T, &'static str>) -> Vec<T> {
    let lists = setting.nonempty_list(|item| {
        let parsed: Result<Vec<T>, _> =
            item.secret()?.lines().map(str::trim).filter(|line| !line.is_empty()).map(&parse).collect();
        parsed.map_or_else(|expected| item.reject(&format!("must be {expected}")), Some)
    });
    lists.into_iter().flatten().collect()
}

/// The secrets that a caller may present. Only digests are kept, so that comparing takes the same
/// time whatever their length.
#[derive(Clone, Debug)]
pub(crate) struct Secrets(Hidden<Vec<[u8; 32]>>);

impl Secrets {
    /// Secrets that cannot be read here still count as configured, and match nothing.
    pub(super) fn read(setting: &Setting<'_>) -> Option<Self> {
        Some(Self(Hidden(read_lines(setting, |text| match text.bytes().all(|byte| (b' '..=b'~').contains(&byte)) {
            true => Ok(Sha256::digest(text).into()),
            false => Err("printable ASCII, to fit in a header"),
        }))))
    }

    /// Those of `others`, and `secret`.
    pub fn with(others: Option<Self>, secret: &str) -> Self {
        let mut digests = others.map(|others| others.0.0).unwrap_or_default();
        digests.push(Sha256::digest(secret).into());
        Self(Hidden(digests))
    }

    pub fn contain(&self, presented: &[u8]) -> bool {
        let presented = Sha256::digest(presented);
        self.0.0.iter().fold(false, |found, digest| found | bool::from(digest.ct_eq(&presented[..])))
    }
}

pub(super) fn read_keys(setting: &Setting<'_>) -> Vec<Hidden<[u8; 32]>> {
    read_lines(setting, |text| {
        let key = STANDARD.decode(text).ok().and_then(|bytes| bytes.try_into().ok());
        key.map(Hidden).ok_or("32 bytes in base64, as `openssl rand -base64 32` prints them")
    })
}

/// The text of a PEM file, which is empty outside `serve`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Pem {
    pub text: Hidden<String>,
    /// The setting that names the file.
    pub place: crate::diagnostic::Place,
}

impl Pem {
    pub(super) fn read(setting: &Setting<'_>) -> Option<Self> {
        Some(Self { text: Hidden(setting.mounted_file().unwrap_or_default()), place: setting.place() })
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Identity {
    pub certificate: Pem,
    pub key: Pem,
}

impl Identity {
    pub(super) fn read(table: &mut Table<'_>) -> Option<Self> {
        match (
            table.read(("certificate", "A PEM file with the certificate chain."), Pem::read),
            table.read(("key", "A PEM file with the private key."), Pem::read),
        ) {
            (Some(certificate), Some(key)) => Some(Self { certificate, key }),
            (None, None) => None,
            _ => table.owner().reject("needs both `certificate` and `key`"),
        }
    }
}
