//! A subgraph as async-graphql's book has it: derive macros, and a DataLoader that all requests share.

use std::collections::HashMap;
use std::sync::Arc;

use async_graphql::dataloader::{DataLoader, Loader};
use async_graphql::{ComplexObject, Context, EmptySubscription, Object, Result, Schema, SimpleObject};
use tonic::Status;

use super::Client;
use crate::messages::{self, Price, Product, Review, User};

pub type Subgraph = Schema<Query, Mutation, EmptySubscription>;

#[derive(Clone, SimpleObject)]
pub struct Wide {
    upc: String,
    f1: String,
    f24: i32,
    f49: String,
}

/// Defines a loader that calls `$method`, and makes a map of the reply's items with `$collect`.
macro_rules! loader {
    ($name:ident, $method:literal, $item:ty => $value:ty, $collect:expr) => {
        struct $name(Client);

        impl Loader<String> for $name {
            type Value = $value;
            type Error = Arc<Status>;

            async fn load(&self, keys: &[String]) -> Result<HashMap<String, $value>, Arc<Status>> {
                let mut map = HashMap::with_capacity(keys.len());
                let collect: fn(&mut HashMap<String, $value>, $item) = $collect;
                self.0.list($method, keys.to_vec()).await?.into_iter().for_each(|item| collect(&mut map, item));
                Ok(map)
            }
        }
    };
}

loader!(Products, "/bench.Shop/BatchGetProducts", Product => Product, |map, item| _ = map.insert(item.upc.clone(), item));
loader!(Users, "/bench.Shop/BatchGetUsers", User => User, |map, item| _ = map.insert(item.id.clone(), item));
loader!(Reviews, "/bench.Shop/ListReviews", Review => Vec<Review>, |map, item| map.entry(item.upc.clone()).or_default().push(item));
loader!(Wides, "/bench.Shop/BatchGetWides", messages::Wide => Wide, |map, messages::Wide { upc, f1, f24, f49, .. }| {
    map.insert(upc.clone(), Wide { upc, f1, f24, f49 });
});

pub struct Query;

#[Object]
impl Query {
    async fn top(&self, context: &Context<'_>, keys: Vec<String>) -> Result<Vec<Product>> {
        Ok(context.data_unchecked::<Client>().list("/bench.Shop/ListTop", keys).await?)
    }

    #[graphql(entity)]
    async fn product(&self, context: &Context<'_>, upc: String) -> Result<Option<Product>> {
        Ok(context.data_unchecked::<DataLoader<Products>>().load_one(upc).await?)
    }

    #[graphql(entity)]
    async fn wide(&self, context: &Context<'_>, upc: String) -> Result<Option<Wide>> {
        Ok(context.data_unchecked::<DataLoader<Wides>>().load_one(upc).await?)
    }
}

#[ComplexObject]
impl Product {
    async fn reviews(&self, context: &Context<'_>) -> Result<Vec<Review>> {
        Ok(context.data_unchecked::<DataLoader<Reviews>>().load_one(self.upc.clone()).await?.unwrap_or_default())
    }
}

#[ComplexObject]
impl Review {
    async fn author(&self, context: &Context<'_>) -> Result<Option<User>> {
        Ok(context.data_unchecked::<DataLoader<Users>>().load_one(self.author_id.clone()).await?)
    }
}

pub struct Mutation;

#[Object]
impl Mutation {
    async fn set_price(&self, context: &Context<'_>, upc: String, price: i32) -> Result<Product> {
        Ok(context.data_unchecked::<Client>().call("/bench.Shop/SetPrice", Price { upc, price }).await?)
    }
}

pub fn subgraph(client: &Client) -> Subgraph {
    Schema::build(Query, Mutation, EmptySubscription)
        .data(client.clone())
        .data(DataLoader::new(Products(client.clone()), tokio::spawn))
        .data(DataLoader::new(Wides(client.clone()), tokio::spawn))
        .data(DataLoader::new(Reviews(client.clone()), tokio::spawn))
        .data(DataLoader::new(Users(client.clone()), tokio::spawn))
        .finish()
}
