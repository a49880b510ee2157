//! The messages of `proto/shop/v1`, as prost would generate them.

use prost::Message;

#[derive(Clone, Message)]
pub struct Product {
    #[prost(string, tag = "1")]
    pub upc: String,
    #[prost(string, tag = "2")]
    pub display_name: String,
    #[prost(int32, tag = "3")]
    pub price_cents: i32,
    #[prost(int32, tag = "4")]
    pub weight_grams: i32,
    #[prost(message, optional, tag = "5")]
    pub dimensions: Option<Dimensions>,
    #[prost(int32, tag = "6")]
    pub stock: i32,
}

#[derive(Clone, Copy, Message)]
pub struct Dimensions {
    #[prost(int32, tag = "1")]
    pub length: i32,
    #[prost(int32, tag = "2")]
    pub width: i32,
    #[prost(int32, tag = "3")]
    pub height: i32,
}

#[derive(Message)]
pub struct Upcs {
    #[prost(string, repeated, tag = "1")]
    pub upcs: Vec<String>,
}

#[derive(Message)]
pub struct Products {
    #[prost(message, repeated, tag = "1")]
    pub products: Vec<Product>,
}

#[derive(Message)]
pub struct SetPriceRequest {
    #[prost(string, tag = "1")]
    pub upc: String,
    #[prost(int32, tag = "2")]
    pub price_cents: i32,
}

#[derive(Message)]
pub struct Review {
    #[prost(string, tag = "1")]
    pub product_upc: String,
    #[prost(int32, tag = "2")]
    pub stars: i32,
    #[prost(string, tag = "3")]
    pub body: String,
}

#[derive(Message)]
pub struct Reviews {
    #[prost(message, repeated, tag = "1")]
    pub reviews: Vec<Review>,
}

#[derive(Message)]
pub struct Parcel {
    #[prost(int32, tag = "1")]
    pub grams: i32,
    #[prost(message, optional, tag = "2")]
    pub size: Option<Dimensions>,
}

#[derive(Message)]
pub struct Parcels {
    #[prost(message, repeated, tag = "1")]
    pub parcels: Vec<Parcel>,
}

#[derive(Message)]
pub struct Estimates {
    #[prost(int32, repeated, tag = "1")]
    pub cents: Vec<i32>,
}
