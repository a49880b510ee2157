//! Checks JWTs against a key set from a file or a URL.

use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::jwk::{Jwk, PublicKeyUse};
use jsonwebtoken::{DecodingKey, Validation};
use serde_json::Value;
use tokio::time::Instant;
use tower::BoxError;

use crate::config::{AuthConfig, Jwks};
use crate::diagnostic::Diagnostic;
use crate::http_client::download;
use crate::rejection::{Reason, Rejection};
use crate::sync::lock;

const FETCH_TIMEOUT: Duration = Duration::from_secs(5);
/// Tokens with made-up key ids cannot cause fetches more often than this.
const MIN_FETCH_INTERVAL: Duration = Duration::from_secs(1);
/// How far the issuer's clock may be ahead, for `nbf`.
const CLOCK_SKEW: u64 = 5;
const VERIFIED_TOKEN_BYTES: u64 = 4 << 20;

type Token = Box<[u8]>;

#[derive(Debug)]
pub(crate) struct Login {
    pub claims: Value,
    pub scopes: Vec<String>,
    expires: SystemTime,
}

impl Login {
    pub(super) fn expired(scopes: Vec<String>) -> Self {
        Self { claims: Value::Null, scopes, expires: SystemTime::UNIX_EPOCH }
    }

    pub fn time_left(&self) -> Duration {
        self.expires.duration_since(SystemTime::now()).unwrap_or_default()
    }
}

pub(super) struct Authenticator {
    pub config: AuthConfig,
    keys: Mutex<Arc<KeySet>>,
    /// Why the last fetch failed, which is logged only when it changes.
    complaint: Mutex<Option<String>>,
    /// When the last fetch began. It is held during a fetch, so that there is one at a time.
    fetched_at: tokio::sync::Mutex<Option<Instant>>,
}

/// Keys, and the tokens that they have verified, which go when the keys do.
struct KeySet {
    keys: Vec<(Option<String>, DecodingKey)>,
    verified: moka::sync::Cache<Token, Arc<Login>>,
}

impl KeySet {
    fn new(keys: Vec<(Option<String>, DecodingKey)>) -> Arc<Self> {
        let weigher = |token: &Token, _: &Arc<Login>| 6 * token.len() as u32;
        Arc::new(Self {
            keys,
            verified: moka::sync::Cache::builder().max_capacity(VERIFIED_TOKEN_BYTES).weigher(weigher).build(),
        })
    }

    /// Keys of a kind that cannot be used are passed over, as RFC 7517 asks.
    fn parse(text: &[u8]) -> Result<Arc<Self>, BoxError> {
        let set: Value = serde_json::from_slice(text)?;
        let keys = set["keys"].as_array().into_iter().flatten().filter_map(|key| {
            let key: Jwk = serde_json::from_value(key.clone()).ok()?;
            let signs = key.common.public_key_use.as_ref().is_none_or(|usage| *usage == PublicKeyUse::Signature);
            if !signs {
                return None;
            }
            Some((key.common.key_id.clone(), DecodingKey::from_jwk(&key).ok()?))
        });
        let keys: Vec<_> = keys.collect();
        if keys.is_empty() { Err("it holds no signing key".into()) } else { Ok(Self::new(keys)) }
    }

    fn candidates<'a>(&'a self, id: Option<&'a String>) -> impl Iterator<Item = &'a DecodingKey> {
        self.keys.iter().filter(move |(own, _)| id.is_none() || own.is_none() || own.as_ref() == id).map(|(_, key)| key)
    }
}

fn refused(why: &str) -> Rejection {
    Reason::Unauthenticated.because(format!("the token {why}"))
}

impl Authenticator {
    pub fn new(config: AuthConfig) -> Result<Arc<Self>, Diagnostic> {
        let keys = match &config.jwks {
            Jwks::Url(_) => KeySet::new(Vec::new()),
            Jwks::File(text) => KeySet::parse(text.as_bytes()).map_err(|error| {
                Diagnostic::error(format!("`auth.jwks` is not a JSON Web Key Set: {error}")).at(config.place.clone())
            })?,
        };
        let authenticator = Arc::new(Self {
            config,
            keys: Mutex::new(keys),
            complaint: Mutex::default(),
            fetched_at: Default::default(),
        });
        let weak = Arc::downgrade(&authenticator);
        tokio::spawn(async move {
            while let Some(authenticator) =
                weak.upgrade().filter(|authenticator| matches!(authenticator.config.jwks, Jwks::Url(_)))
            {
                authenticator.fetch().await;
                let pause = if authenticator.has_keys() { authenticator.config.refresh } else { MIN_FETCH_INTERVAL };
                drop(authenticator);
                tokio::time::sleep(pause).await;
            }
        });
        Ok(authenticator)
    }

    pub fn has_keys(&self) -> bool {
        !lock(&self.keys).keys.is_empty()
    }

    /// Ends after a fetch that began after the call, so that a key published before it is known.
    /// A failed fetch keeps the keys that there are.
    async fn fetch(&self) {
        let Jwks::Url(url) = &self.config.jwks else { return };
        let asked = Instant::now();
        let mut fetched_at = self.fetched_at.lock().await;
        match *fetched_at {
            Some(at) if at >= asked => return,
            Some(at) => tokio::time::sleep_until(at + MIN_FETCH_INTERVAL).await,
            None => {}
        }
        *fetched_at = Some(Instant::now());
        let fetched = download(url.clone(), FETCH_TIMEOUT).await.and_then(|body| KeySet::parse(&body));
        let complaint = fetched.map(|keys| *lock(&self.keys) = keys).err().map(|error| error.to_string());
        let earlier = std::mem::replace(&mut *lock(&self.complaint), complaint.clone());
        if let Some(error) = complaint.filter(|error| Some(error) != earlier.as_ref()) {
            tracing::warn!(error, "cannot fetch `auth.jwks`");
        }
    }

    pub async fn login(self: &Arc<Self>, credentials: &[u8]) -> Result<Arc<Login>, Rejection> {
        let token =
            super::bearer(credentials).ok_or_else(|| refused("must be sent as `Authorization: Bearer TOKEN`"))?;
        let mut keys = lock(&self.keys).clone();
        let login = match keys.verified.get(token) {
            Some(login) => login,
            None => {
                let header = jsonwebtoken::decode_header(token).map_err(|_| refused("is not a JWT"))?;
                if !self.config.algorithms.contains(&header.alg) {
                    return Err(refused("is signed with an algorithm that is not allowed"));
                }
                if keys.candidates(header.kid.as_ref()).next().is_none() {
                    // In a task of its own, since other callers may be waiting for the same fetch.
                    let own = self.clone();
                    let _ = tokio::spawn(async move { own.fetch().await }).await;
                    keys = lock(&self.keys).clone();
                }
                let login = Arc::new(self.verify(token, &header, &keys)?);
                keys.verified.insert(token.into(), login.clone());
                login
            }
        };
        if login.time_left().is_zero() { Err(refused("has expired")) } else { Ok(login) }
    }

    fn check_audience(&self, claims: &Value) -> Result<(), Rejection> {
        let name = &self.config.audience_claim;
        let claim = claims
            .get(name)
            .filter(|claim| !claim.is_null())
            .ok_or_else(|| refused(&format!("lacks the claim `{name}`")))?;
        let audiences = claim.as_array().map_or(std::slice::from_ref(claim), Vec::as_slice);
        let is_ours = self.config.audiences.iter().any(|ours| audiences.iter().any(|audience| audience == ours));
        if is_ours { Ok(()) } else { Err(refused("is for another audience")) }
    }

    fn verify(&self, token: &[u8], header: &jsonwebtoken::Header, keys: &KeySet) -> Result<Login, Rejection> {
        if keys.keys.is_empty() {
            return Err(Reason::Unavailable.because("the keys that tokens are checked with have not been fetched yet"));
        }
        let mut validation = Validation::new(header.alg);
        validation.set_required_spec_claims(&["exp", "iss"]);
        validation.set_issuer(&self.config.issuers);
        validation.validate_aud = false;
        (validation.validate_nbf, validation.leeway) = (true, CLOCK_SKEW);
        for key in keys.candidates(header.kid.as_ref()) {
            let claims = match jsonwebtoken::decode::<Value>(token, key, &validation).map_err(|error| error.into_kind())
            {
                Ok(data) => data.claims,
                Err(ErrorKind::ExpiredSignature) => return Err(refused("has expired")),
                Err(ErrorKind::ImmatureSignature) => return Err(refused("is not valid yet")),
                Err(ErrorKind::InvalidIssuer) => return Err(refused("is from another issuer")),
                Err(ErrorKind::MissingRequiredClaim(claim)) => {
                    return Err(refused(&format!("lacks the claim `{claim}`")));
                }
                Err(_) => continue,
            };
            self.check_audience(&claims)?;
            let since_epoch = claims["exp"].as_f64().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
            let expires = since_epoch
                .and_then(|since| SystemTime::UNIX_EPOCH.checked_add(since))
                .ok_or_else(|| refused("has no valid expiry"))?;
            let scopes = [&claims["scope"], &claims["scp"]]
                .into_iter()
                .flat_map(|claim| claim.as_array().map_or(std::slice::from_ref(claim), Vec::as_slice));
            let scopes = scopes.filter_map(Value::as_str).flat_map(str::split_whitespace).map(str::to_owned).collect();
            return Ok(Login { claims, scopes, expires });
        }
        Err(refused("is not signed by a known key"))
    }
}
