//! A plain HTTP client, for key sets, OTLP and `outrigger trace`.

use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response};
use http_body_util::{BodyExt, Full, Limited};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use tower::BoxError;

use crate::config::ClientTls;
use crate::tls;

const MAX_BODY: usize = 64 << 20;

#[derive(Clone, Debug)]
pub(crate) struct HttpClient(Client<HttpsConnector<HttpConnector>, Full<Bytes>>);

impl HttpClient {
    pub fn new() -> Self {
        let tls =
            tls::client(&ClientTls::default()).expect("the default TLS settings name no file that could be wrong");
        let connector = HttpsConnectorBuilder::new().with_tls_config(tls).https_or_http().enable_http1().build();
        Self(Client::builder(TokioExecutor::new()).build(connector))
    }

    pub async fn send(&self, request: Request<Bytes>, timeout: Duration) -> Result<Response<Bytes>, BoxError> {
        let exchange = async {
            let (head, body) =
                self.0.request(request.map(Full::new)).await.map_err(|error| root_cause(&error))?.into_parts();
            Ok(Response::from_parts(head, Limited::new(body, MAX_BODY).collect().await?.to_bytes()))
        };
        tokio::time::timeout(timeout, exchange).await.map_err(|_| "no answer in time")?
    }
}

/// The innermost error, which is the one that says what happened.
pub(crate) fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
