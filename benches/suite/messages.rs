//! The messages of `api.proto`, as prost would generate them.

use prost::Message;

#[derive(Clone, Message)]
pub struct Keys {
    #[prost(string, repeated, tag = "1")]
    pub keys: Vec<String>,
}

#[derive(Clone, Message)]
pub struct Key {
    #[prost(string, tag = "1")]
    pub upc: String,
}

#[derive(Clone, Message)]
pub struct PageRequest {
    #[prost(int32, tag = "1")]
    pub page_size: i32,
    #[prost(string, tag = "2")]
    pub page_token: String,
}

#[derive(Clone, Message)]
pub struct Page {
    #[prost(message, repeated, tag = "1")]
    pub products: Vec<Product>,
    #[prost(string, tag = "2")]
    pub next_page_token: String,
}

#[derive(Clone, Message)]
pub struct Order {
    #[prost(string, tag = "1")]
    pub id: String,
    #[prost(int32, tag = "2")]
    pub state: i32,
    #[prost(message, optional, tag = "3")]
    pub created_at: Option<prost_types::Timestamp>,
    #[prost(message, optional, tag = "4")]
    pub updated_at: Option<prost_types::Timestamp>,
    #[prost(int64, tag = "5")]
    pub total_micros: i64,
    #[prost(uint64, tag = "6")]
    pub customer_id: u64,
    #[prost(string, tag = "7")]
    pub currency: String,
    #[prost(string, tag = "8")]
    pub note: String,
}

#[derive(Clone, Message)]
pub struct Price {
    #[prost(string, tag = "1")]
    pub upc: String,
    #[prost(int32, tag = "2")]
    pub price: i32,
}

/// Any of the replies that hold one list.
#[derive(Clone, Message)]
pub struct List<T: Message + Default + std::fmt::Debug> {
    #[prost(message, repeated, tag = "1")]
    pub items: Vec<T>,
}

#[derive(Clone, Message, serde::Serialize, async_graphql::SimpleObject)]
#[graphql(complex)]
pub struct Product {
    #[prost(string, tag = "1")]
    pub upc: String,
    #[prost(string, tag = "2")]
    pub name: String,
    #[prost(string, tag = "3")]
    pub description: String,
    #[prost(string, tag = "4")]
    pub brand: String,
    #[prost(string, tag = "5")]
    pub category: String,
    #[prost(int32, tag = "6")]
    pub price: i32,
    #[prost(int32, tag = "7")]
    pub weight: i32,
    #[prost(int32, tag = "8")]
    pub stock: i32,
    #[prost(double, tag = "9")]
    pub rating: f64,
    #[prost(bool, tag = "10")]
    pub active: bool,
}

#[derive(Clone, Message, async_graphql::SimpleObject)]
#[graphql(complex)]
pub struct Review {
    #[prost(string, tag = "1")]
    pub upc: String,
    #[prost(int32, tag = "2")]
    pub stars: i32,
    #[prost(string, tag = "3")]
    pub author_id: String,
}

#[derive(Clone, Message, async_graphql::SimpleObject)]
pub struct User {
    #[prost(string, tag = "1")]
    pub id: String,
    #[prost(string, tag = "2")]
    pub name: String,
}

macro_rules! wide {
    (texts: $($text:ident $text_tag:literal)*; numbers: $($number:ident $number_tag:literal)*) => {
        #[derive(Clone, Message)]
        pub struct Wide {
            #[prost(string, tag = "1")]
            pub upc: String,
            $(#[prost(string, tag = $text_tag)] pub $text: String,)*
            $(#[prost(int32, tag = $number_tag)] pub $number: i32,)*
        }

        impl Wide {
            pub fn new(upc: &str) -> Self {
                Self { upc: upc.into(), $($text: format!("text {} of {upc}", $text_tag),)* $($number: $number_tag * 100,)* }
            }
        }
    };
}

wide! {
    texts: f1 2 f3 4 f5 6 f7 8 f9 10 f11 12 f13 14 f15 16 f17 18 f19 20 f21 22 f23 24 f25 26
        f27 28 f29 30 f31 32 f33 34 f35 36 f37 38 f39 40 f41 42 f43 44 f45 46 f47 48 f49 50;
    numbers: f2 3 f4 5 f6 7 f8 9 f10 11 f12 13 f14 15 f16 17 f18 19 f20 21 f22 23 f24 25
        f26 27 f28 29 f30 31 f32 33 f34 35 f36 37 f38 39 f40 41 f42 43 f44 45 f46 47 f48 49
}
