//! A project's sidecar, cut off from all that is outside the process, with stand-ins for its backends.

use std::fmt::Display;
use std::net::Ipv4Addr;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bytes::Bytes;
use http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, HOST};
use http::{HeaderMap, HeaderValue, Response};
use jsonwebtoken::{Algorithm, EncodingKey};
use serde_json::{Map, Value, json};
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use super::canned::Canned;
use super::request::Request;
use super::sealed::Seals;
use super::seen::Seen;
use super::stand_in::{Script, StandIn};
use crate::access::SECRET_HEADER;
use crate::blueprint::Blueprint;
use crate::config::yaml::Node;
use crate::config::{Address, AdminConfig, AuthConfig, Config, Hidden, Jwks, Listen, Purpose, Secrets};
use crate::diagnostic::{Diagnostic, Report};
use crate::project::{Project, Reflected};
use crate::schema::Subgraph;
use crate::server::Embedded;
use crate::sync::lock;

/// The router's secret, and the key of tokens. It guards nothing, since the sidecar listens nowhere.
const SECRET: &str = "the secret of a sidecar that runs cases";
const PATIENCE: Duration = Duration::from_secs(30);
const WATCH_OPENING: Duration = Duration::from_secs(2);

pub(super) struct Rig {
    pub blueprint: Arc<Blueprint>,
    pub subgraph: Arc<Subgraph>,
    sidecar: Embedded,
    auth: Option<AuthConfig>,
    seals: Seals,
    script: Arc<Mutex<Script>>,
    _stand_ins: JoinSet<()>,
}

/// The project at `path` with a case's `changes`, if `report` has no errors then.
pub(super) fn load(path: &Path, changes: Option<&Node>, report: &mut Report) -> Option<Project> {
    // Warnings are for `check` to give.
    let mut own = Report::default();
    let project = Config::load_with(path, changes, Purpose::Test, &mut own).and_then(|mut config| {
        own.keep(Reflected::is_needless(&config));
        if changes.is_none_or(|changes| changes.pair("private_names").is_none()) {
            config.accept_plain_names();
        }
        Project::compile(config, &Reflected::default(), &mut own)
    });
    report.extend(own.into_errors());
    project
}

/// Takes out the certificates, the key set and the clock, and puts in credentials that the rig has.
fn isolate(config: &mut Config) {
    if config.router.is_guarded() {
        config.router.secrets = Some(Secrets::with(config.router.secrets.take(), SECRET));
    }
    (config.tls, config.router.client_ca) = (None, None);
    config.admin = Some(AdminConfig { listen: Listen::Tcp((Ipv4Addr::LOCALHOST, 0).into()), tokens: None });
    if let Some(access) = &mut config.direct_access {
        access.rate_limit = None;
    }
    if let Some(keys) = config.sealing_keys.as_mut().filter(|keys| keys.is_empty()) {
        keys.push(Hidden([0; 32]));
    }
    if let Some(auth) = &mut config.auth {
        auth.jwks = Jwks::File(json!({ "keys": [{ "kty": "oct", "k": URL_SAFE_NO_PAD.encode(SECRET) }] }).to_string());
        auth.algorithms = vec![Algorithm::HS256];
        // A list is empty where a variable is not set.
        for names in [&mut auth.issuers, &mut auth.audiences].into_iter().filter(|names| names.is_empty()) {
            names.push("outrigger-test".to_owned());
        }
    }
}

fn failed(what: &str, cause: impl Display) -> Diagnostic {
    Diagnostic::error(format!("{what}: {cause}"))
}

impl Rig {
    pub async fn start(mut project: Project) -> Result<Self, Diagnostic> {
        isolate(&mut project.config);
        let watches = project.schema.watches.iter();
        let watches = watches.map(|watch| (watch.call.rpc.method_name().to_owned(), watch.waits_for_a_message));
        let script = Arc::new(Mutex::new(Script { watches: watches.collect(), ..Script::default() }));
        let mut stand_ins = JoinSet::new();
        for (backend, pool) in project.config.backends.iter_mut().zip(&project.pools) {
            let deaf = |cause| failed("cannot listen on loopback", cause);
            let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.map_err(deaf)?;
            let (host, port) = (Ipv4Addr::LOCALHOST.to_string(), listener.local_addr().map_err(deaf)?.port());
            backend.client.addresses = vec![Address::Tcp { host, port, is_https: false, prefix: String::new() }];
            (backend.client.tls, backend.client.health) = (None, None);
            stand_ins.spawn(
                StandIn { name: backend.client.name.clone(), pool: pool.clone(), script: script.clone() }
                    .serve(listener),
            );
        }
        let (subgraph, auth, seals) = (project.subgraph.clone(), project.config.auth.clone(), Seals::of(&project));
        let sidecar = Embedded::start(project)?;
        let opening = tokio::time::timeout(WATCH_OPENING, sidecar.watches_are_open()).await;
        opening.map_err(|_| Diagnostic::error("the stream of an @invalidatedBy did not open on the stand-in"))?;
        Ok(Self { blueprint: sidecar.blueprint.clone(), subgraph, sidecar, auth, seals, script, _stand_ins: stand_ins })
    }

    pub async fn invalidate(&self, items: &Value) -> Result<(), Diagnostic> {
        let response = self.post("/cache/invalidate", HeaderMap::new(), items).await?;
        let reply: Value = serde_json::from_slice(response.body()).unwrap_or_default();
        match reply["errors"][0]["message"].as_str() {
            Some(why) => Err(failed("`invalidate` was refused", why)),
            None => Ok(()),
        }
    }

    pub async fn send(&self, request: &Request, calls: Vec<Canned>) -> Result<Seen, Diagnostic> {
        let mut headers = request.headers.clone();
        if !request.is_direct {
            headers.entry(&SECRET_HEADER).or_insert(HeaderValue::from_static(SECRET));
        }
        if let Some((claims, auth)) = request.claims.as_ref().zip(self.auth.as_ref()) {
            headers.insert(AUTHORIZATION, bearer(claims, auth).map_err(|cause| failed("cannot make a token", cause))?);
        }
        let variables = self.seals.seal(&request.variables.clone().into())?;
        let body = json!({ "query": request.query, "operationName": request.operation, "variables": variables });
        *lock(&self.script) = Script { waiting: calls, ..Script::default() };
        let response = self.post("/graphql", headers, &body).await?;
        let mut seen = Seen::new(&response, std::mem::take(&mut *lock(&self.script)))?;
        self.seals.open(&mut seen.data);
        if request.is_for_entities {
            seen.data = seen.data["_entities"].take();
        }
        Ok(seen)
    }

    async fn post(&self, path: &'static str, headers: HeaderMap, body: &Value) -> Result<Response<Bytes>, Diagnostic> {
        let mut request = http::Request::new(body.to_string().into());
        (*request.method_mut(), *request.uri_mut()) = (http::Method::POST, http::Uri::from_static(path));
        *request.headers_mut() = headers;
        let usual =
            [(HOST, "localhost"), (CONTENT_TYPE, "application/json"), (ACCEPT, "application/json, text/event-stream")];
        for (name, value) in usual {
            request.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
        }
        let response = tokio::time::timeout(PATIENCE, self.sidecar.send(request)).await;
        let response =
            response.map_err(|_| failed("the reply did not end", format_args!("{PATIENCE:?} have passed")))?;
        response.map_err(|cause| failed("the reply did not end", cause))
    }
}

/// A token that is valid but for what `claims` say.
fn bearer(claims: &Map<String, Value>, auth: &AuthConfig) -> Result<HeaderValue, tower::BoxError> {
    let expiry = jsonwebtoken::get_current_timestamp() + 3600;
    let mut all = json!({ "iss": auth.issuers.first(), &auth.audience_claim: auth.audiences.first(), "exp": expiry });
    for (name, value) in claims {
        all[name] = value.clone();
    }
    let token = jsonwebtoken::encode(
        &jsonwebtoken::Header::new(Algorithm::HS256),
        &all,
        &EncodingKey::from_secret(SECRET.as_bytes())?,
    )?;
    Ok(format!("Bearer {token}").try_into()?)
}
