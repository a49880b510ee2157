//! The one tonic backend that every subgraph calls. It encodes each item once, to leave the CPU to others.

use std::collections::HashMap;
use std::sync::{LazyLock, Mutex, PoisonError};

use bytes::Bytes;
use prost::Message;
use tonic::Status;

use crate::grpc::{self, Request, Response, unary};
use crate::messages::{Key, Keys, List, Order, PageRequest, Price, Product, Review, User, Wide};
use crate::scenario::{self, KEYS};

#[derive(Message)]
struct Encoded {
    #[prost(bytes = "bytes", repeated, tag = "1")]
    items: Vec<Bytes>,
    #[prost(string, tag = "2")]
    next_page_token: String,
}

/// It follows from the last four bytes alone, so a fresh number before them changes nothing.
fn number(key: &str) -> i32 {
    key.bytes().fold(0, |sum, byte| (sum * 10 + i32::from(byte)) % 10_000)
}

fn order(id: &str) -> Order {
    let number = number(id);
    let time = |seconds| Some(prost_types::Timestamp { seconds, nanos: (1 + number % 999) * 1_000_000 });
    Order {
        id: id.into(),
        state: 1 + number % 2,
        created_at: time(1_700_000_000 + i64::from(number) * 977),
        updated_at: time(1_720_000_000 + i64::from(number) * 613),
        total_micros: 9_007_199_254_740_993 + i64::from(number),
        customer_id: u64::MAX - number as u64,
        currency: "EUR".into(),
        note: format!("Leave it at the \"café\" next door.\nRing twice \\ flat {number}"),
    }
}

pub fn product(upc: &str) -> Product {
    let number = number(upc);
    Product {
        upc: upc.into(),
        name: format!("Product {upc}"),
        description: format!("A plain description of product {upc}, of everyday length."),
        brand: format!("Brand {}", number % 50),
        category: "Home and garden".into(),
        price: 100 + number,
        weight: 50 + number % 900,
        stock: number % 40,
        rating: f64::from(number % 4) + 1.25,
        active: number % 7 != 0,
    }
}

fn encoded<T: Message>(kind: &'static str, keys: Keys, make: fn(&str) -> T) -> Result<Encoded, Status> {
    type Known = HashMap<&'static str, HashMap<String, Bytes>>;
    static KNOWN: LazyLock<Mutex<Known>> = LazyLock::new(Mutex::default);
    let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
    let known = known.entry(kind).or_default();
    if known.len() > 2 * KEYS {
        known.clear();
    }
    let items = keys
        .keys
        .into_iter()
        .map(|key| known.entry(key).or_insert_with_key(|key| make(key).encode_to_vec().into()).clone());
    Ok(Encoded { items: items.collect(), ..Encoded::default() })
}

/// The same keys always get the same order, which is not theirs.
fn shuffled(mut keys: Keys) -> Result<Encoded, Status> {
    fastrand::Rng::with_seed(1).shuffle(&mut keys.keys);
    encoded("product", keys, product)
}

fn page(request: PageRequest) -> Result<Encoded, Status> {
    let keys = Keys { keys: (0..request.page_size as usize).map(scenario::key).collect() };
    Ok(Encoded { next_page_token: "the-second-page".into(), ..encoded("product", keys, product)? })
}

fn reviews(Keys { keys }: Keys) -> Result<List<Review>, Status> {
    let three =
        |upc: &String| [3, 4, 5].map(|stars| Review { upc: upc.clone(), stars, author_id: format!("{upc}-{stars}") });
    Ok(List { items: keys.iter().flat_map(three).collect() })
}

pub async fn route(request: Request) -> Response {
    match request.uri().path().trim_start_matches("/bench.Shop/") {
        "BatchGetProducts" | "ListTop" => unary(request, |keys| encoded("product", keys, product)).await,
        "GetProduct" => unary(request, |Key { upc }| Ok(product(&upc))).await,
        "BatchGetShuffled" => unary(request, shuffled).await,
        "BatchGetOrders" => unary(request, |keys| encoded("order", keys, order)).await,
        "ListProducts" => unary(request, page).await,
        "BatchGetWides" => unary(request, |keys| encoded("wide", keys, Wide::new)).await,
        "BatchGetUsers" => {
            unary(request, |keys| encoded("user", keys, |id| User { id: id.into(), name: format!("User {id}") })).await
        }
        "ListReviews" => unary(request, reviews).await,
        "SetPrice" => unary(request, |Price { upc, price }| Ok(Product { price, ..product(&upc) })).await,
        "Wait" => crate::paths::wait(request).await,
        "Watch" => {
            let silent = tower::service_fn(async |_: tonic::Request<Keys>| {
                Ok(tonic::Response::new(futures_util::stream::pending::<Result<Product, _>>()))
            });
            tonic::server::Grpc::new(tonic_prost::ProstCodec::default()).server_streaming(silent, request).await
        }
        // The store that the oversized requests are written for.
        "/store.Store/BatchGet" => {
            unary(request, |(): ()| Ok(List { items: vec![User { id: "a".into(), name: String::new() }; 100] })).await
        }
        "/grpc.health.v1.Health/Check" => Status::unimplemented("no such method").into_http(),
        // A method of a public API.
        _ => unary(request, |(): ()| Ok(())).await,
    }
}

pub async fn serve(address: &str) -> crate::Result {
    grpc::serve(crate::process::listen(address).await?, route).await;
    Ok(())
}
