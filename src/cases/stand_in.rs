//! A gRPC server on loopback that plays a backend. It answers the calls that a case expects, and notes all that come.

use std::convert::Infallible;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt};
use http::HeaderMap;
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo};
use prost_reflect::{DescriptorPool, DynamicMessage};
use serde_json::Value;
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tonic::codec::CompressionEncoding;
use tonic::{Status, Streaming};

use super::canned::Canned;
use super::values;
use crate::backend::RawCodec;
use crate::config::is_reserved_header;
use crate::sync::lock;
use crate::wire::find_method;

type Messages = BoxStream<'static, Result<Bytes, Status>>;

/// What the stand-ins of all backends share.
#[derive(Default)]
pub(super) struct Script {
    /// The calls that have not been made yet.
    pub waiting: Vec<Canned>,
    pub made: Vec<Made>,
    /// While the sidecar starts, the methods that it watches, and whether each counts as open only after a message.
    pub watches: Vec<(String, bool)>,
}

pub(super) struct Made {
    pub backend: String,
    pub method: String,
    pub bytes: Bytes,
    pub request: Value,
    /// Without what gRPC itself sends.
    pub metadata: HeaderMap,
    pub was_expected: bool,
}

impl Made {
    /// A token that `claims` has made is not the case's to know.
    pub fn metadata_beside(&self, expected: &HeaderMap) -> HeaderMap {
        let mut metadata = self.metadata.clone();
        if !expected.contains_key(http::header::AUTHORIZATION) {
            metadata.remove(http::header::AUTHORIZATION);
        }
        metadata
    }

    fn is(&self, canned: &Canned) -> bool {
        (&self.backend, &self.method) == (&canned.backend, &canned.method)
            && canned.request.as_ref().is_none_or(|request| *request == self.request)
            && canned.metadata.as_ref().is_none_or(|metadata| *metadata == self.metadata_beside(metadata))
    }
}

impl Script {
    fn answer(&mut self, mut call: Made) -> Result<Messages, Status> {
        let mut watches = self.watches.iter().filter(|(method, _)| *method == call.method).peekable();
        if watches.peek().is_some() {
            let greeting = watches.any(|&(_, waits)| waits).then(|| Ok(Bytes::new()));
            return Ok(stream::iter(greeting).chain(stream::pending()).boxed());
        }
        // The first of those that say most, so that one which would take any request is left for another call.
        let fitting = self.waiting.iter().enumerate().filter(|(_, canned)| call.is(canned));
        let best = fitting.min_by_key(|(_, canned)| (canned.request.is_none(), canned.metadata.is_none()));
        let canned = best.map(|(index, _)| index).map(|index| self.waiting.remove(index));
        call.was_expected = canned.is_some();
        self.made.push(call);
        match canned.ok_or_else(|| Status::unknown("the case does not expect this call"))? {
            Canned { messages, failure: Some(failure), .. } if messages.is_empty() => Err(failure),
            Canned { messages, is_endless: true, .. } => Ok(stream::iter(messages.into_iter().cycle().map(Ok)).boxed()),
            Canned { messages, failure, .. } => {
                Ok(stream::iter(messages.into_iter().map(Ok).chain(failure.map(Err))).boxed())
            }
        }
    }
}

#[derive(Clone)]
pub(super) struct StandIn {
    /// That of its backend.
    pub name: String,
    pub pool: DescriptorPool,
    pub script: Arc<Mutex<Script>>,
}

impl StandIn {
    /// Dropping it closes its connections.
    pub async fn serve(self, listener: TcpListener) {
        let mut connections = JoinSet::new();
        while let Ok((stream, _)) = listener.accept().await {
            let _ = stream.set_nodelay(true);
            let own = self.clone();
            let service =
                hyper::service::service_fn(move |request| own.clone().route(request).map(Ok::<_, Infallible>));
            let builder = hyper::server::conn::http2::Builder::new(TokioExecutor::new());
            connections.spawn(builder.serve_connection(TokioIo::new(stream), service));
        }
    }

    async fn route(self, request: http::Request<Incoming>) -> http::Response<tonic::body::Body> {
        let name = request.uri().path().trim_start_matches('/').to_owned();
        let Some(method) = find_method(&self.pool, &name) else { return Status::unimplemented(name).into_http() };
        let is_own = |name: &&http::HeaderName| !is_reserved_header(name) && *name != http::header::USER_AGENT;
        let metadata = request.headers().iter().filter(|(name, _)| is_own(name));
        let metadata: HeaderMap = metadata.map(|(name, value)| (name.clone(), value.clone())).collect();
        let service = tower::service_fn(|request: tonic::Request<Streaming<Bytes>>| async {
            // Only the first message, since a client that subscribes may never end its side.
            let bytes = request.into_inner().message().await?.unwrap_or_default();
            let message = DynamicMessage::decode(method.input(), bytes.clone());
            let request = message.map_or_else(|_| hex::encode(&bytes).into(), |message| values::to_json(&message));
            let (backend, method) = (self.name.clone(), name.clone());
            let call = Made { backend, method, bytes, request, metadata: metadata.clone(), was_expected: false };
            lock(&self.script).answer(call).map(tonic::Response::new)
        });
        let server = tonic::server::Grpc::new(RawCodec::default()).accept_compressed(CompressionEncoding::Gzip);
        server.max_decoding_message_size(usize::MAX).streaming(service, request).await
    }
}
