//! Shows what the sidecars do, by asking them.

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;
use serde_json::json;
use tower::BoxError;

use crate::{SECRET, outrigger};

async fn ask(url: &str, secret: Option<&str>, query: &str) -> Result<(), BoxError> {
    let mut request = http::Request::post(url).header("content-type", "application/json");
    if let Some(secret) = secret {
        request = request.header("outrigger-router-secret", secret);
    }
    let request = request.body(Full::<Bytes>::from(json!({ "query": query }).to_string()))?;
    let (head, body) = Client::builder(TokioExecutor::new()).build_http().request(request).await?.into_parts();
    println!("   {}   {}", head.status.as_u16(), String::from_utf8_lossy(&body.collect().await?.to_bytes()));
    Ok(())
}

pub async fn run(catalog: &str, public: &str) -> Result<(), BoxError> {
    let entities = |upcs: &[&str], fields| {
        let all: Vec<_> = upcs.iter().map(|upc| format!("{{__typename: \"Product\", upc: \"{upc}\"}}")).collect();
        format!("{{ _entities(representations: [{}]) {{ ... on Product {{ {fields} }} }} }}", all.join(", "))
    };

    println!("\n1. The router asks for products 2, 1, 2 and 9. That is one batched call:");
    ask(catalog, Some(SECRET), &entities(&["2", "1", "2", "9"], "name")).await?;

    println!("\n2. It asks for other fields of 1 and 2. Those are cache hits, so there is no call:");
    ask(catalog, Some(SECRET), &entities(&["1", "2"], "priceCents")).await?;

    println!("\n3. An ftv1 trace, drawn by `outrigger trace`:");
    outrigger()?.args(["trace", catalog, "{ products { name priceCents } }", "--secret", SECRET]).status().await?;

    println!("\n4. A caller without the router's secret asks for the private weight:");
    ask(catalog, None, "{ products { weight } }").await?;

    println!("\n5. The public graph comes from the same schema. It has no weight, and no stock:");
    ask(public, None, "{ products { name } }").await?;
    ask(public, None, "{ products { stock } }").await
}
