//! Turns text into the value of gRPC metadata, which is printable ASCII unless its name ends in `-bin`.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use http::HeaderName;

use crate::wire::decode_base64;

pub(crate) const SENDABLE: &str = "printable ASCII, since it goes in metadata whose name does not end in `-bin`";

pub(crate) fn is_binary(name: &HeaderName) -> bool {
    name.as_str().ends_with("-bin")
}

/// `None` if `text` is not [`SENDABLE`].
pub(crate) fn value(name: &HeaderName, text: &str) -> Option<String> {
    if is_binary(name) {
        return Some(STANDARD_NO_PAD.encode(text));
    }
    // Servers trim a value, which would make two callers look alike.
    (text.bytes().all(|byte| (b' '..=b'~').contains(&byte)) && text.trim() == text).then(|| text.to_owned())
}

/// The value of a `-bin` name, from bytes in any base64.
pub(crate) fn from_base64(text: &str) -> Option<String> {
    decode_base64(text).map(|bytes| STANDARD_NO_PAD.encode(bytes))
}
