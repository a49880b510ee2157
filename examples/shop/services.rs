//! The shop's gRPC services. They know nothing of GraphQL.

use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use tonic::Status;

use crate::grpc::{Request, Response, unary};
use crate::messages::{
    Dimensions, Estimates, Parcel, Parcels, Product, Products, Review, Reviews, SetPriceRequest, Upcs,
};

const REVIEWS: [(&str, i32, &str); 3] =
    [("1", 5, "Sturdy."), ("1", 4, "Heavier than it looks."), ("2", 3, "Hums a little.")];

fn products() -> MutexGuard<'static, Vec<Product>> {
    static PRODUCTS: LazyLock<Mutex<Vec<Product>>> = LazyLock::new(|| {
        let product = |upc: &str, name: &str, price_cents, weight_grams, [length, width, height]: [i32; 3]| Product {
            upc: upc.into(),
            display_name: name.into(),
            price_cents,
            weight_grams,
            dimensions: Some(Dimensions { length, width, height }),
            stock: 12,
        };
        Mutex::new(vec![
            product("1", "Table", 24_900, 18_437, [120, 80, 10]),
            product("2", "Lamp", 3_900, 1_213, [30, 30, 50]),
            product("3", "Rug", 8_900, 4_871, [150, 15, 10]),
        ])
    });
    PRODUCTS.lock().unwrap_or_else(PoisonError::into_inner)
}

pub async fn route(request: Request) -> Response {
    match request.uri().path() {
        "/shop.v1.Catalog/ListProducts" => unary(request, |(): ()| Ok(Products { products: products().clone() })).await,
        "/shop.v1.Catalog/BatchGetProducts" => unary(request, batch_get_products).await,
        "/shop.v1.Catalog/SetPrice" => unary(request, set_price).await,
        "/shop.v1.Reviews/ListReviews" => unary(request, list_reviews).await,
        "/shop.v1.Shipping/Estimate" => {
            unary(request, |all: Parcels| Ok(Estimates { cents: all.parcels.iter().map(estimate).collect() })).await
        }
        _ => Status::unimplemented("no such method").into_http(),
    }
}

fn batch_get_products(Upcs { upcs }: Upcs) -> Result<Products, Status> {
    println!("   gRPC  BatchGetProducts {upcs:?}");
    Ok(Products { products: products().iter().filter(|product| upcs.contains(&product.upc)).cloned().collect() })
}

fn set_price(request: SetPriceRequest) -> Result<Product, Status> {
    let mut products = products();
    let product = products
        .iter_mut()
        .find(|product| product.upc == request.upc)
        .ok_or_else(|| Status::not_found("no such product"))?;
    product.price_cents = request.price_cents;
    Ok(product.clone())
}

fn list_reviews(Upcs { upcs }: Upcs) -> Result<Reviews, Status> {
    let wanted = REVIEWS.into_iter().filter(|review| upcs.iter().any(|upc| upc == review.0));
    Ok(Reviews {
        reviews: wanted
            .map(|(upc, stars, body)| Review { product_upc: upc.into(), stars, body: body.into() })
            .collect(),
    })
}

/// A base price, and a cent for each 10 grams. A bulky parcel counts as a gram for each 5 cubic centimetres.
fn estimate(parcel: &Parcel) -> i32 {
    let volume = parcel.size.map_or(0, |size| size.length.saturating_mul(size.width).saturating_mul(size.height));
    400 + parcel.grams.max(volume / 5) / 10
}
