//! The Rust subgraphs that Outrigger is compared with, on one hyper server.

mod client;
mod floor;
mod general;
mod production;

use std::sync::Arc;

use bytes::Bytes;
use http::HeaderMap;
use http_body_util::{BodyExt, Full};
use hyper::server::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};

use crate::Result;
use crate::scenario::{Scenario, Setting};
pub use client::Client;
use production::Production;

enum Peer {
    Floor(Client),
    CachedFloor(floor::Cached),
    ProductionFloor(Production<Bytes>),
    General(general::Subgraph),
    ProductionGeneral(general::Subgraph, Arc<Production<production::OrderView>>),
}

impl Peer {
    fn new(name: &str, scenario: &Scenario, backend: &str, key: &str) -> Result<Self> {
        let client = Client::new(backend, scenario.lookup)?;
        Ok(match (name, scenario.setting) {
            ("floor", Setting::Production) => Self::ProductionFloor(Production::new(client, key, floor::order)?),
            ("floor", Setting::Cached(_)) => Self::CachedFloor(floor::Cached::new()?),
            ("floor", _) => Self::Floor(client),
            (_, Setting::Production) => Self::ProductionGeneral(
                general::subgraph(&client, false),
                Arc::new(Production::new(client, key, |view| view)?),
            ),
            (_, setting) => Self::General(general::subgraph(&client, matches!(setting, Setting::Cached(_)))),
        })
    }

    async fn answer(&self, headers: HeaderMap, body: &[u8]) -> Result<Vec<u8>> {
        let request = || serde_json::from_slice::<async_graphql::Request>(body);
        match self {
            Self::Floor(client) => floor::answer(client, body).await,
            Self::CachedFloor(cached) => cached.answer(body),
            Self::ProductionFloor(production) => floor::orders(production, &production.admit(headers)?, body).await,
            Self::General(subgraph) => Ok(serde_json::to_vec(&subgraph.execute(request()?).await)?),
            Self::ProductionGeneral(subgraph, production) => {
                let orders = general::orders(production.clone(), production.admit(headers)?);
                Ok(serde_json::to_vec(&subgraph.execute(request()?.data(orders)).await)?)
            }
        }
    }
}

/// `key` is the JWK that logins are checked with.
pub async fn serve(name: &str, scenario: &Scenario, backend: &str, key: &str) -> Result {
    let peer = Arc::new(Peer::new(name, scenario, backend, key)?);
    let listener = crate::process::listen("127.0.0.1:0").await?;
    loop {
        let (stream, peer) = (listener.accept().await?.0, peer.clone());
        stream.set_nodelay(true)?;
        let service = hyper::service::service_fn(move |request: http::Request<hyper::body::Incoming>| {
            let peer = peer.clone();
            async move {
                let (head, body) = request.into_parts();
                let reply = peer.answer(head.headers, &body.collect().await?.to_bytes()).await?;
                let response = http::Response::builder().header("content-type", "application/json");
                Result::Ok(response.body(Full::new(Bytes::from(reply)))?)
            }
        });
        if scenario.setting == Setting::Production {
            tokio::spawn(http2::Builder::new(TokioExecutor::new()).serve_connection(TokioIo::new(stream), service));
        } else {
            tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
        }
    }
}
