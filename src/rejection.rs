//! Why a request is refused as a whole, before any field is executed.

use std::time::Duration;

use http::StatusCode;
use serde_json::{Value, json};

/// Each has a stable `extensions.code` and an HTTP status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reason {
    BadRequest,
    WrongMethod,
    WrongMediaType,
    NotAcceptable,
    TooSlow,
    TooLarge,
    OverLimit,
    Syntax,
    Invalid,
    BadVariable,
    UnknownHash,
    Untrusted,
    Unauthenticated,
    CrossSite,
    RateLimited(Duration),
    Unavailable,
}

impl Reason {
    pub fn code(self) -> &'static str {
        match self {
            Self::BadRequest | Self::WrongMethod | Self::WrongMediaType | Self::NotAcceptable => "BAD_REQUEST",
            Self::TooSlow | Self::TooLarge | Self::OverLimit => "LIMIT_EXCEEDED",
            Self::Syntax => "GRAPHQL_PARSE_FAILED",
            Self::Invalid => "GRAPHQL_VALIDATION_FAILED",
            Self::BadVariable => "BAD_USER_INPUT",
            Self::UnknownHash => "PERSISTED_QUERY_NOT_FOUND",
            Self::Untrusted => "PERSISTED_QUERY_NOT_IN_LIST",
            Self::Unauthenticated => "UNAUTHENTICATED",
            Self::CrossSite => "FORBIDDEN",
            Self::RateLimited(_) => "RATE_LIMITED",
            Self::Unavailable => "UNAVAILABLE",
        }
    }

    /// Under `application/json`, a well-formed request gets 200 even if it is not valid GraphQL.
    pub fn status(self, is_legacy_json: bool) -> StatusCode {
        match self {
            Self::UnknownHash => StatusCode::OK,
            Self::OverLimit | Self::Syntax | Self::Invalid | Self::BadVariable if is_legacy_json => StatusCode::OK,
            Self::OverLimit | Self::Syntax | Self::Invalid | Self::BadVariable | Self::BadRequest => {
                StatusCode::BAD_REQUEST
            }
            Self::WrongMethod => StatusCode::METHOD_NOT_ALLOWED,
            Self::WrongMediaType => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Self::NotAcceptable => StatusCode::NOT_ACCEPTABLE,
            Self::TooSlow => StatusCode::REQUEST_TIMEOUT,
            Self::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Self::Unauthenticated => StatusCode::UNAUTHORIZED,
            Self::Untrusted | Self::CrossSite => StatusCode::FORBIDDEN,
            Self::RateLimited(_) => StatusCode::TOO_MANY_REQUESTS,
            Self::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        }
    }

    pub fn because(self, message: impl Into<String>) -> Rejection {
        Rejection { reason: self, errors: vec![(message.into(), None)] }
    }

    /// Names the limit and its setting.
    pub fn limit(self, what: &str, setting: &str, value: impl std::fmt::Debug) -> Rejection {
        self.because(format!("{what} (`limits.{setting}` is {value:?})"))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Rejection {
    pub reason: Reason,
    /// Each message, with its line and column.
    pub errors: Vec<(String, Option<(usize, usize)>)>,
}

impl Rejection {
    pub fn not_the_router() -> Self {
        Reason::Unauthenticated.because("only the router may call this subgraph")
    }

    pub fn reply_too_large(limit: usize) -> Self {
        Reason::OverLimit.limit("the reply is too large", "reply_size", limit)
    }

    pub fn to_json(&self) -> Vec<u8> {
        let errors = self.errors.iter().map(|(message, location)| {
            let mut error = json!({ "message": message, "extensions": { "code": self.reason.code() } });
            if let Some((line, column)) = location {
                error["locations"] = json!([{ "line": line, "column": column }]);
            }
            error
        });
        json!({ "errors": errors.collect::<Value>() }).to_string().into_bytes()
    }
}
