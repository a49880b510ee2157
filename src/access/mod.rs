//! Decides who a caller is, and so which schema it sees and which guards it passes.

mod documents;
mod login;
mod rate;
mod seal;

use std::sync::Arc;

use http::{HeaderMap, HeaderName};

use crate::blueprint::Guard;
use crate::config::{Config, Secrets};
use crate::diagnostic::Diagnostic;
use crate::fault::{Code, Fault};
use crate::rejection::{Reason, Rejection};
pub(crate) use documents::TrustedDocuments;
use login::Authenticator;
pub(crate) use login::Login;
use rate::RateLimiter;
pub(crate) use seal::Sealer;

pub(crate) static SECRET_HEADER: HeaderName = HeaderName::from_static("outrigger-router-secret");

const NEEDS_LOGIN: &Fault<'static> = &Fault::new(Code::Unauthenticated, "this needs a login");
const NEEDS_SCOPE: &Fault<'static> = &Fault::new(Code::Forbidden, "the login lacks a scope that this needs");

#[derive(Clone, Debug)]
pub(crate) struct Caller {
    pub is_router: bool,
    pub login: Option<Arc<Login>>,
}

impl Caller {
    /// The router, with a login that passes all of `guards`. It is for planning, and has no claims.
    pub fn with_all_rights(guards: &[Guard]) -> Self {
        let lists = guards.iter().flat_map(|guard| if let Guard::Scopes(lists) = guard { &lists[..] } else { &[] });
        Self { is_router: true, login: Some(Arc::new(Login::expired(lists.flatten().cloned().collect()))) }
    }

    /// Why this caller does not pass `guard`, if it does not.
    pub fn denial(&self, guard: &Guard) -> Option<&'static Fault<'static>> {
        match (&self.login, guard) {
            (None, _) => Some(NEEDS_LOGIN),
            (Some(login), Guard::Scopes(lists))
                if !lists.iter().any(|all| all.iter().all(|scope| login.scopes.contains(scope))) =>
            {
                Some(NEEDS_SCOPE)
            }
            _ => None,
        }
    }

    pub fn claims(&self) -> Option<&serde_json::Value> {
        self.login.as_ref().map(|login| &login.claims)
    }
}

pub(crate) struct Gate {
    is_guarded: bool,
    secrets: Option<Secrets>,
    allows_direct_access: bool,
    rate_limiter: Option<Arc<RateLimiter>>,
    authenticator: Option<Arc<Authenticator>>,
}

impl Gate {
    /// Takes over the signing keys and the allowances of the `previous` gate, where their settings are the same.
    pub fn new(config: &Config, previous: Option<&Self>) -> Result<Self, Diagnostic> {
        let kept = previous
            .and_then(|gate| gate.authenticator.clone())
            .filter(|kept| Some(&kept.config) == config.auth.as_ref());
        let authenticator = config.auth.as_ref().map(|auth| kept.map_or_else(|| Authenticator::new(auth.clone()), Ok));
        let rate_limiter =
            config.direct_access.as_ref().and_then(|access| access.rate_limit).map(|limit| {
                match previous.and_then(|gate| gate.rate_limiter.as_ref()) {
                    Some(kept) if kept.limit == limit => kept.clone(),
                    _ => Arc::new(RateLimiter::new(limit)),
                }
            });
        Ok(Self {
            is_guarded: config.router.is_guarded(),
            secrets: config.router.secrets.clone(),
            allows_direct_access: config.direct_access.is_some(),
            rate_limiter,
            authenticator: authenticator.transpose()?,
        })
    }

    /// `has_certificate` says that the connection's client showed one from `router.client_ca`.
    pub fn is_router(&self, headers: &HeaderMap, has_certificate: bool) -> Result<bool, Rejection> {
        match self.secrets.as_ref().zip(headers.get(&SECRET_HEADER)) {
            _ if !self.is_guarded || has_certificate => Ok(true),
            Some((secrets, presented)) if secrets.contain(presented.as_bytes()) => Ok(true),
            Some(_) => Err(Reason::Unauthenticated.because("the router secret is wrong")),
            None if self.allows_direct_access => Ok(false),
            None => Err(Rejection::not_the_router()),
        }
    }

    pub async fn caller(&self, headers: &HeaderMap, has_certificate: bool) -> Result<Caller, Rejection> {
        let is_router = self.is_router(headers, has_certificate)?;
        let login = match self.authenticator.as_ref().zip(headers.get(http::header::AUTHORIZATION)) {
            Some((authenticator, credentials)) => Some(Box::pin(authenticator.login(credentials.as_bytes())).await?),
            None => None,
        };
        Ok(Caller { is_router, login })
    }

    pub fn can_check_tokens(&self) -> bool {
        self.authenticator.as_ref().is_none_or(|authenticator| authenticator.has_keys())
    }

    /// Counts one operation of a direct caller against the rate limit.
    pub fn count(&self, caller: &Caller, peer: Option<std::net::IpAddr>) -> Result<(), Rejection> {
        let (Some(limiter), false) = (&self.rate_limiter, caller.is_router) else { return Ok(()) };
        let subject = caller.claims().and_then(|claims| claims.get("sub"));
        limiter.admit(subject.map_or_else(|| format!("{peer:?}"), |subject| subject.to_string()))
    }
}

/// The token in an `Authorization` header.
pub(crate) fn bearer(credentials: &[u8]) -> Option<&[u8]> {
    let (scheme, token) = credentials.split_at_checked("Bearer ".len())?;
    scheme.eq_ignore_ascii_case(b"Bearer ").then_some(token.trim_ascii())
}
