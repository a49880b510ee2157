//! Turns a failed call into what clients may read of it.

use std::error::Error;
use std::fmt;
use std::sync::Arc;

use serde_json::{Map, json};
use tonic::{Code, Status};
use tonic_types::StatusExt;

use crate::config::ClientConfig;
use crate::fault::Fault;

/// A failure that was found here, and not reported by the backend.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Local {
    Unreachable,
    /// The connection ended before the backend began the call, so even a mutation can be resent.
    Unseen,
    Lost,
    TimedOut,
    Overloaded,
    Unresponsive,
    TooLarge,
}

impl Local {
    pub fn of(status: &Status) -> Option<Self> {
        status.source()?.downcast_ref().copied()
    }

    pub fn status(self, message: String) -> Status {
        let code = match self {
            Self::TimedOut => Code::DeadlineExceeded,
            Self::Overloaded | Self::TooLarge => Code::ResourceExhausted,
            _ => Code::Unavailable,
        };
        let mut status = Status::new(code, message);
        status.set_source(Arc::new(self));
        status
    }

    /// tonic reports a connection that breaks mid-reply as `Unknown` or `Internal`.
    pub fn name_transport_error(status: Status) -> Status {
        let is_about_size = status.message().contains("message length too large")
            || status.message().starts_with("Error decompressing: size limit");
        match status.source() {
            Some(source) if source.is::<hyper::Error>() || source.is::<h2::Error>() => Self::Lost.into(),
            None if is_about_size && status.metadata().get("grpc-status").is_none() => Self::TooLarge.into(),
            _ => status,
        }
    }
}

impl From<Local> for Status {
    fn from(local: Local) -> Self {
        local.status(local.to_string())
    }
}

impl fmt::Display for Local {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Unreachable => "the backend cannot be reached",
            Self::Unseen | Self::Lost => "the connection to the backend was lost",
            Self::TimedOut => "the backend did not answer in time",
            Self::Overloaded => "the backend has too many calls in flight (its setting `max_concurrent_calls`)",
            Self::Unresponsive => "the backend has stopped answering",
            Self::TooLarge => "a message is too large (the backend's setting `max_message_size`, or lower `maxBatch`)",
        })
    }
}

impl Error for Local {}

#[derive(Debug)]
pub(crate) struct Failure {
    pub code: &'static str,
    message: String,
    details: String,
    /// Whether the backend wrote the text, which may then repeat anything that it was sent.
    is_from_backend: bool,
}

impl Failure {
    const WITHHELD: &str = "the backend failed";

    pub fn new(code: &'static str, message: impl Into<String>) -> Arc<Self> {
        Arc::new(Self { code, message: message.into(), details: String::new(), is_from_backend: false })
    }

    pub fn timed_out() -> Arc<Self> {
        Self::new(code_name(Code::DeadlineExceeded), Local::TimedOut.to_string())
    }

    pub fn from_status(status: Status, backend: &ClientConfig, method: &str, is_confidential: bool) -> Arc<Self> {
        let status = Local::name_transport_error(status);
        let code = code_name(status.code());
        if let Some(local) = Local::of(&status) {
            return Self::new(code, local.to_string());
        }
        if matches!(status.code(), Code::Internal | Code::Unknown | Code::DataLoss) {
            let text = if is_confidential { "(withheld: the call involves private data)" } else { status.message() };
            tracing::warn!(backend = backend.name, method, code, text, "a backend call failed");
            if !backend.expose_internal_errors {
                return Self::new(code, Self::WITHHELD);
            }
        }
        let message = if status.message().is_empty() { Self::WITHHELD } else { status.message() };
        Arc::new(Self { code, message: message.to_owned(), details: details(&status), is_from_backend: true })
    }

    pub fn fault(&self, is_confidential: bool) -> Fault<'_> {
        if is_confidential && self.is_from_backend {
            return Fault::new(self.code, Self::WITHHELD);
        }
        Fault { code: self.code, message: &self.message, details: &self.details }
    }

    /// Whether the backend is in trouble, as opposed to having refused this caller or this request.
    pub fn is_outage(&self) -> bool {
        ["UNAVAILABLE", "DEADLINE_EXCEEDED", "RESOURCE_EXHAUSTED", "INTERNAL", "UNKNOWN", "ABORTED", "CANCELLED"]
            .contains(&self.code)
    }
}

impl From<&Fault<'_>> for Failure {
    fn from(fault: &Fault<'_>) -> Self {
        Self { code: fault.code, message: fault.message.to_owned(), details: String::new(), is_from_backend: false }
    }
}

/// The google.rpc details that help a client, as members of `extensions`.
fn details(status: &Status) -> String {
    let all = status.get_error_details();
    let mut members = Map::new();
    if let Some(bad) = all.bad_request() {
        let violations = bad
            .field_violations
            .iter()
            .map(|violation| json!({ "field": violation.field, "description": violation.description }));
        members.insert("badRequest".into(), json!({ "fieldViolations": violations.collect::<Vec<_>>() }));
    }
    if let Some(info) = all.error_info() {
        let metadata: std::collections::BTreeMap<_, _> = info.metadata.iter().collect();
        members
            .insert("errorInfo".into(), json!({ "reason": info.reason, "domain": info.domain, "metadata": metadata }));
    }
    if let Some(delay) = all.retry_info().and_then(|retry| prost_types::Duration::try_from(retry.retry_delay?).ok()) {
        members.insert("retryInfo".into(), json!({ "retryDelay": delay.to_string() }));
    }
    members.iter().map(|(name, value)| format!(",\"{name}\":{value}")).collect()
}

pub(super) fn code_name(code: Code) -> &'static str {
    const NAMES: [&str; 17] = [
        "OK",
        "CANCELLED",
        "UNKNOWN",
        "INVALID_ARGUMENT",
        "DEADLINE_EXCEEDED",
        "NOT_FOUND",
        "ALREADY_EXISTS",
        "PERMISSION_DENIED",
        "RESOURCE_EXHAUSTED",
        "FAILED_PRECONDITION",
        "ABORTED",
        "OUT_OF_RANGE",
        "UNIMPLEMENTED",
        "INTERNAL",
        "UNAVAILABLE",
        "DATA_LOSS",
        "UNAUTHENTICATED",
    ];
    NAMES[code as usize]
}
