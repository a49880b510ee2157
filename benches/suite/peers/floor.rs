//! The floor: gRPC to JSON, written by hand for each query, with no GraphQL at all.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::Client;
use crate::messages::{Price, Product, Review, User, Wide};
use crate::{Result, backend, scenario};

#[derive(Deserialize)]
struct Request<'a> {
    query: &'a str,
    #[serde(borrow)]
    variables: Variables<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Variables<'a> {
    #[serde(borrow)]
    representations: Vec<Representation<'a>>,
    keys: Vec<String>,
    upc: &'a str,
}

#[derive(Deserialize)]
struct Representation<'a> {
    upc: &'a str,
}

#[derive(Serialize)]
struct ThreeFields<'a> {
    f1: &'a str,
    f24: i32,
    f49: &'a str,
}

#[derive(Serialize)]
struct Top<'a> {
    name: &'a str,
    reviews: Vec<TopReview<'a>>,
}

#[derive(Serialize)]
struct TopReview<'a> {
    stars: i32,
    author: Option<Author<'a>>,
}

#[derive(Serialize)]
struct Author<'a> {
    name: &'a str,
}

fn reply(field: &str, value: impl Serialize, capacity: usize) -> Result<Vec<u8>> {
    let mut out = Vec::with_capacity(capacity + 64);
    [b"{\"data\":{\"", field.as_bytes(), b"\":"].iter().for_each(|part| out.extend_from_slice(part));
    serde_json::to_writer(&mut out, &value)?;
    out.extend_from_slice(b"}}");
    Ok(out)
}

pub async fn answer(client: &Client, body: &[u8]) -> Result<Vec<u8>> {
    let Request { query, variables } = serde_json::from_slice(body)?;
    let upcs = || variables.representations.iter().map(|representation| representation.upc);
    if query.starts_with("mutation") {
        return reply(
            "setPrice",
            client.call::<_, Product>("/bench.Shop/SetPrice", Price { upc: variables.upc.into(), price: 5 }).await?,
            256,
        );
    } else if !variables.keys.is_empty() {
        return join(client, variables.keys).await;
    }
    let keys = upcs().map(str::to_owned).collect();
    if query.contains("Wide") {
        let wides: Vec<Wide> = client.list("/bench.Shop/BatchGetWides", keys).await?;
        let by_upc: HashMap<_, _> = wides.iter().map(|wide| (wide.upc.as_str(), wide)).collect();
        let selected =
            upcs().map(|upc| by_upc.get(upc).map(|wide| ThreeFields { f1: &wide.f1, f24: wide.f24, f49: &wide.f49 }));
        return reply("_entities", selected.collect::<Vec<_>>(), 80 * wides.len());
    }
    let products: Vec<Product> = client.list("/bench.Shop/BatchGetProducts", keys).await?;
    let by_upc: HashMap<_, _> = products.iter().map(|product| (product.upc.as_str(), product)).collect();
    reply("_entities", upcs().map(|upc| by_upc.get(upc)).collect::<Vec<_>>(), 256 * products.len())
}

async fn join(client: &Client, keys: Vec<String>) -> Result<Vec<u8>> {
    let products: Vec<Product> = client.list("/bench.Shop/ListTop", keys).await?;
    let reviews: Vec<Review> =
        client.list("/bench.Shop/ListReviews", products.iter().map(|product| product.upc.clone()).collect()).await?;
    let users: Vec<User> = client
        .list("/bench.Shop/BatchGetUsers", reviews.iter().map(|review| review.author_id.clone()).collect())
        .await?;
    let users: HashMap<_, _> = users.iter().map(|user| (&user.id, user)).collect();
    let mut by_upc: HashMap<_, Vec<_>> = HashMap::default();
    for review in &reviews {
        let author = users.get(&review.author_id).map(|user| Author { name: &user.name });
        by_upc.entry(&review.upc).or_default().push(TopReview { stars: review.stars, author });
    }
    let top = products
        .iter()
        .map(|product| Top { name: &product.name, reviews: by_upc.remove(&product.upc).unwrap_or_default() });
    reply("top", top.collect::<Vec<_>>(), 2048)
}

/// The cached floor joins ready-made JSON from a map.
pub struct Cached(HashMap<String, Vec<u8>>);

impl Cached {
    pub fn new() -> Result<Self> {
        let entries = (0..scenario::KEYS)
            .map(scenario::key)
            .map(|upc| Ok((upc.clone(), serde_json::to_vec(&backend::product(&upc))?)));
        entries.collect::<Result<_>>().map(Self)
    }

    pub fn answer(&self, body: &[u8]) -> Result<Vec<u8>> {
        let all = serde_json::from_slice::<Request<'_>>(body)?.variables.representations;
        let mut out = Vec::with_capacity(256 * all.len() + 64);
        out.extend_from_slice(b"{\"data\":{\"_entities\":");
        for (index, representation) in all.iter().enumerate() {
            out.push(if index == 0 { b'[' } else { b',' });
            out.extend_from_slice(self.0.get(representation.upc).map_or(b"null", Vec::as_slice));
        }
        out.extend_from_slice(b"]}}");
        Ok(out)
    }
}
