//! The floor: gRPC to JSON, written by hand for each query, with no GraphQL at all.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bytes::Bytes;
use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::Client;
use super::production::{Caller, OrderView, Production};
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
    first: Option<i32>,
}

#[derive(Deserialize)]
struct Representation<'a> {
    #[serde(alias = "id")]
    upc: &'a str,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Connection<'a> {
    edges: &'a [Edge<'a>],
    page_info: PageInfo<'a>,
}

#[derive(Serialize)]
struct Edge<'a> {
    cursor: String,
    node: &'a Product,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct PageInfo<'a> {
    has_next_page: bool,
    end_cursor: Option<&'a str>,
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
    } else if let Some(first) = variables.first {
        return connection(client, first).await;
    }
    let keys = upcs().map(str::to_owned).collect();
    if query.contains("Wide") {
        let wides: Vec<Wide> = client.list("/bench.Shop/BatchGetWides", keys).await?;
        let by_upc: HashMap<_, _> = wides.iter().map(|wide| (wide.upc.as_str(), wide)).collect();
        let selected =
            upcs().map(|upc| by_upc.get(upc).map(|wide| ThreeFields { f1: &wide.f1, f24: wide.f24, f49: &wide.f49 }));
        return reply("_entities", selected.collect::<Vec<_>>(), 80 * wides.len());
    }
    let products = client.products(keys).await?;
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

async fn connection(client: &Client, first: i32) -> Result<Vec<u8>> {
    let page = client.first_page(first).await?;
    let edge = |(node, index)| Edge { cursor: URL_SAFE_NO_PAD.encode(format!("offset:{index}")), node };
    let edges: Vec<_> = page.products.iter().zip(1_usize..).map(edge).collect();
    let end_cursor = edges.last().map(|edge| edge.cursor.as_str());
    let page_info = PageInfo { has_next_page: !page.next_page_token.is_empty(), end_cursor };
    reply("products", Connection { edges: &edges, page_info }, 320 * edges.len())
}

fn entities<'a>(texts: impl ExactSizeIterator<Item = Option<&'a [u8]>>) -> Vec<u8> {
    let mut out = Vec::with_capacity(288 * texts.len() + 64);
    out.extend_from_slice(b"{\"data\":{\"_entities\":");
    for (index, text) in texts.enumerate() {
        out.push(if index == 0 { b'[' } else { b',' });
        out.extend_from_slice(text.unwrap_or(b"null"));
    }
    out.extend_from_slice(b"]}}");
    out
}

/// The floor keeps an order as its finished JSON.
pub fn order(view: OrderView) -> Bytes {
    serde_json::to_vec(&view).unwrap_or_default().into()
}

pub async fn orders(production: &Production<Bytes>, caller: &Caller, body: &[u8]) -> Result<Vec<u8>> {
    let all = serde_json::from_slice::<Request<'_>>(body)?.variables.representations;
    let ids: Vec<_> = all.iter().map(|representation| representation.upc).collect();
    Ok(entities(production.orders(caller, &ids).await?.iter().map(Option::as_deref)))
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
        Ok(entities(all.iter().map(|representation| self.0.get(representation.upc).map(Vec::as_slice))))
    }
}
