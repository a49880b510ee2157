//! Finds the failure that a service reports inside a reply which gRPC calls OK.

use bumpalo::Bump;
use prost::Message;

use super::KeyPath;
use crate::fault::{Code, Fallible};
use crate::wire::{Field, Kind, Leaf, MALFORMED, Raw, follow};

/// How one message says that it stands for a failure.
#[derive(Clone, Debug)]
pub(crate) struct Verdict {
    pub sign: Sign,
    /// The way to the failure's text.
    pub message: Option<Vec<Field>>,
}

#[derive(Clone, Debug)]
pub(crate) enum Sign {
    /// A `google.rpc.Status` at this path, whose code is not zero.
    Status(Vec<Field>),
    /// A message at this path.
    Message(Vec<Field>),
    /// A string at this path that is not empty.
    Text(Vec<Field>),
    Code(Codes),
}

#[derive(Clone, Debug)]
pub(crate) struct Codes {
    pub path: Vec<Field>,
    pub kind: Kind,
    /// What each value means; `None` is success.
    pub meanings: Vec<(CodeValue, Option<Code>)>,
    /// How any other value is shown.
    pub shown: Leaf,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum CodeValue {
    Number(i128),
    Text(Box<[u8]>),
}

impl CodeValue {
    pub fn new(kind: Kind, raw: Raw<'_>) -> Self {
        if kind == Kind::String { Self::Text(raw.bytes().into()) } else { Self::Number(kind.integer(raw.bits())) }
    }
}

/// A failure as the service has worded it.
#[derive(Clone, Debug)]
pub(crate) struct Complaint {
    pub code: Code,
    pub message: String,
    /// An encoded `google.rpc.Status`, or nothing.
    pub details: Vec<u8>,
    /// The JSON of a code that the binding gives no meaning.
    pub backend_code: Option<String>,
}

#[derive(Message)]
struct RpcStatus {
    #[prost(int32, tag = "1")]
    code: i32,
    #[prost(string, tag = "2")]
    message: String,
}

impl Verdict {
    pub fn judge<'a>(&'a self, raw: Raw<'a>, arena: &'a Bump) -> Fallible<'static, Option<Complaint>> {
        let (code, backend_code) = match &self.sign {
            Sign::Status(path) => {
                let bytes = follow(path, raw, arena)?.map_or(&[][..], Raw::bytes);
                let RpcStatus { code, message } = RpcStatus::decode(bytes).map_err(|_| MALFORMED)?;
                let complaint =
                    || Complaint { code: Code::from_grpc(code), message, details: bytes.into(), backend_code: None };
                return Ok((code != 0).then(complaint));
            }
            Sign::Message(path) if follow(path, raw, arena)?.is_none() => return Ok(None),
            Sign::Text(path) if follow(path, raw, arena)?.is_none_or(|text| text.bytes().is_empty()) => {
                return Ok(None);
            }
            Sign::Message(_) | Sign::Text(_) => (Code::BackendError, None),
            Sign::Code(codes) => {
                let found = follow(&codes.path, raw, arena)?.unwrap_or(Raw::Bits(0));
                let value = CodeValue::new(codes.kind, found);
                match codes.meanings.iter().find(|(known, _)| *known == value) {
                    Some((_, None)) => return Ok(None),
                    Some((_, Some(code))) => (*code, None),
                    None => (Code::BackendError, Some(codes.show(found, arena))),
                }
            }
        };
        let text = self.message.as_ref().map(|path| follow(path, raw, arena)).transpose()?.flatten();
        let message = String::from_utf8_lossy(text.map_or(&[], Raw::bytes)).into_owned();
        Ok(Some(Complaint { code, message, details: Vec::new(), backend_code }))
    }
}

impl Codes {
    /// A value that its enum does not have is shown as its number.
    fn show(&self, raw: Raw<'_>, arena: &Bump) -> String {
        let json = self.shown.decode(raw, arena).ok().and_then(|json| serde_json::to_string(&json).ok());
        json.unwrap_or_else(|| self.kind.integer(raw.bits()).to_string())
    }
}

/// How a batch's reply says that single items have failed.
#[derive(Clone, Debug)]
pub(crate) struct ItemVerdict {
    /// Where the failures are, unless they are among the results.
    pub apart: Option<FailureList>,
    /// For one item of either list.
    pub verdict: Verdict,
}

#[derive(Clone, Debug)]
pub(crate) struct FailureList {
    /// The nested messages on the way to it from the reply.
    pub path: Vec<Field>,
    pub list: Field,
    /// The way to each value of the key in one of its items, if they have one.
    pub key: Option<Vec<KeyPath>>,
}
