//! The one tonic backend that every subgraph calls. It encodes each item once, to leave the CPU to others.

use std::collections::HashMap;
use std::sync::{LazyLock, Mutex, PoisonError};

use bytes::Bytes;
use prost::Message;
use tonic::Status;

use crate::grpc::{self, Request, Response, unary};
use crate::messages::{Keys, List, Price, Product, Review, User, Wide};
use crate::scenario::KEYS;

#[derive(Message)]
struct Encoded {
    #[prost(bytes = "bytes", repeated, tag = "1")]
    items: Vec<Bytes>,
}

pub fn product(upc: &str) -> Product {
    let number = upc.bytes().fold(0, |sum, byte| (sum * 10 + i32::from(byte)) % 10_000);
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
    Ok(Encoded { items: items.collect() })
}

fn reviews(Keys { keys }: Keys) -> Result<List<Review>, Status> {
    let three =
        |upc: &String| [3, 4, 5].map(|stars| Review { upc: upc.clone(), stars, author_id: format!("{upc}-{stars}") });
    Ok(List { items: keys.iter().flat_map(three).collect() })
}

pub async fn route(request: Request) -> Response {
    match request.uri().path().trim_start_matches("/bench.Shop/") {
        "BatchGetProducts" | "ListTop" => unary(request, |keys| encoded("product", keys, product)).await,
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
        _ => Status::unimplemented("no such method").into_http(),
    }
}

pub async fn serve(address: &str) -> crate::Result {
    grpc::serve(crate::process::listen(address).await?, route).await;
    Ok(())
}
