//! The choices that make one project, and its schema and config.

use fastrand::Rng;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::support::pki::Signer;

pub const SECRET: &str = "the secret of the router";
const SALT: &str = "sixteen letters of salt";
/// Each entity has the fields `v0` to `v5`. The first two are in an interface too.
pub const VALUES: usize = 6;
const IN_INTERFACE: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Public,
    Scoped,
    Policy,
    /// The direct callers' contract excludes it.
    Internal,
    Private,
    Sealed,
    LeftOut,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Key {
    Id,
    Sku,
    Shelf,
}

#[derive(Debug)]
pub struct Design {
    pub item: [Role; VALUES],
    pub owner: [Role; VALUES],
    pub keys: Vec<Key>,
    pub has_logins: bool,
    pub has_salt: bool,
    /// Whether it may use what the first release did not have.
    pub is_recent: bool,
    /// Whether the backend announces changes to items.
    pub is_watched: bool,
    /// Whether callers of all tenants share entries.
    pub is_shared: bool,
    /// Whether entries soon go stale, and are then still served.
    pub is_short_lived: bool,
    pub backend_calls: usize,
    pub reply_size: usize,
    pub allowance: usize,
}

pub fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

fn maybe(rng: &mut Rng, text: &str) -> String {
    if rng.bool() { text.to_owned() } else { String::new() }
}

impl Role {
    fn random(index: usize, rng: &mut Rng) -> Self {
        use Role::*;
        if index < IN_INTERFACE {
            pick(rng, &[Public, Public, Public, Scoped, Policy, Internal])
        } else {
            pick(rng, &[Public, Scoped, Policy, Internal, Private, Private, Sealed, LeftOut])
        }
    }

    fn directive(self) -> Option<&'static str> {
        match self {
            Self::Public => Some(""),
            Self::Scoped => Some(r#"@requiresScopes(scopes: [["staff"]])"#),
            Self::Policy => Some(r#"@policy(policies: [["staff"]])"#),
            Self::Internal => Some(r#"@tag(name: "internal")"#),
            Self::Private => Some("@private"),
            Self::Sealed => Some("@private(sealed: true)"),
            Self::LeftOut => None,
        }
    }
}

impl Design {
    pub fn random(rng: &mut Rng, is_recent: bool) -> Self {
        let mut keys = vec![Key::Id];
        keys.extend([Key::Sku, Key::Shelf].into_iter().filter(|_| rng.bool()));
        Self {
            item: std::array::from_fn(|index| Role::random(index, rng)),
            owner: std::array::from_fn(|index| Role::random(index, rng)),
            keys,
            has_logins: rng.bool(),
            has_salt: rng.bool() && is_recent,
            is_recent,
            is_watched: rng.bool() && is_recent,
            is_shared: rng.u8(..4) == 0,
            is_short_lived: rng.u8(..4) == 0,
            backend_calls: pick(rng, &[4, 5000, 5000]),
            reply_size: pick(rng, &[4 << 10, 1 << 20, 1 << 20]),
            allowance: pick(rng, &[10, 100_000, 100_000]),
        }
    }

    pub fn roles(&self, type_name: &str) -> &[Role; VALUES] {
        if type_name == "Item" { &self.item } else { &self.owner }
    }

    /// The name that the router knows a private field by.
    pub fn published(&self, name: &str) -> String {
        if !self.has_salt {
            return name.to_owned();
        }
        let digest = format!("{:x}", Sha256::digest(format!("outrigger private name v1\n{name}\n{SALT}")));
        format!("{name}_{}", &digest[..24])
    }

    pub fn config(&self, rng: &mut Rng) -> Value {
        let mut config = json!({
            "log": { "level": "debug" },
            "ftv1": { "errors": "full" },
            "router": { "secret": SECRET },
            "sealing": { "keys": ["AQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQE="] },
            "contracts": { "public": { "exclude": ["internal"] } },
            "direct_access": { "contract": "public", "rate_limit": { "requests": self.allowance, "per": "24h" } },
            "limits": { "backend_calls": self.backend_calls, "reply_size": format!("{}KiB", self.reply_size >> 10) },
            "cache": { "max_size": pick(rng, &["4MiB", "8MiB"]) },
            "backends": { "main": {
                "timeout": pick(rng, &["20s", "21s"]),
                "expose_internal_errors": rng.bool(),
                "headers": { "correlate": ["x-request-id"] },
            } },
        });
        let headers = &mut config["backends"]["main"]["headers"];
        if self.has_logins {
            headers["set"] = json!({ "x-tenant": "$claims.tenant" });
            config["auth"] = Signer::config();
        } else {
            headers["forward"] = json!(["x-tenant"]);
        }
        if self.has_salt {
            config["private_names"] = json!({ "salt": SALT });
        }
        config
    }

    pub fn schema(&self, rng: &mut Rng) -> String {
        let lookups: Vec<String> = self.keys.iter().map(|&key| lookup(key, self.is_recent, rng)).collect();
        let lookups = lookups.join("\n  ");
        let tagged: Vec<usize> = (0..VALUES).filter(|&index| self.item[index] != Role::Sealed).collect();
        let item_cache = self.cache(&format!("\"value-{{$result.v{}}}\"", pick(rng, &tagged)), rng);
        let [owner_cache, query_cache, thing_cache, search_cache] = [(); 4].map(|()| self.cache("", rng));
        let page_cache = self.cache("\"kind-{$args.kind}\"", rng);
        let [item_values, owner_values] = ["Item", "Owner"].map(|name| self.values(name));
        let echoed = rng.usize(..VALUES);
        let page_items = pick(rng, &["", r#"@reference(key: { id: "$this.item_ids" })"#]);
        let context = (0..VALUES)
            .find(|&index| self.item[index] == Role::Private)
            .map_or("id".into(), |index| format!("v{index}"));
        let echo = r#"method: "S/Echo", result: "text""#;
        let recent = if self.is_recent { self.recent_schema(rng) } else { String::new() };
        format!(
            r#"{recent}
scalar JSON
enum Kind {{ BOOK TOY RARE }}
interface Thing {{ id: ID! v0: String v1: String }}
union Hit = Item | Owner
type Shelf {{ org: String! slot: String! }}
type Box {{ weight: String @private(sealed: true) }}
type Page {{ stamp: String items: [Item]! {page_items} }}
input Change {{ id: ID note: String }}

type Query {{
  item(id: ID!): Item @grpc(method: "S/GetItem") {query_cache}
  thing(id: ID!): Thing @grpc(method: "S/GetThing") {thing_cache}
  search(id: ID!): [Hit!]! @grpc(method: "S/Search", result: "things") {search_cache}
  page(kind: Kind!): Page @grpc(method: "S/GetPage") {page_cache}
}}

type Mutation {{
  put(id: ID!): Item @grpc(method: "S/Put")
    @invalidates(type: "Item", key: {{ id: "$args.id" }}, tags: ["kind-{{$result.kind}}"])
  putFirst(changes: [Change!]!): String @grpc(method: "S/PutFirst", result: "text")
    @invalidates(type: "Item", key: {{ id: "$args.changes.id" }})
  putAll: String @grpc({all}) @invalidates(type: "Item")
  backup: String! @grpc(method: "S/Backup", result: "text") @requiresScopes(scopes: [["staff"]])
  erase: String! @grpc(method: "S/Erase", result: "text")
}}

type Item implements Thing @context(name: "item")
  {lookups}
  {item_cache} {{
  id: ID!
  sku: String!
  shelf: Shelf!
  kind: Kind
  packed: JSON
  owner: Owner @reference(key: {{ id: "$this.owner_id" }})
{item_values}
  cost: String @external @private
  box: Box @external
  echo: String @grpc({echo}, request: {{ text: "$this.v{echoed}" }})
  quote: String @requires(fields: "cost") @grpc({echo}, request: {{ text: "$this.cost" }})
  freight: String @requires(fields: "box {{ weight }}") @grpc({echo}, request: {{ text: "$this.box.weight" }})
  deal(text: String @fromContext(field: "$item {{ {context} }}")): String @grpc({echo})
}}

type Owner implements Thing @key(fields: "id") @grpc(method: "S/FindOwners", request: {{ ids: ["$this.id"] }}, batch: BY_KEY)
  {owner_cache} {{
  id: ID!
  items: [Item] @reference(key: {{ id: "$this.item_ids" }})
{owner_values}
}}
"#,
            all = r#"method: "S/PutAll", result: "text""#,
        )
    }

    /// A connection, a template over a value of any role that may be shown, and perhaps a watch.
    fn recent_schema(&self, rng: &mut Rng) -> String {
        let call = pick(rng, &[r#""S/FindPages", result: "items", page: {}"#, r#""S/FindItems""#, r#""S/FindStream""#]);
        let cache = if self.is_watched { r#"@cache(ttl: "10m")"#.into() } else { self.cache("", rng) };
        let (index, watch) = (rng.usize(..VALUES), r#"@invalidatedBy(method: "S/Watch", key: { id: "$result.id" })"#);
        let label = match self.item[index] {
            Role::Private | Role::Sealed | Role::LeftOut => "\"{$this.id}\")".to_owned(),
            role => format!("\"({{$this.v{index}|raw}})\") {}", role.directive().unwrap()),
        };
        format!(
            r#"type PageInfo {{ hasNextPage: Boolean! endCursor: String }}
type ItemEdge {{ cursor: String! node: Item }}
type ItemConnection {{ edges: [ItemEdge!]! pageInfo: PageInfo! }}
extend type Query {{
  items(ids: [ID!]!, first: Int, after: String): ItemConnection @grpc(method: {call}) {cache}
}}
extend type Item {watch} {{ label: String @value(from: {label} }}"#,
            watch = if self.is_watched { watch } else { "" },
        )
    }

    fn values(&self, type_name: &str) -> String {
        let fields = self.roles(type_name).iter().enumerate();
        let lines: Vec<String> =
            fields.filter_map(|(index, role)| Some(format!("  v{index}: String {}", role.directive()?))).collect();
        lines.join("\n")
    }

    fn cache(&self, tags: &str, rng: &mut Rng) -> String {
        if rng.u8(..5) == 0 {
            return String::new();
        }
        let arguments = [
            format!("ttl: \"{}\"", if self.is_short_lived { "30ms" } else { "10m" }),
            if self.is_shared { maybe(rng, "scope: SHARED") } else { maybe(rng, "scope: CALLER") },
            maybe(rng, "staleWhileRevalidate: \"10m\""),
            maybe(rng, "staleIfError: \"10m\""),
            maybe(rng, "missingTtl: \"10m\""),
            if tags.is_empty() { String::new() } else { format!("tags: [{tags}]") },
        ];
        format!("@cache({})", arguments.join(" "))
    }
}

/// One key of `Item`, and its call.
fn lookup(key: Key, is_recent: bool, rng: &mut Rng) -> String {
    let (fields, one, many, value) = match key {
        Key::Id => ("id", "id", "ids", r#""$this.id""#),
        Key::Sku => ("sku", "sku", "skus", r#""$this.sku""#),
        Key::Shelf => {
            ("shelf { org slot }", "shelf", "shelves", r#"{ org: "$this.shelf.org", slot: "$this.shelf.slot" }"#)
        }
    };
    let batched = format!("request: {{ {many}: [{value}] }}, maxBatch: {}", pick(rng, &[2, 1000]));
    let codes = "codes: { NOT_FOUND: 404, INVALID_ARGUMENT: 400 }";
    let call = match rng.u8(..if is_recent { 8 } else { 4 }) {
        4 => format!(r#"method: "S/FindPages", result: "items", {batched}, batch: BY_KEY"#),
        5 => format!(r#"method: "S/FindStream", {batched}, batch: BY_KEY"#),
        6 => format!(
            r#"method: "S/FindOrFail", result: "attempts.item", {batched}, batch: BY_KEY,
            itemError: {{ code: "attempts.code", message: "attempts.reason", {codes} }}"#
        ),
        7 if key == Key::Id => format!(
            r#"method: "S/GetNamed", result: "item", request: {{ name: "items/{{$this.id|raw}}" }},
            metadata: [{{ name: "x-item", value: "$this.id" }}], error: {{ code: "code", message: "reason", {codes} }}"#
        ),
        0 => format!(r#"method: "S/GetItem", request: {{ {one}: {value} }}"#),
        1 => format!(r#"method: "S/FindItems", {batched}, batch: BY_KEY"#),
        2 => format!(r#"method: "S/GetItems", {batched}, batch: BY_KEY"#),
        _ => format!(r#"method: "S/GetItems", {batched}, batch: BY_POSITION"#),
    };
    format!(r#"@key(fields: "{fields}") @grpc(key: "{fields}", {call} {})"#, maybe(rng, r#"mask: "mask""#))
}
