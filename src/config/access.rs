//! The settings that say who may call the sidecar, and what each caller sees.

use std::path::PathBuf;
use std::time::Duration;

use http::Uri;
use jsonwebtoken::Algorithm;

use super::reader::{Setting, Table};
use super::{Pem, Secrets};
use crate::diagnostic::Place;

/// A withdrawn key stops working within this time. A new key is fetched when it is first seen.
const DEFAULT_JWKS_REFRESH: Duration = Duration::from_secs(5 * 60);

#[derive(Clone, Debug)]
pub(crate) struct RouterConfig {
    pub secrets: Option<Secrets>,
    pub client_ca: Option<Pem>,
    /// The operator's word that only the router can reach the listener.
    pub trusts_network: bool,
}

impl RouterConfig {
    pub(super) fn read(table: &mut Table<'_>, has_tls: bool) -> Self {
        let secrets = table.read(("secret", "What the router sends in outrigger-router-secret."), Secrets::read);
        let client_ca = table.read(("client_ca", "A PEM file with the roots of the router's certificates."), |ca| {
            if has_tls { Pem::read(ca) } else { ca.reject("needs `tls` on the listener") }
        });
        let trusts_network = table.read(("trust", "Take every caller for the router."), |trust| {
            match trust.choice(&[("network", true)]) {
                Some(_) if secrets.is_some() || client_ca.is_some() => {
                    trust.reject("has no effect beside `router.secret` or `router.client_ca`; remove one of them")
                }
                choice => choice,
            }
        });
        Self { secrets, client_ca, trusts_network: trusts_network.unwrap_or(false) }
    }

    /// Whether the router has a way to prove who it is.
    pub fn is_guarded(&self) -> bool {
        self.secrets.is_some() || self.client_ca.is_some()
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct DirectAccess {
    pub contract: Option<Contract>,
    pub trusted_documents: Option<PathBuf>,
    pub rate_limit: Option<RateLimit>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct RateLimit {
    pub requests: usize,
    pub per: Duration,
}

impl DirectAccess {
    pub(super) fn read(setting: &Setting<'_>, router: &RouterConfig, contracts: &[Contract]) -> Option<Self> {
        let read = |table: &mut Table<'_>| Self {
            contract: table.read("contract", |name| {
                let choices: Vec<_> = contracts.iter().map(|contract| (contract.name.as_str(), contract)).collect();
                name.one_of(&choices).cloned()
            }),
            trusted_documents: table
                .read(("trusted_documents", "A manifest of the only documents to run."), Setting::existing_path),
            rate_limit: table.optional("rate_limit", |limit| RateLimit {
                requests: limit.require("requests").and_then(|requests| requests.count()).unwrap_or(1),
                per: limit.read("per", Setting::duration).unwrap_or(Duration::from_secs(1)),
            }),
        };
        let access = if setting.is_table() { setting.table(read) } else { setting.flag()?.then(Self::default)? };
        if !router.is_guarded() {
            return setting
                .reject("needs `router.secret` or `router.client_ca`: without them, every caller is the router");
        }
        Some(access)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Contract {
    pub name: String,
    pub place: Place,
    pub include: Vec<String>,
    pub exclude: Vec<String>,
    /// The SDL of the other subgraphs, whose tags on shared types count.
    pub subgraphs: Vec<PathBuf>,
}

impl Contract {
    pub(super) fn read_all(contracts: &Setting<'_>) -> Vec<Self> {
        let read = |name: &str, table: &mut Table<'_>| {
            let (include, exclude) = (table.list("include", Setting::text), table.list("exclude", Setting::text));
            if include.is_empty() && exclude.is_empty() {
                table.owner().reject::<()>("needs `include` or `exclude`");
            }
            Self {
                name: name.to_owned(),
                place: table.owner().place(),
                include,
                exclude,
                subgraphs: table.list("subgraphs", Setting::existing_path),
            }
        };
        contracts.entries().iter().map(|(name, contract)| contract.table(|table| read(name, table))).collect()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Jwks {
    /// The file's text, which is empty outside `serve`.
    File(String),
    Url(Uri),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct AuthConfig {
    pub jwks: Jwks,
    pub refresh: Duration,
    pub issuers: Vec<String>,
    pub audiences: Vec<String>,
    pub audience_claim: String,
    pub algorithms: Vec<Algorithm>,
    pub place: Place,
}

impl AuthConfig {
    pub(super) fn read(table: &mut Table<'_>) -> Self {
        use Algorithm::{ES256, ES384, EdDSA, PS256, PS384, PS512, RS256, RS384, RS512};
        // No HMAC: a key set is public, so its keys must not be able to sign.
        const ALGORITHMS: [(&str, Algorithm); 9] = [
            ("RS256", RS256),
            ("RS384", RS384),
            ("RS512", RS512),
            ("PS256", PS256),
            ("PS384", PS384),
            ("PS512", PS512),
            ("ES256", ES256),
            ("ES384", ES384),
            ("EdDSA", EdDSA),
        ];
        let jwks = table.require(("jwks", "A file or a URL.")).and_then(|jwks| match jwks.text()? {
            url if url.starts_with("https://") || url.starts_with("http://") => {
                jwks.parse(|url| url.parse().map_err(|_| "a URL")).map(Jwks::Url)
            }
            _ => jwks.mounted_file().map(Jwks::File),
        });
        let mut texts =
            |key| table.require(key).map(|setting| setting.nonempty_list(Setting::text)).unwrap_or_default();
        Self {
            jwks: jwks.unwrap_or(Jwks::File(String::new())),
            issuers: texts("issuer"),
            audiences: texts("audience"),
            audience_claim: table
                .read(("audience_claim", "The claim that holds the audience."), Setting::text)
                .unwrap_or("aud".into()),
            refresh: table.read("refresh", Setting::duration).unwrap_or(DEFAULT_JWKS_REFRESH),
            algorithms: table
                .get("algorithms")
                .map_or(vec![RS256, ES256], |list| list.nonempty_list(|one| one.choice(&ALGORITHMS))),
            place: table.owner().place(),
        }
    }
}
