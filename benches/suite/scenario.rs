//! The operations that are measured.

use serde_json::{Value, json};

/// How many different entities there are.
pub const KEYS: usize = 10_000;
const FIELDS: &str = "upc name description brand category price weight stock rating active";

#[derive(Clone, Copy, PartialEq)]
pub enum Operation {
    Products(usize),
    /// Three fields of a hundred messages that have fifty.
    Wide,
    /// Ten products, their thirty reviews, and each review's author.
    Join,
    Mutation,
}

#[derive(Clone, Copy)]
pub struct Scenario {
    pub name: &'static str,
    pub operation: Operation,
    pub is_cached: bool,
    /// In place of the default `cache.max_size`.
    pub cache_size: Option<&'static str>,
    pub is_traced: bool,
    pub workers: usize,
}

pub const fn plain(name: &'static str, operation: Operation) -> Scenario {
    Scenario { name, operation, is_cached: false, cache_size: None, is_traced: false, workers: 1 }
}

const fn cached(name: &'static str, count: usize) -> Scenario {
    Scenario { is_cached: true, ..plain(name, Operation::Products(count)) }
}

pub const ALL: [Scenario; 15] = [
    plain("1 entity", Operation::Products(1)),
    plain("10 entities", Operation::Products(10)),
    plain("100 entities", Operation::Products(100)),
    plain("1,000 entities", Operation::Products(1000)),
    cached("1 entity, cached", 1),
    cached("10 entities, cached", 10),
    cached("100 entities, cached", 100),
    cached("1,000 entities, cached", 1000),
    // All the entries fit, and the JSON of about a quarter of them.
    Scenario { cache_size: Some("12MiB"), ..cached("100 entities, cached in 12 MiB", 100) },
    plain("3 fields of 50", Operation::Wide),
    plain("three-level join", Operation::Join),
    plain("mutation", Operation::Mutation),
    Scenario { is_traced: true, ..plain("100 entities, ftv1 on", Operation::Products(100)) },
    Scenario { workers: 2, ..plain("1 entity, 2 workers", Operation::Products(1)) },
    Scenario { workers: 2, ..plain("100 entities, 2 workers", Operation::Products(100)) },
];

pub fn key(number: usize) -> String {
    format!("p{number:07}")
}

impl Operation {
    /// The keys of the request with this number. No two requests in a row have the same.
    pub fn keys(self, number: usize) -> Vec<String> {
        let count = match self {
            Self::Products(count) => count,
            Self::Wide => 100,
            Self::Join => 10,
            Self::Mutation => 1,
        };
        (0..count).map(|index| key((number * count + index) * 7 % KEYS)).collect()
    }

    pub fn body(self, keys: &[String]) -> Value {
        let entities = |ty: &str, fields: &str| {
            let representations: Vec<_> = keys.iter().map(|upc| json!({ "__typename": ty, "upc": upc })).collect();
            let query = format!(
                "query($representations:[_Any!]!){{_entities(representations:$representations){{...on {ty}{{{fields}}}}}}}"
            );
            json!({ "query": query, "variables": { "representations": representations } })
        };
        match self {
            Self::Products(_) => entities("Product", FIELDS),
            Self::Wide => entities("Wide", "f1 f24 f49"),
            Self::Join => {
                json!({ "query": "query($keys:[String!]!){top(keys:$keys){name reviews{stars author{name}}}}", "variables": { "keys": keys } })
            }
            Self::Mutation => {
                json!({ "query": format!("mutation($upc:String!){{setPrice(upc:$upc,price:5){{{FIELDS}}}}}"), "variables": { "upc": keys[0] } })
            }
        }
    }

    /// Mesh makes a gateway and not a subgraph, so it is asked for the batch method itself.
    pub fn mesh_body(keys: &[String]) -> Value {
        let query = format!(
            "query($keys:[String]){{batch:bench_Shop_BatchGetProducts(input:{{keys:$keys}}){{_entities:products{{{FIELDS}}}}}}}"
        );
        json!({ "query": query, "variables": { "keys": keys } })
    }
}
