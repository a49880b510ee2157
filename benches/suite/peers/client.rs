//! A tonic client, as its generated code would be.

use futures_util::{StreamExt, TryStreamExt, stream};
use prost::Message;
use tonic::transport::Channel;
use tonic::{Request, Status};

use crate::messages::{Key, Keys, List, Page, PageRequest, Product};
use crate::scenario::Lookup;

/// As many as Outrigger has in flight for one batch.
const CALLS_AT_ONCE: usize = 32;

#[derive(Clone)]
pub struct Client {
    grpc: tonic::client::Grpc<Channel>,
    lookup: Lookup,
}

impl Client {
    pub fn new(address: &str, lookup: Lookup) -> crate::Result<Self> {
        Ok(Self {
            grpc: tonic::client::Grpc::new(Channel::from_shared(format!("http://{address}"))?.connect_lazy()),
            lookup,
        })
    }

    pub async fn send<In: Message + 'static, Out: Message + Default + 'static>(
        &self,
        path: &'static str,
        request: Request<In>,
    ) -> Result<Out, Status> {
        let mut grpc = self.grpc.clone();
        grpc.ready().await.map_err(|error| Status::unavailable(error.to_string()))?;
        let path = http::uri::PathAndQuery::from_static(path);
        Ok(grpc.unary(request, path, tonic_prost::ProstCodec::default()).await?.into_inner())
    }

    pub fn call<In: Message + 'static, Out: Message + Default + 'static>(
        &self,
        path: &'static str,
        message: In,
    ) -> impl Future<Output = Result<Out, Status>> {
        self.send(path, Request::new(message))
    }

    pub async fn list<T: Message + Default + std::fmt::Debug + 'static>(
        &self,
        path: &'static str,
        keys: Vec<String>,
    ) -> Result<Vec<T>, Status> {
        self.call::<_, List<T>>(path, Keys { keys }).await.map(|list| list.items)
    }

    /// In any order.
    pub async fn products(&self, keys: Vec<String>) -> Result<Vec<Product>, Status> {
        match self.lookup {
            Lookup::Batch => self.list("/bench.Shop/BatchGetProducts", keys).await,
            Lookup::Shuffled => self.list("/bench.Shop/BatchGetShuffled", keys).await,
            Lookup::Single => {
                let calls = stream::iter(keys).map(|upc| self.call("/bench.Shop/GetProduct", Key { upc }));
                calls.buffer_unordered(CALLS_AT_ONCE).try_collect().await
            }
        }
    }

    pub async fn first_page(&self, page_size: i32) -> Result<Page, Status> {
        self.call("/bench.Shop/ListProducts", PageRequest { page_size, page_token: String::new() }).await
    }
}
