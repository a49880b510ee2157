//! Callers of every kind, and the random reads that they send.

use fastrand::Rng;
use serde_json::{Value, json};

use super::design::{Design, Key, Role, SECRET, pick};
use super::marker::Marker;
use super::world::KINDS;
use crate::support::pki::Signer;

const IDS: [&str; 6] = ["a", "b", "c", "d", "gone", "lost"];
/// What only the router may see is selected under an alias that begins so.
pub const FOR_THE_ROUTER: &str = "hidden_";

pub struct Asker<'a> {
    design: &'a Design,
    pub is_router: bool,
    pub is_staff: bool,
    pub tenant: &'static str,
    /// No other request has the same.
    pub request_id: String,
    pub headers: Vec<(&'static str, String)>,
    /// Whom the rate limit counts it as.
    pub subject: &'static str,
}

impl<'a> Asker<'a> {
    /// The router, on behalf of someone who may do everything.
    pub fn staff(design: &'a Design, signer: &Signer, request_id: String) -> Self {
        let mut asker = Self::anonymous(design, true, "red", request_id);
        asker.log_in(signer, json!({ "tenant": "red", "scope": "staff" }));
        asker
    }

    pub fn random(design: &'a Design, signer: &Signer, request_id: String, rng: &mut Rng) -> Self {
        let tenant = pick(rng, &["red", "red", "blue"]);
        let mut asker = Self::anonymous(design, rng.u8(..3) > 0, tenant, request_id);
        match rng.u8(..12) {
            0 => {}
            1 => asker.log_in(signer, json!({})),
            2..6 => asker.log_in(signer, json!({ "tenant": tenant })),
            _ => asker.log_in(signer, json!({ "tenant": tenant, "scope": "staff" })),
        }
        if rng.u8(..5) == 0 {
            asker.headers.push(("apollo-federation-include-trace", "ftv1".into()));
        }
        asker
    }

    fn anonymous(design: &'a Design, is_router: bool, tenant: &'static str, request_id: String) -> Self {
        let mut headers = vec![("x-tenant", tenant.to_owned()), ("x-request-id", request_id.clone())];
        if is_router {
            headers.push(("outrigger-router-secret", SECRET.to_owned()));
        }
        Self { design, is_router, is_staff: false, tenant, request_id, headers, subject: "address" }
    }

    fn log_in(&mut self, signer: &Signer, mut claims: Value) {
        if self.design.has_logins {
            (self.is_staff, self.subject) = (claims["scope"] == "staff", self.tenant);
            claims["sub"] = self.subject.into();
            self.headers.push(("authorization", signer.bearer(claims)));
        }
    }

    /// Whether a value of this role may reach the client who is behind this request.
    pub fn may_see(&self, role: Role) -> bool {
        match role {
            Role::Public => true,
            Role::Scoped if self.design.has_logins => self.is_staff,
            // The router guards these itself.
            Role::Scoped | Role::Policy | Role::Internal => self.is_router,
            Role::Private | Role::Sealed | Role::LeftOut => false,
        }
    }

    pub fn read(&self, rng: &mut Rng) -> Value {
        let (id, item, owner) = (pick(rng, &IDS), self.fields("Item", 2, rng), self.fields("Owner", 2, rng));
        let query = match rng.u8(..if self.is_router { 10 } else { 5 }) {
            0 => format!("{{ item(id: \"{id}\") {{ {item} }} }}"),
            1 => format!("{{ thing(id: \"{id}\") {{ {} }} }}", pick(rng, &["v0", "v1", "... on Thing { v0 v1 }"])),
            2 => format!("{{ search(id: \"{id}\") {{ ... on Item {{ {item} }} ... on Owner {{ {owner} }} }} }}"),
            3 if self.design.is_recent => format!(
                "{{ items(ids: [\"a\", \"{id}\", \"d\"], first: {}) {{ edges {{ cursor node {{ {item} }} }} }} }}",
                rng.u8(..4)
            ),
            3 | 4 => format!("{{ page(kind: {}) {{ stamp items {{ {item} }} }} }}", pick(rng, &KINDS)),
            _ => return self.entities(&item, rng),
        };
        json!({ "query": query })
    }

    fn entities(&self, fields: &str, rng: &mut Rng) -> Value {
        let private = Marker::new("Cost", "cost", "", "", 0).to_string();
        let forged = json!({
            "__typename": pick(rng, &["Box", "Other"]),
            self.design.published("weight"): Marker::new("Forged", "weight", "", "", 0).to_string(),
        });
        let has_context = self.design.item.contains(&Role::Private);
        let (field, given) = match rng.u8(..10) {
            0 => ("quote".to_owned(), json!({ self.design.published("cost"): private })),
            1 => ("freight".to_owned(), json!({ "box": forged })),
            2 if has_context => (format!("deal(text: \"{private}\")"), json!({})),
            _ => (String::new(), json!({})),
        };
        let (key, malformed) =
            (pick(rng, &self.design.keys), Marker::new("Input", "id", &self.request_id, "", 0).to_string());
        let representations = (0..rng.usize(1..7)).map(|_| {
            let id = if rng.u8(..20) == 0 { &malformed } else { pick(rng, &IDS) };
            let mut representation = given.clone();
            representation["__typename"] = "Item".into();
            match key {
                Key::Id => representation["id"] = id.into(),
                Key::Sku => representation["sku"] = format!("sku-{id}").into(),
                Key::Shelf => representation["shelf"] = json!({ "org": "org", "slot": id }),
            }
            representation
        });
        json!({
            "variables": { "r": representations.collect::<Value>() },
            "query": format!("query($r: [_Any!]!) {{ _entities(representations: $r) {{ ... on Item {{ {fields} {field} }} }} }}"),
        })
    }

    /// Mostly what the caller's schema has, so that few requests are refused as a whole.
    fn fields(&self, type_name: &str, depth: u8, rng: &mut Rng) -> String {
        let mut fields = vec!["id".to_owned()];
        for (index, &role) in self.design.roles(type_name).iter().enumerate() {
            let name = format!("v{index}");
            let is_tried = if self.may_see(role) || self.is_router { rng.bool() } else { rng.u8(..40) == 0 };
            match role {
                _ if !is_tried => {}
                Role::LeftOut => {}
                Role::Private | Role::Sealed if self.is_router => {
                    fields.push(format!("{FOR_THE_ROUTER}{name}: {}", self.design.published(&name)))
                }
                _ => fields.push(name),
            }
        }
        match (type_name, rng.u8(..8)) {
            ("Item", 0) => fields.push("echo".into()),
            ("Item", 1) => fields.push("packed".into()),
            ("Item", 4) if self.design.is_recent && (self.is_router || rng.u8(..4) == 0) => fields.push("label".into()),
            ("Item", 2 | 3) if depth > 0 => {
                fields.push(format!("owner {{ {} }}", self.fields("Owner", depth - 1, rng)))
            }
            ("Owner", 0..4) if depth > 0 => fields.push(format!("items {{ {} }}", self.fields("Item", depth - 1, rng))),
            _ => {}
        }
        fields.join(" ")
    }
}
