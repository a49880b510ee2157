//! What went wrong for one field: the part of a GraphQL error that does not depend on its path.

use bumpalo::Bump;

/// The stable values of `extensions.code` on a field's error: gRPC's codes, and three of Outrigger's own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Code {
    Cancelled,
    Unknown,
    InvalidArgument,
    DeadlineExceeded,
    NotFound,
    AlreadyExists,
    PermissionDenied,
    ResourceExhausted,
    FailedPrecondition,
    Aborted,
    OutOfRange,
    Unimplemented,
    Internal,
    Unavailable,
    DataLoss,
    Unauthenticated,
    Forbidden,
    LimitExceeded,
    /// A failure inside a reply, which the binding gives no other code.
    BackendError,
}

impl Code {
    /// gRPC's, in the order of their numbers, from 1.
    pub const GRPC: [Self; 16] = [
        Self::Cancelled,
        Self::Unknown,
        Self::InvalidArgument,
        Self::DeadlineExceeded,
        Self::NotFound,
        Self::AlreadyExists,
        Self::PermissionDenied,
        Self::ResourceExhausted,
        Self::FailedPrecondition,
        Self::Aborted,
        Self::OutOfRange,
        Self::Unimplemented,
        Self::Internal,
        Self::Unavailable,
        Self::DataLoss,
        Self::Unauthenticated,
    ];

    pub fn from_grpc(number: i32) -> Self {
        (1..).zip(Self::GRPC).find(|&(own, _)| own == number).map_or(Self::Unknown, |(_, code)| code)
    }

    /// `None` for one of Outrigger's own.
    pub fn grpc_number(self) -> Option<i32> {
        (1..).zip(Self::GRPC).find(|&(_, code)| code == self).map(|(number, _)| number)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Cancelled => "CANCELLED",
            Self::Unknown => "UNKNOWN",
            Self::InvalidArgument => "INVALID_ARGUMENT",
            Self::DeadlineExceeded => "DEADLINE_EXCEEDED",
            Self::NotFound => "NOT_FOUND",
            Self::AlreadyExists => "ALREADY_EXISTS",
            Self::PermissionDenied => "PERMISSION_DENIED",
            Self::ResourceExhausted => "RESOURCE_EXHAUSTED",
            Self::FailedPrecondition => "FAILED_PRECONDITION",
            Self::Aborted => "ABORTED",
            Self::OutOfRange => "OUT_OF_RANGE",
            Self::Unimplemented => "UNIMPLEMENTED",
            Self::Internal => "INTERNAL",
            Self::Unavailable => "UNAVAILABLE",
            Self::DataLoss => "DATA_LOSS",
            Self::Unauthenticated => "UNAUTHENTICATED",
            Self::Forbidden => "FORBIDDEN",
            Self::LimitExceeded => "LIMIT_EXCEEDED",
            Self::BackendError => "BACKEND_ERROR",
        }
    }
}

/// A field error. Messages that Outrigger writes never quote a value, which may be private.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Fault<'a> {
    pub code: Code,
    pub message: &'a str,
    /// More members of `extensions`, as JSON text that starts with a comma; or nothing.
    pub details: &'a str,
}

pub(crate) type Fallible<'a, T> = Result<T, &'a Fault<'a>>;

impl<'a> Fault<'a> {
    pub const fn new(code: Code, message: &'a str) -> Self {
        Self { code, message, details: "" }
    }

    pub fn format(arena: &'a Bump, code: Code, message: std::fmt::Arguments<'_>) -> &'a Self {
        arena.alloc(Self::new(code, arena.alloc_str(&message.to_string())))
    }
}
