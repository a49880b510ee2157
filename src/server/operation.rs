//! From one request's parameters to its plan and its reply, whichever protocol brought them.

use std::sync::Arc;

use bumpalo::Bump;
use http::{HeaderMap, HeaderName};
use sha2::{Digest, Sha256};
use tokio::time::Instant;

use super::peer::Peer;
use super::state::State;
use crate::access::{Caller, TrustedDocuments};
use crate::execute::{Reply, Request};
use crate::json::Json;
use crate::plan::{Operation, Plan};
use crate::rejection::{Reason, Rejection};
use crate::telemetry::{self, METRICS};

/// A parsed value takes several times the room of a short one in text, so their number has a bound too.
const BYTES_PER_VALUE: usize = 4;

static TRACE_HEADER: HeaderName = HeaderName::from_static("apollo-federation-include-trace");

/// Who is asking, and with which headers.
#[derive(Clone, Copy)]
pub(super) struct Asking<'a> {
    pub state: &'a Arc<State>,
    pub caller: &'a Caller,
    pub headers: &'a HeaderMap,
    pub peer: &'a Arc<Peer>,
    pub started: Instant,
}

pub(super) struct Prepared<'a> {
    pub plan: Arc<Plan>,
    pub variables: Json<'a>,
}

pub(super) fn parse_json<'a>(text: &'a str, what: &str, state: &State, arena: &'a Bump) -> Result<Json<'a>, Rejection> {
    let limit = state.config.limits.body_size;
    Json::parse_at_most(text, (limit / BYTES_PER_VALUE).max(1024), arena).map_err(|error| match error.to_string() {
        _ if error.is_data() => Reason::TooLarge.limit(&format!("{what} holds too many values"), "body_size", limit),
        cause if cause.starts_with("recursion limit") => {
            Reason::TooLarge.because(format!("{what} is nested more than 128 levels deep, which is a fixed limit"))
        }
        cause => Reason::BadRequest.because(format!("{what} is not JSON: {cause}")),
    })
}

fn text<'a>(object: Json<'a>, name: &str) -> Result<Option<&'a str>, Rejection> {
    match object.get(name).unwrap_or_default() {
        Json::Null => Ok(None),
        Json::String(text) => Ok(Some(text).filter(|text| !text.is_empty())),
        _ => Err(Reason::BadRequest.because(format!("`{name}` must be a string"))),
    }
}

fn object<'a>(parent: Json<'a>, name: &str) -> Result<Json<'a>, Rejection> {
    match parent.get(name).unwrap_or_default() {
        value @ (Json::Null | Json::Object(_)) => Ok(value),
        _ => Err(Reason::BadRequest.because(format!("`{name}` must be an object"))),
    }
}

fn untrusted() -> Rejection {
    Reason::Untrusted.because("this is not one of the trusted documents")
}

impl Asking<'_> {
    pub fn prepare<'a>(&self, parameters: Json<'a>) -> Result<Prepared<'a>, Rejection> {
        self.state.gate.count(self.caller, self.peer.address)?;
        if !matches!(parameters, Json::Object(_)) {
            return Err(Reason::BadRequest.because("a request must be a JSON object"));
        }
        let (query, name, variables) =
            (text(parameters, "query")?, text(parameters, "operationName")?, object(parameters, "variables")?);
        let hash = text(object(object(parameters, "extensions")?, "persistedQuery")?, "sha256Hash")?;
        let stored = match self.trusted_documents() {
            Some(trusted) => {
                Some(trusted.get(query, hash.or(text(parameters, "documentId")?)).ok_or_else(untrusted)?.clone())
            }
            None => hash.map(|hash| self.persisted(hash, query)).transpose()?,
        };
        let query =
            stored.as_deref().or(query).ok_or_else(|| Reason::BadRequest.because("the request has no `query`"))?;
        let plan = self.state.planner.plan(query, name, variables, self.caller)?;
        telemetry::name_request_span(plan.operation_type().name(), plan.operation.definition.name.as_deref());
        Ok(Prepared { plan, variables })
    }

    /// Plans an operation that an earlier state took, as if it had just been sent.
    pub fn plan_again(&self, operation: &Operation, variables: Json<'_>) -> Result<Arc<Plan>, Rejection> {
        let query = operation.text();
        if self.trusted_documents().is_some_and(|trusted| trusted.get(Some(query), None).is_none()) {
            return Err(untrusted());
        }
        self.state.planner.plan(query, operation.definition.name.as_deref(), variables, self.caller)
    }

    /// The only documents that this caller may run, if it is held to some.
    fn trusted_documents(&self) -> Option<&TrustedDocuments> {
        if self.caller.is_router { None } else { self.state.trusted_documents.as_ref() }
    }

    /// Callers and the router have separate stores, so that neither learns what the other has sent.
    fn persisted(&self, hash: &str, query: Option<&str>) -> Result<Arc<str>, Rejection> {
        let key = (self.caller.is_router, hash.to_ascii_lowercase());
        let Some(query) = query else {
            return self.state.persisted.get(&key).ok_or_else(|| Reason::UnknownHash.because("PersistedQueryNotFound"));
        };
        if format!("{:x}", Sha256::digest(query)) != key.1 {
            return Err(Reason::BadRequest.because("`sha256Hash` is not the hash of `query`"));
        }
        Ok(self.state.persisted.get_with(key, || query.into()))
    }

    pub fn request<'a>(&'a self, prepared: &'a Prepared<'a>) -> Request<'a> {
        let wants_trace = self.caller.is_router && self.headers.get(&TRACE_HEADER).is_some_and(|value| value == "ftv1");
        let Self { headers, caller, started, .. } = *self;
        Request {
            plan: &prepared.plan,
            variables: prepared.variables,
            headers,
            caller,
            started,
            wants_trace,
            event: None,
        }
    }

    /// Runs a query or a mutation.
    pub async fn execute(&self, prepared: &Prepared<'_>) -> Result<Reply, Rejection> {
        let operation_type = prepared.plan.operation_type();
        if operation_type.is_subscription() {
            return Err(Reason::NotAcceptable
                .because("a subscription needs a WebSocket, or an `Accept` of text/event-stream or multipart/mixed"));
        }
        let reply = self.state.engine.execute(self.request(prepared)).await?;
        let took = self.started.elapsed();
        METRICS.operation(operation_type.name(), reply.has_errors, took);
        tracing::debug!(
            operation = prepared.plan.operation.definition.name.as_deref(),
            ?took,
            has_errors = reply.has_errors,
            "answered"
        );
        Ok(reply)
    }
}

/// The reply to one of several operations in a batch or on a stream, where there is no status to give.
pub(super) fn into_body(result: Result<Reply, Rejection>) -> Vec<u8> {
    result.map(|reply| reply.body).unwrap_or_else(|rejection| {
        METRICS.refusal(rejection.reason.code());
        rejection.to_json()
    })
}
