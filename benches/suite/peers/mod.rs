//! The Rust subgraphs that Outrigger is compared with, on one hyper server.

mod floor;
mod general;

use std::sync::Arc;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper_util::rt::TokioIo;
use prost::Message;
use tonic::Status;
use tonic::transport::Channel;

use crate::Result;
use crate::messages::{Keys, List};

#[derive(Clone)]
pub struct Client(tonic::client::Grpc<Channel>);

impl Client {
    pub fn new(address: &str) -> Result<Self> {
        Ok(Self(tonic::client::Grpc::new(Channel::from_shared(format!("http://{address}"))?.connect_lazy())))
    }

    pub async fn call<In: Message + 'static, Out: Message + Default + 'static>(
        &self,
        path: &'static str,
        request: In,
    ) -> std::result::Result<Out, Status> {
        let mut client = self.0.clone();
        client.ready().await.map_err(|error| Status::unavailable(error.to_string()))?;
        let path = http::uri::PathAndQuery::from_static(path);
        Ok(client.unary(tonic::Request::new(request), path, tonic_prost::ProstCodec::default()).await?.into_inner())
    }

    async fn list<T: Message + Default + std::fmt::Debug + 'static>(
        &self,
        path: &'static str,
        keys: Vec<String>,
    ) -> std::result::Result<Vec<T>, Status> {
        self.call::<_, List<T>>(path, Keys { keys }).await.map(|list| list.items)
    }
}

enum Peer {
    Floor(Client),
    CachedFloor(floor::Cached),
    General(general::Subgraph),
}

pub async fn serve(name: &str, backend: &str) -> Result {
    let peer = Arc::new(match name {
        "floor" => Peer::Floor(Client::new(backend)?),
        "cached-floor" => Peer::CachedFloor(floor::Cached::new()?),
        _ => Peer::General(general::subgraph(&Client::new(backend)?)),
    });
    let listener = crate::process::listen("127.0.0.1:0").await?;
    loop {
        let (stream, peer) = (listener.accept().await?.0, peer.clone());
        stream.set_nodelay(true)?;
        let service = hyper::service::service_fn(move |request: http::Request<hyper::body::Incoming>| {
            let peer = peer.clone();
            async move {
                let body = request.into_body().collect().await?.to_bytes();
                let reply = match &*peer {
                    Peer::Floor(client) => floor::answer(client, &body).await?,
                    Peer::CachedFloor(cached) => cached.answer(&body)?,
                    Peer::General(subgraph) => serde_json::to_vec(
                        &subgraph.execute(serde_json::from_slice::<async_graphql::Request>(&body)?).await,
                    )?,
                };
                Result::Ok(
                    http::Response::builder()
                        .header("content-type", "application/json")
                        .body(Full::new(Bytes::from(reply)))?,
                )
            }
        });
        tokio::spawn(hyper::server::conn::http1::Builder::new().serve_connection(TokioIo::new(stream), service));
    }
}
