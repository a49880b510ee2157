//! What is measured: an operation, how its entities are looked up, and what else is switched on.

use serde_json::{Value, json};

use crate::Result;
use crate::load::FRESH;

/// How many different entities there are.
pub const KEYS: usize = 10_000;
const FIELDS: &str = "upc name description brand category price weight stock rating active";
const ORDER_FIELDS: &str = "id state createdAt updatedAt totalMicros customerId currency note";

#[derive(Clone, Copy, PartialEq)]
pub enum Operation {
    Products(usize),
    /// A hundred that nobody has asked for before.
    NewProducts,
    /// Twenty: eighteen of which a few are far more popular than the rest, and two new ones.
    Orders,
    /// Three fields of a hundred messages that have fifty.
    Wide,
    /// Ten products, their thirty reviews, and each review's author.
    Join,
    Connection,
    /// One product, by an operation whose text is new each time.
    FirstSight,
    Mutation,
}

/// How the backend offers products.
#[derive(Clone, Copy, PartialEq)]
pub enum Lookup {
    Batch,
    Shuffled,
    Single,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Setting {
    Plain,
    /// With this `cache.max_size`.
    Cached(&'static str),
    /// h2c, the router's secret, a JWT, `traceparent`, and a cache for each caller.
    Production,
    // These are compared with Outrigger itself, in the plain setting.
    /// With this `ttl`.
    CacheMisses(&'static str),
    Ftv1,
    LoginAndExporter,
}

#[derive(Clone, Copy)]
pub struct Scenario {
    pub name: &'static str,
    pub operation: Operation,
    pub lookup: Lookup,
    pub setting: Setting,
    pub workers: usize,
}

const fn plain(name: &'static str, operation: Operation) -> Scenario {
    Scenario { name, operation, lookup: Lookup::Batch, setting: Setting::Plain, workers: 1 }
}

const fn hundred(name: &'static str, lookup: Lookup, setting: Setting) -> Scenario {
    Scenario { lookup, setting, ..plain(name, Operation::Products(100)) }
}

const fn cached(name: &'static str, count: usize) -> Scenario {
    Scenario { setting: Setting::Cached("64MiB"), ..plain(name, Operation::Products(count)) }
}

pub const ALL: [Scenario; 23] = [
    Scenario { setting: Setting::Production, ..plain("production", Operation::Orders) },
    hundred("100 single calls", Lookup::Single, Setting::Plain),
    hundred("100 entities", Lookup::Batch, Setting::Plain),
    hundred("100 entities, out of order", Lookup::Shuffled, Setting::Plain),
    plain("1 entity", Operation::Products(1)),
    plain("10 entities", Operation::Products(10)),
    plain("1,000 entities", Operation::Products(1000)),
    plain("3 fields of 50", Operation::Wide),
    plain("three-level join", Operation::Join),
    plain("connection of 100 edges", Operation::Connection),
    plain("first sight", Operation::FirstSight),
    plain("mutation", Operation::Mutation),
    cached("1 entity, cached", 1),
    cached("10 entities, cached", 10),
    cached("100 entities, cached", 100),
    cached("1,000 entities, cached", 1000),
    // All the entries fit, and the JSON of about a quarter of them.
    hundred("100 entities, cached in 12 MiB", Lookup::Batch, Setting::Cached("12MiB")),
    Scenario { workers: 2, ..plain("1 entity, 2 workers", Operation::Products(1)) },
    Scenario { workers: 2, ..plain("100 entities, 2 workers", Operation::Products(100)) },
    hundred("100 single calls, login and exporter", Lookup::Single, Setting::LoginAndExporter),
    // Each entry has expired by its next turn, and is replaced.
    hundred("100 cache misses", Lookup::Batch, Setting::CacheMisses("1ms")),
    Scenario { setting: Setting::CacheMisses("1h"), ..plain("100 new keys in a full cache", Operation::NewProducts) },
    hundred("100 entities, ftv1 on", Lookup::Batch, Setting::Ftv1),
];

pub fn named(name: &str) -> Result<&'static Scenario> {
    let unknown = || format!("no scenario is called `{name}`; there are `{}`", ALL.map(|one| one.name).join("`, `"));
    Ok(ALL.iter().find(|scenario| scenario.name == name).ok_or_else(unknown)?)
}

pub fn key(number: usize) -> String {
    format!("p{number:07}")
}

fn fresh_key(index: usize) -> String {
    format!("{FRESH}{index:04}")
}

impl Setting {
    pub fn is_compared_with_plain(self) -> bool {
        matches!(self, Self::CacheMisses(_) | Self::Ftv1 | Self::LoginAndExporter)
    }
}

impl Operation {
    /// The keys of the request with this number. No two requests in a row have the same.
    pub fn keys(self, number: usize) -> Vec<String> {
        let count = match self {
            Self::Products(count) => count,
            Self::Wide | Self::Connection => 100,
            Self::Join => 10,
            Self::Mutation | Self::FirstSight => 1,
            Self::NewProducts => return (0..100).map(fresh_key).collect(),
            Self::Orders => {
                // Zipf's law: the chance of a key falls with its rank.
                let mut random = fastrand::Rng::with_seed(number as u64);
                let popular = (0..18).map(|_| key((KEYS as f64).powf(random.f64()) as usize));
                return popular.chain((0..2).map(fresh_key)).collect();
            }
        };
        (0..count).map(|index| key((number * count + index) * 7 % KEYS)).collect()
    }

    pub fn body(self, keys: &[String]) -> Value {
        let entities = |name: &str, ty: &str, key: &str, fields: &str| {
            let representations: Vec<_> = keys.iter().map(|value| json!({ "__typename": ty, key: value })).collect();
            let selection = format!("_entities(representations:$representations){{...on {ty}{{{fields}}}}}");
            let query = format!("query{name}($representations:[_Any!]!){{{selection}}}");
            json!({ "query": query, "variables": { "representations": representations } })
        };
        match self {
            Self::Products(_) | Self::NewProducts => entities("", "Product", "upc", FIELDS),
            Self::FirstSight => entities(&format!(" Q{FRESH}"), "Product", "upc", FIELDS),
            Self::Orders => entities("", "Order", "id", ORDER_FIELDS),
            Self::Wide => entities("", "Wide", "upc", "f1 f24 f49"),
            Self::Join => {
                let query = "query($keys:[String!]!){top(keys:$keys){name reviews{stars author{name}}}}";
                json!({ "query": query, "variables": { "keys": keys } })
            }
            Self::Connection => {
                let selection = format!("edges{{cursor node{{{FIELDS}}}}}pageInfo{{hasNextPage endCursor}}");
                let query = format!("query($first:Int){{products(first:$first){{{selection}}}}}");
                json!({ "query": query, "variables": { "first": keys.len() } })
            }
            Self::Mutation => {
                let query = format!("mutation($upc:String!){{setPrice(upc:$upc,price:5){{{FIELDS}}}}}");
                json!({ "query": query, "variables": { "upc": keys[0] } })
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
