//! Opens one HTTP/2 connection to a backend, over TCP or a Unix socket, with or without TLS.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use h2::client::Builder;
use http::uri::{Authority, Scheme};
use http::{Request, Uri};
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, UnixStream};
use tokio::sync::Notify;
use tokio_rustls::TlsConnector;
use tonic::body::Body;
use tower::BoxError;

use super::link::{Keepalive, Link};
use super::socket::{Heard, ReadToEnd};
use crate::config::{Address, ClientConfig};
use crate::diagnostic::Diagnostic;
use crate::tls;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// The largest that HTTP/2 allows, so that only a stream's own window holds it up.
const CONNECTION_WINDOW: u32 = (1 << 31) - 1;

/// A status travels in headers, and may list hundreds of violations.
const MAX_HEADERS: u32 = 1 << 20;

type Resolve = Box<dyn Fn(String) -> BoxFuture<'static, std::io::Result<Vec<SocketAddr>>> + Send + Sync>;

/// One place to connect to.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Target {
    /// The index of the configured address that it was resolved from.
    pub origin: usize,
    socket: Socket,
    authority: Authority,
}

impl std::fmt::Display for Target {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.socket {
            Socket::Tcp(address) => address.fmt(f),
            Socket::Unix(path) => path.display().fmt(f),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
enum Socket {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

pub(super) struct Connector {
    pub config: Arc<ClientConfig>,
    tls: Option<TlsConnector>,
    pub resolve: Resolve,
}

impl Connector {
    pub fn new(config: Arc<ClientConfig>) -> Result<Self, Diagnostic> {
        let tls = config.tls.as_ref().map(tls::client).transpose()?.map(|mut tls| {
            tls.alpn_protocols = vec![b"h2".to_vec()];
            TlsConnector::from(Arc::new(tls))
        });
        let resolve: Resolve = Box::new(|name| Box::pin(async { Ok(tokio::net::lookup_host(name).await?.collect()) }));
        Ok(Self { config, tls, resolve })
    }

    /// Completes a request that has only its method's path.
    pub fn address(&self, request: &mut Request<Body>, target: &Target) {
        let mut uri = std::mem::take(request.uri_mut()).into_parts();
        uri.scheme = Some(if self.tls.is_some() { Scheme::HTTPS } else { Scheme::HTTP });
        uri.authority = Some(target.authority.clone());
        if let Address::Tcp { prefix, .. } = &self.config.addresses[target.origin]
            && !prefix.is_empty()
        {
            uri.path_and_query = uri.path_and_query.and_then(|method| format!("{prefix}{method}").parse().ok());
        }
        *request.uri_mut() = Uri::from_parts(uri).unwrap_or_default();
        // Compressed replies are always read. They are asked for only where they save something.
        if !self.config.compresses {
            request.headers_mut().remove("grpc-accept-encoding");
        }
    }

    pub async fn targets(&self, origin: usize) -> Result<Vec<Target>, BoxError> {
        match &self.config.addresses[origin] {
            Address::Unix(path) => Ok(vec![Target {
                origin,
                socket: Socket::Unix(path.clone()),
                authority: self.config.authority.clone().unwrap_or(Authority::from_static("localhost")),
            }]),
            address @ Address::Tcp { .. } => {
                let authority: Authority =
                    self.config.authority.clone().map_or_else(|| address.to_string().parse(), Ok)?;
                let sockets = tokio::time::timeout(CONNECT_TIMEOUT, (self.resolve)(address.to_string())).await??;
                Ok(sockets
                    .into_iter()
                    .map(|socket| Target { origin, socket: Socket::Tcp(socket), authority: authority.clone() })
                    .collect())
            }
        }
    }

    /// `freed` is told when the connection has been full, and has room again.
    pub async fn connect(&self, target: &Target, window: u32, freed: Arc<Notify>) -> Result<Link, BoxError> {
        let mut builder = Builder::new();
        builder
            .initial_window_size(window)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .max_header_list_size(MAX_HEADERS)
            .enable_push(false);
        let connect = async {
            match &target.socket {
                Socket::Unix(path) => self.secure(UnixStream::connect(path).await?, target, builder, freed).await,
                Socket::Tcp(address) => {
                    let stream = TcpStream::connect(address).await?;
                    stream.set_nodelay(true)?;
                    self.secure(stream, target, builder, freed).await
                }
            }
        };
        tokio::time::timeout(CONNECT_TIMEOUT, connect).await?
    }

    async fn secure(
        &self,
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        target: &Target,
        builder: Builder,
        freed: Arc<Notify>,
    ) -> Result<Link, BoxError> {
        let keepalive = Keepalive { interval: self.config.keepalive, heard: Heard::default() };
        let stream = ReadToEnd(stream, keepalive.heard.clone());
        let Some(tls) = &self.tls else { return Link::open(builder, stream, keepalive, freed).await };
        let name = self.config.tls.as_ref().and_then(|tls| tls.server_name.as_deref());
        let name = name.unwrap_or(target.authority.host().trim_matches(['[', ']']));
        Link::open(builder, tls.connect(ServerName::try_from(name.to_owned())?, stream).await?, keepalive, freed).await
    }
}
