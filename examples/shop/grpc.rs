//! A tonic server without generated code, so that building the example needs no protoc.

use std::convert::Infallible;
use std::future::ready;

use prost::Message;
use tokio::net::TcpListener;
use tonic::Status;
use tonic::body::Body;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tower::service_fn;

pub type Request = http::Request<Body>;
pub type Response = http::Response<Body>;

/// Gives each call to `route`, which tells the methods apart by the request's path.
pub async fn serve<F>(listener: TcpListener, route: impl Fn(Request) -> F + Clone + Send + 'static)
where
    F: Future<Output = Response> + Send + 'static,
{
    let service = service_fn(move |request| {
        let response = route(request);
        async { Ok::<_, Infallible>(response.await) }
    });
    let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
    Server::builder().serve_with_incoming(service, incoming).await.expect("the listener accepts connections");
}

pub async fn unary<In, Out>(request: Request, method: impl Fn(In) -> Result<Out, Status>) -> Response
where
    In: Message + Default + 'static,
    Out: Message + 'static,
{
    let service =
        service_fn(|request: tonic::Request<In>| ready(method(request.into_inner()).map(tonic::Response::new)));
    tonic::server::Grpc::new(tonic_prost::ProstCodec::default()).unary(service, request).await
}
