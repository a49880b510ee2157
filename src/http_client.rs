//! A plain HTTP client, for key sets, OTLP and `outrigger trace`.

use std::time::Duration;

use bytes::Bytes;
use http::header::{LOCATION, USER_AGENT};
use http::{HeaderValue, Request, Response, Uri};
use http_body_util::{BodyExt, Full, Limited};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::client::legacy::connect::{Connect, HttpConnector};
use hyper_util::client::proxy::matcher::Matcher;
use hyper_util::rt::TokioExecutor;
use tower::BoxError;

use crate::config::ClientTls;
use crate::diagnostic::Diagnostic;
use crate::tls;

const MAX_BODY: usize = 64 << 20;
const MAX_REDIRECTS: usize = 5;

/// It follows no redirect, and uses no proxy.
#[derive(Clone, Debug)]
pub(crate) struct HttpClient<C = HttpConnector>(Client<HttpsConnector<C>, Full<Bytes>>);

fn connector() -> HttpConnector {
    let mut connector = HttpConnector::new();
    connector.enforce_http(false);
    connector.set_nodelay(true);
    connector
}

fn over<C>(connector: C, tls: &ClientTls) -> Result<HttpClient<C>, Diagnostic>
where
    HttpsConnector<C>: Connect + Clone,
{
    let secured = HttpsConnectorBuilder::new().with_tls_config(tls::client(tls)?).https_or_http().enable_http1();
    Ok(HttpClient(Client::builder(TokioExecutor::new()).build(secured.wrap_connector(connector))))
}

impl HttpClient {
    pub fn new() -> Self {
        Self::with(&ClientTls::default()).expect("the default TLS settings name no file that could be wrong")
    }

    pub fn with(tls: &ClientTls) -> Result<Self, Diagnostic> {
        over(connector(), tls)
    }
}

impl<C> HttpClient<C>
where
    HttpsConnector<C>: Connect + Clone + Send + Sync + 'static,
{
    pub async fn send(&self, mut request: Request<Bytes>, timeout: Duration) -> Result<Response<Bytes>, BoxError> {
        let agent = HeaderValue::from_static(concat!("outrigger/", env!("CARGO_PKG_VERSION")));
        request.headers_mut().entry(USER_AGENT).or_insert(agent);
        let exchange = async {
            let (head, body) =
                self.0.request(request.map(Full::new)).await.map_err(|error| root_cause(&error))?.into_parts();
            Ok(Response::from_parts(head, Limited::new(body, MAX_BODY).collect().await?.to_bytes()))
        };
        tokio::time::timeout(timeout, exchange).await.map_err(|_| "no answer in time")?
    }
}

/// Gets a document from the internet: after redirects, and for HTTPS through the proxy that `HTTPS_PROXY` and `NO_PROXY` say.
pub(crate) async fn download(mut url: Uri, timeout: Duration) -> Result<Bytes, BoxError> {
    for _ in 0..=MAX_REDIRECTS {
        let (request, is_https) = (Request::get(&url).body(Bytes::new())?, url.scheme_str() == Some("https"));
        let response = match Matcher::from_env().intercept(&url).filter(|_| is_https) {
            Some(proxy) => {
                let tunnel = Tunnel::new(proxy.uri().clone(), connector());
                let tunnel = proxy.basic_auth().cloned().into_iter().fold(tunnel, Tunnel::with_auth);
                over(tunnel, &ClientTls::default()).map_err(|error| error.to_string())?.send(request, timeout).await?
            }
            None => HttpClient::new().send(request, timeout).await?,
        };
        match response.headers().get(LOCATION).filter(|_| response.status().is_redirection()) {
            Some(location) => url = redirected(&url, location.to_str()?)?,
            None if response.status().is_success() => return Ok(response.into_body()),
            None => return Err(response.status().to_string().into()),
        }
        if is_https && url.scheme_str() != Some("https") {
            return Err("it redirects from HTTPS to plain HTTP".into());
        }
    }
    Err("it redirects too often".into())
}

fn redirected(from: &Uri, location: &str) -> Result<Uri, BoxError> {
    let (scheme, host) = (from.scheme_str().unwrap_or_default(), from.authority().map_or("", |host| host.as_str()));
    let whole = match location {
        _ if location.starts_with("http://") || location.starts_with("https://") => location.to_owned(),
        _ if location.starts_with("//") => format!("{scheme}:{location}"),
        _ if location.starts_with('/') => format!("{scheme}://{host}{location}"),
        _ => format!("{scheme}://{host}{}/{location}", from.path().rsplit_once('/').unwrap_or_default().0),
    };
    Ok(whole.parse()?)
}

/// The innermost error, which is the one that says what happened.
pub(crate) fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
