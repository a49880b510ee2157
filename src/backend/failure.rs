//! Turns a failed call into what clients may read of it.

use std::error::Error;
use std::fmt;
use std::sync::Arc;

use http::StatusCode;
use tonic::Status;

use super::details::details;
use crate::blueprint::{Complaint, Rpc, Secrecy};
use crate::config::ClientConfig;
use crate::fault::{Code, Fault};

const WITHHELD: &str = "the backend failed";

/// Is put in the metadata of each status that a peer has sent, to tell it from those that tonic makes up.
pub(super) const FROM_THE_PEER: &str = "outrigger-from-the-peer";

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
    /// The answer was HTTP with this status, and not gRPC.
    Http(StatusCode),
    Reset(h2::Reason),
}

pub(crate) fn is_from_a_proxy(status: &Status) -> bool {
    matches!(Local::of(status), Some(Local::Http(_)))
}

impl Local {
    pub fn of(status: &Status) -> Option<Self> {
        status.source()?.downcast_ref().copied()
    }

    pub fn status(self, message: String) -> Status {
        let code = match self {
            Self::TimedOut => tonic::Code::DeadlineExceeded,
            Self::Overloaded | Self::TooLarge => tonic::Code::ResourceExhausted,
            Self::Http(status) => match status.as_u16() {
                400 => tonic::Code::Internal,
                401 => tonic::Code::Unauthenticated,
                403 => tonic::Code::PermissionDenied,
                404 => tonic::Code::Unimplemented,
                429 | 502..=504 => tonic::Code::Unavailable,
                _ => tonic::Code::Unknown,
            },
            Self::Reset(h2::Reason::CANCEL) => tonic::Code::Cancelled,
            Self::Reset(h2::Reason::ENHANCE_YOUR_CALM) => tonic::Code::ResourceExhausted,
            Self::Reset(h2::Reason::INADEQUATE_SECURITY) => tonic::Code::PermissionDenied,
            Self::Reset(_) => tonic::Code::Internal,
            Self::Unreachable | Self::Unseen | Self::Lost | Self::Unresponsive => tonic::Code::Unavailable,
        };
        let mut status = Status::new(code, message);
        status.set_source(Arc::new(self));
        status
    }

    /// tonic reports a message that is too large only in words.
    pub fn name_size_error(status: Status) -> Status {
        let is_about_size = status.message().contains("message length too large")
            || status.message().starts_with("Error decompressing: size limit");
        let is_tonics = status.source().is_none() && !status.metadata().contains_key(FROM_THE_PEER);
        if is_about_size && is_tonics { Self::TooLarge.into() } else { status }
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
            Self::Http(status) => {
                return write!(f, "the backend, or a proxy before it, answered HTTP {status} in place of gRPC");
            }
            Self::Reset(reason) => return write!(f, "the call was reset with {reason:?}"),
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

/// What a status carries as its source, where gRPC's own fields cannot say all.
#[derive(Debug)]
enum Remark {
    /// It stands for this failure, which was found here.
    Found(Arc<Failure>),
    /// It is `BACKEND_ERROR`, perhaps with the JSON of the service's own code.
    InReply(Option<String>),
    /// It came after a part of the answer, so it never means that there is none.
    Halfway,
}

impl Remark {
    fn of(status: &Status) -> Option<&Self> {
        status.source()?.downcast_ref()
    }

    fn on(self, mut status: Status) -> Status {
        status.set_source(Arc::new(self));
        status
    }
}

impl fmt::Display for Remark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(WITHHELD)
    }
}

impl Error for Remark {}

impl From<Complaint> for Status {
    fn from(Complaint { code, message, details, backend_code }: Complaint) -> Self {
        match code.grpc_number() {
            Some(number) => Self::with_details(number.into(), message, details.into()),
            None => Remark::InReply(backend_code).on(Self::unknown(message)),
        }
    }
}

/// For a status that ends a list after some of its items have come.
pub(super) fn halfway(status: Status) -> Status {
    if is_absence(&status) { Remark::Halfway.on(status) } else { status }
}

pub(super) fn is_absence(status: &Status) -> bool {
    status.code() == tonic::Code::NotFound && Remark::of(status).is_none()
}

pub(super) fn code_of(status: &Status) -> Code {
    match Remark::of(status) {
        Some(Remark::Found(failure)) => failure.code,
        Some(Remark::InReply(_)) => Code::BackendError,
        Some(Remark::Halfway) | None => Code::from_grpc(status.code().into()),
    }
}

/// A failed call. Text that nobody may read is dropped when it is made, so no reader can let it out.
#[derive(Debug)]
pub(crate) struct Failure {
    pub code: Code,
    message: String,
    details: String,
    audience: Audience,
}

/// Who may read a failure's text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Audience {
    /// Outrigger wrote it, and quotes no value.
    Anyone,
    /// The backend wrote it, and may repeat anything that this one caller sent.
    Asker,
}

impl Failure {
    pub fn new(code: Code, message: impl Into<String>) -> Arc<Self> {
        Arc::new(Self { code, message: message.into(), details: String::new(), audience: Audience::Anyone })
    }

    pub fn timed_out() -> Arc<Self> {
        Self::new(Code::DeadlineExceeded, Local::TimedOut.to_string())
    }

    /// For the way through layers that know only statuses.
    pub(super) fn to_status(self: Arc<Self>) -> Status {
        Remark::Found(self).on(Status::unknown(WITHHELD))
    }

    pub fn from_status(status: Status, backend: &ClientConfig, rpc: &Rpc, secrecy: Secrecy) -> Arc<Self> {
        let status = Local::name_size_error(status);
        let code = code_of(&status);
        if let Some(local) = Local::of(&status) {
            return Self::new(code, local.to_string());
        }
        let details = match Remark::of(&status) {
            Some(Remark::Found(failure)) => return failure.clone(),
            Some(Remark::InReply(Some(code))) => format!(",\"backendCode\":{code}"),
            _ => details(&status, rpc),
        };
        let (message, method) = (status.message(), rpc.method.path());
        let is_withheld =
            secrecy == Secrecy::Private || repeats_a_secret(message, backend) || repeats_a_secret(&details, backend);
        let is_internal = matches!(code, Code::Internal | Code::Unknown | Code::DataLoss);
        if is_internal {
            let text = if is_withheld { "(withheld: the call involves private data)" } else { message };
            tracing::warn!(backend = backend.name, method, code = code.name(), text, "a backend call failed");
        }
        if is_withheld || (is_internal && !backend.expose_internal_errors) {
            return Self::new(code, WITHHELD);
        }
        let message = if message.is_empty() { WITHHELD } else { message };
        Arc::new(Self { code, message: message.to_owned(), details, audience: Audience::Asker })
    }

    /// What is left of it for a caller who waited for someone else's call.
    pub fn for_another_caller(self: Arc<Self>) -> Arc<Self> {
        match self.audience {
            Audience::Anyone => self,
            Audience::Asker => Self::new(self.code, WITHHELD),
        }
    }

    pub fn fault(&self) -> Fault<'_> {
        Fault { code: self.code, message: &self.message, details: &self.details }
    }

    /// Whether the backend is in trouble, as opposed to having refused this caller or this request.
    pub fn is_outage(&self) -> bool {
        use Code::{Aborted, Cancelled, DeadlineExceeded, Internal, ResourceExhausted, Unavailable, Unknown};
        matches!(
            self.code,
            Unavailable | DeadlineExceeded | ResourceExhausted | Internal | Unknown | Aborted | Cancelled
        )
    }

    /// Whether the backend was asked, and said no.
    pub fn is_refusal(&self) -> bool {
        !self.is_outage() && self.code != Code::LimitExceeded
    }
}

fn repeats_a_secret(text: &str, backend: &ClientConfig) -> bool {
    backend.headers.secrets.0.iter().any(|secret| text.contains(secret))
}
