//! A subgraph as async-graphql's book has it: derive macros, and a DataLoader that all requests share.

use std::collections::HashMap;
use std::sync::Arc;

use async_graphql::connection::{Connection, Edge};
use async_graphql::dataloader::{DataLoader, HashMapCache, Loader};
use async_graphql::{ComplexObject, Context, EmptySubscription, Object, Result, Schema, SimpleObject};
use tonic::Status;

use super::Client;
use super::production::{Caller, OrderView, Production};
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

loader!(Users, "/bench.Shop/BatchGetUsers", User => User, |map, item| _ = map.insert(item.id.clone(), item));
loader!(Reviews, "/bench.Shop/ListReviews", Review => Vec<Review>, |map, item| map.entry(item.upc.clone()).or_default().push(item));
loader!(Wides, "/bench.Shop/BatchGetWides", messages::Wide => Wide, |map, messages::Wide { upc, f1, f24, f49, .. }| {
    map.insert(upc.clone(), Wide { upc, f1, f24, f49 });
});

struct Products(Client);

impl Loader<String> for Products {
    type Value = Product;
    type Error = Arc<Status>;

    async fn load(&self, keys: &[String]) -> Result<HashMap<String, Product>, Arc<Status>> {
        Ok(self.0.products(keys.to_vec()).await?.into_iter().map(|item| (item.upc.clone(), item)).collect())
    }
}

/// Its calls carry one caller's token, so each request has its own.
pub struct Orders(Arc<Production<OrderView>>, Caller);

impl Loader<String> for Orders {
    type Value = OrderView;
    type Error = String;

    async fn load(&self, keys: &[String]) -> Result<HashMap<String, OrderView>, String> {
        let ids: Vec<_> = keys.iter().map(String::as_str).collect();
        let found = self.0.orders(&self.1, &ids).await.map_err(|error| error.to_string())?;
        Ok(keys.iter().zip(found).filter_map(|(id, order)| Some((id.clone(), order?))).collect())
    }
}

pub fn orders(production: Arc<Production<OrderView>>, caller: Caller) -> DataLoader<Orders> {
    DataLoader::new(Orders(production, caller), tokio::spawn)
}

pub struct Query;

#[Object]
impl Query {
    async fn top(&self, context: &Context<'_>, keys: Vec<String>) -> Result<Vec<Product>> {
        Ok(context.data_unchecked::<Client>().list("/bench.Shop/ListTop", keys).await?)
    }

    #[graphql(entity)]
    async fn product(&self, context: &Context<'_>, upc: String) -> Result<Option<Product>> {
        Ok(context.data_unchecked::<DataLoader<Products, HashMapCache>>().load_one(upc).await?)
    }

    #[graphql(entity)]
    async fn order(&self, context: &Context<'_>, id: String) -> Result<Option<OrderView>> {
        Ok(context.data_unchecked::<DataLoader<Orders>>().load_one(id).await?)
    }

    async fn products(&self, context: &Context<'_>, first: Option<i32>) -> Result<Connection<usize, Product>> {
        let page = context.data_unchecked::<Client>().first_page(first.unwrap_or_default()).await?;
        let mut connection = Connection::new(false, !page.next_page_token.is_empty());
        connection.edges.extend(page.products.into_iter().zip(1..).map(|(node, index)| Edge::new(index, node)));
        Ok(connection)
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

pub fn subgraph(client: &Client, caches_products: bool) -> Subgraph {
    let products = DataLoader::with_cache(Products(client.clone()), tokio::spawn, HashMapCache::default());
    products.enable_all_cache(caches_products);
    Schema::build(Query, Mutation, EmptySubscription)
        .data(client.clone())
        .data(products)
        .data(DataLoader::new(Wides(client.clone()), tokio::spawn))
        .data(DataLoader::new(Reviews(client.clone()), tokio::spawn))
        .data(DataLoader::new(Users(client.clone()), tokio::spawn))
        .finish()
}
