//! Which web pages may call the sidecar: its own, and those of `cors.origins`.

use http::header::{self, HOST, ORIGIN};
use http::{HeaderMap, HeaderValue};

/// The request's origin, if it is one of `allowed`.
pub(super) fn allowed_origin(headers: &HeaderMap, allowed: &[String]) -> Option<HeaderValue> {
    if allowed.is_empty() {
        return None;
    }
    let origin = headers.get(ORIGIN)?;
    allowed.iter().any(|allowed| allowed == "*" || origin == allowed).then(|| origin.clone())
}

/// Browsers let any page open a WebSocket, so the server has to look at the origin itself.
pub(super) fn is_foreign_page(headers: &HeaderMap, allowed: &[String]) -> bool {
    headers.get(ORIGIN).is_some_and(|origin| {
        let host = origin.to_str().ok().and_then(|origin| origin.split_once("://")).map(|(_, host)| host);
        let is_own = host.zip(headers.get(HOST)).is_some_and(|(host, own)| own == host);
        !is_own && allowed_origin(headers, allowed).is_none()
    })
}

/// `asked_headers` is the preflight's `Access-Control-Request-Headers`.
pub(super) fn allow(origin: HeaderValue, asked_headers: Option<HeaderValue>, response: &mut HeaderMap) {
    response.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
    response.insert(header::ACCESS_CONTROL_ALLOW_METHODS, HeaderValue::from_static("GET, POST"));
    response.extend(asked_headers.map(|asked| (header::ACCESS_CONTROL_ALLOW_HEADERS, asked)));
    response.append(header::VARY, HeaderValue::from_static("origin"));
}
