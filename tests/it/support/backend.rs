//! A tonic server for any proto, whose answers a test decides.

use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::{Buf, BufMut};
use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt};
use http::HeaderMap;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::service::TowerToHyperService;
use prost::Message;
use prost_reflect::{DescriptorPool, DynamicMessage, MethodDescriptor, SerializeOptions};
use serde_json::Value;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, UnixListener};
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;
use tonic::Status;
use tonic::body::Body;
use tonic::codec::{Codec, CompressionEncoding, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tower::{ServiceExt, service_fn};

use super::Project;

#[derive(Clone, Debug)]
pub struct Call {
    /// Without its service.
    pub method: String,
    /// In its JSON form, with the names of the `.proto` file.
    pub request: Value,
    pub message: DynamicMessage,
    pub metadata: HeaderMap,
}

pub enum Answer {
    Json(Value),
    Bytes(Vec<u8>),
    Status(Status),
    Stream(BoxStream<'static, Answer>),
}

#[derive(Clone, Default)]
pub struct Options {
    /// `IP:PORT` or `unix:/path`.
    pub address: Option<String>,
    pub tls: Option<TlsAcceptor>,
    pub max_streams: Option<u32>,
    /// Sends GOAWAY on each connection when it is this old.
    pub connection_age: Option<Duration>,
    /// The versions of reflection to offer: `v1`, `v1alpha`.
    pub reflection: &'static [&'static str],
}

struct Shared {
    pool: DescriptorPool,
    options: Options,
    answer: Box<dyn Fn(Call) -> BoxFuture<'static, Answer> + Send + Sync>,
    calls: Mutex<Vec<Call>>,
}

/// Dropping it closes its listener and its connections, as a crash would.
pub struct Backend {
    pub address: String,
    shared: Arc<Shared>,
    listener: JoinSet<()>,
}

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin> Stream for S {}

impl Backend {
    pub async fn start(project: &Project, answer: impl Fn(&Call) -> Answer + Send + Sync + 'static) -> Self {
        Self::with(project, Options::default(), move |call| std::future::ready(answer(&call))).await
    }

    pub async fn with<F: Future<Output = Answer> + Send + 'static>(
        project: &Project,
        options: Options,
        answer: impl Fn(Call) -> F + Send + Sync + 'static,
    ) -> Self {
        let mut address = options.address.clone().unwrap_or_else(|| "127.0.0.1:0".to_owned());
        let mut streams: BoxStream<'static, Box<dyn Stream>> = match address.strip_prefix("unix:") {
            Some(path) => stream::unfold(UnixListener::bind(path).unwrap(), async |all| {
                Some((Box::new(all.accept().await.ok()?.0) as _, all))
            })
            .boxed(),
            None => {
                let listener = TcpListener::bind(&address).await.unwrap();
                address = listener.local_addr().unwrap().to_string();
                let accept = async |all: TcpListener| {
                    let (stream, _) = all.accept().await.ok()?;
                    stream.set_nodelay(true).ok()?;
                    Some((Box::new(stream) as _, all))
                };
                stream::unfold(listener, accept).boxed()
            }
        };
        let shared = Arc::new(Shared {
            pool: project.pool(),
            options,
            answer: Box::new(move |call| answer(call).boxed()),
            calls: Mutex::default(),
        });
        let (mut listener, own) = (JoinSet::new(), shared.clone());
        listener.spawn(async move {
            let mut connections = JoinSet::new();
            while let Some(stream) = streams.next().await {
                connections.spawn(own.clone().connection(stream));
            }
        });
        Self { address, shared, listener }
    }

    /// The calls since this was last asked.
    pub fn take_calls(&self) -> Vec<Call> {
        std::mem::take(&mut self.shared.calls.lock().unwrap())
    }

    pub fn call_count(&self) -> usize {
        self.shared.calls.lock().unwrap().len()
    }

    /// Gives its address, which is then free.
    pub async fn stop(mut self) -> String {
        self.listener.shutdown().await;
        self.address
    }
}

impl Shared {
    async fn connection(self: Arc<Self>, mut stream: Box<dyn Stream>) {
        if let Some(tls) = &self.options.tls {
            let Ok(secured) = tls.accept(stream).await else { return };
            stream = Box::new(secured);
        }
        let own = self.clone();
        let service = TowerToHyperService::new(service_fn(move |request: http::Request<_>| {
            own.clone().route(request.map(Body::new)).map(Ok::<_, Infallible>)
        }));
        let mut builder = hyper::server::conn::http2::Builder::new(TokioExecutor::new());
        let mut serving = std::pin::pin!(
            builder.max_concurrent_streams(self.options.max_streams).serve_connection(TokioIo::new(stream), service)
        );
        if tokio::time::timeout(self.options.connection_age.unwrap_or(Duration::MAX), serving.as_mut()).await.is_err() {
            serving.as_mut().graceful_shutdown();
            let _ = serving.await;
        }
    }

    async fn route(self: Arc<Self>, request: http::Request<Body>) -> http::Response<Body> {
        let path = request.uri().path().to_owned();
        let (service, name) = path[1..].split_once('/').unwrap();
        let set = self.pool.encode_to_vec();
        let reflection = tonic_reflection::server::Builder::configure().register_encoded_file_descriptor_set(&set);
        match service
            .strip_prefix("grpc.reflection.")
            .and_then(|rest| rest.split('.').next())
            .filter(|version| self.options.reflection.contains(version))
        {
            Some("v1") => return reflection.build_v1().unwrap().oneshot(request).await.unwrap(),
            Some(_) => return reflection.build_v1alpha().unwrap().oneshot(request).await.unwrap(),
            None => {}
        }
        let Some(method) = self
            .pool
            .get_service_by_name(service)
            .and_then(|service| service.methods().find(|method| method.name() == name))
        else {
            return Status::unimplemented("no such method").into_http();
        };
        let headers = request.headers().clone();
        let service = service_fn(|request: tonic::Request<tonic::Streaming<Vec<u8>>>| {
            self.clone().serve(method.clone(), headers.clone(), request.into_inner())
        });
        let gzip = CompressionEncoding::Gzip;
        tonic::server::Grpc::new(Raw).accept_compressed(gzip).send_compressed(gzip).streaming(service, request).await
    }

    /// Answers the first request, since a client that watches never ends its side.
    async fn serve(
        self: Arc<Self>,
        method: MethodDescriptor,
        metadata: HeaderMap,
        mut requests: tonic::Streaming<Vec<u8>>,
    ) -> Result<tonic::Response<BoxStream<'static, Result<Vec<u8>, Status>>>, Status> {
        let first = requests.message().await?.ok_or_else(|| Status::internal("no request"))?;
        if !(method.is_client_streaming() && method.is_server_streaming()) {
            assert_eq!(requests.message().await?, None);
        }
        let message = DynamicMessage::decode(method.input(), &first[..]).unwrap();
        let options = SerializeOptions::new().use_proto_field_name(true);
        let request = message.serialize_with_options(serde_json::value::Serializer, &options).unwrap_or_default();
        let call = Call { method: method.name().to_owned(), request, message, metadata };
        self.calls.lock().unwrap().push(call.clone());
        let answers = match (self.answer)(call).await {
            Answer::Status(status) => return Err(status),
            Answer::Stream(answers) => answers,
            one => stream::iter([one]).boxed(),
        };
        Ok(tonic::Response::new(answers.map(move |answer| answer.encode(&method)).boxed()))
    }
}

impl Answer {
    fn encode(self, method: &MethodDescriptor) -> Result<Vec<u8>, Status> {
        match self {
            Self::Json(json) => Ok(DynamicMessage::deserialize(method.output(), json).unwrap().encode_to_vec()),
            Self::Bytes(bytes) => Ok(bytes),
            Self::Status(status) => Err(status),
            Self::Stream(_) => panic!("a stream cannot hold a stream"),
        }
    }
}

struct Raw;

impl Codec for Raw {
    type Encode = Vec<u8>;
    type Decode = Vec<u8>;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for Raw {
    type Item = Vec<u8>;
    type Error = Status;

    fn encode(&mut self, bytes: Vec<u8>, out: &mut EncodeBuf<'_>) -> Result<(), Status> {
        out.put_slice(&bytes);
        Ok(())
    }
}

impl Decoder for Raw {
    type Item = Vec<u8>;
    type Error = Status;

    fn decode(&mut self, bytes: &mut DecodeBuf<'_>) -> Result<Option<Vec<u8>>, Status> {
        Ok(Some(bytes.copy_to_bytes(bytes.remaining()).to_vec()))
    }
}
