//! The model backend. Every value is a marker, it answers late with what it read early, and its errors repeat its input.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::{StreamExt, stream};
use serde_json::{Value, json};
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tonic::{Code, Status};

use super::design::{Design, Role, VALUES, pick};
use super::findings::Findings;
use super::marker::Marker;
use crate::support::{Answer, Backend, Call, Options, Project};

pub const ITEMS: [&str; 4] = ["a", "b", "c", "d"];
/// No item is of the last kind.
pub const KINDS: [&str; 3] = ["BOOK", "TOY", "RARE"];

pub fn kind_of(id: &str) -> &'static str {
    if id < "c" { "BOOK" } else { "TOY" }
}

pub struct World {
    design: Arc<Design>,
    findings: Arc<Findings>,
    /// Of each item by its id, and of each page by its kind.
    versions: HashMap<String, u64>,
    calls_by_request: HashMap<String, usize>,
    /// The requests that `Backup` has run for.
    backed_up: HashSet<String>,
    pub refuses_everyone: bool,
    /// Dropping them ends their streams.
    pub watchers: Vec<UnboundedSender<Answer>>,
    rng: fastrand::Rng,
}

impl World {
    pub async fn start(
        project: &Project,
        design: &Arc<Design>,
        findings: &Arc<Findings>,
        seed: u64,
    ) -> (Arc<Mutex<Self>>, Backend) {
        let world = Arc::new(Mutex::new(Self {
            design: design.clone(),
            findings: findings.clone(),
            versions: HashMap::new(),
            calls_by_request: HashMap::new(),
            backed_up: HashSet::new(),
            refuses_everyone: false,
            watchers: Vec::new(),
            rng: fastrand::Rng::with_seed(seed),
        }));
        let own = world.clone();
        let backend = Backend::with(project, Options::default(), move |call| {
            let mut world = own.lock().unwrap();
            let answer = match &*call.method {
                "Watch" => world.watch(),
                "FindStream" => world.answer(&call).map_or_else(Answer::Status, |reply| {
                    let items = reply["items"].as_array().unwrap().clone();
                    Answer::Stream(stream::iter(items).map(Answer::Json).boxed())
                }),
                _ => world.answer(&call).map_or_else(Answer::Status, Answer::Json),
            };
            let delay = Duration::from_millis(pick(&mut world.rng, &[0, 0, 2, 12]));
            async move {
                tokio::time::sleep(delay).await;
                answer
            }
        });
        (world.clone(), backend.await)
    }

    pub fn version(&self, id: &str) -> u64 {
        self.versions.get(id).copied().unwrap_or(0)
    }

    pub fn write(&mut self, id: &str) {
        *self.versions.entry(id.to_owned()).or_default() += 1;
    }

    /// A write that only the watches hear of.
    pub fn write_and_announce(&mut self, id: &str) {
        self.write(id);
        self.watchers.retain(|watcher| watcher.send(Answer::Json(json!({ "id": id }))).is_ok());
    }

    fn watch(&mut self) -> Answer {
        let (sender, mut receiver) = unbounded_channel();
        self.watchers.push(sender);
        Answer::Stream(stream::poll_fn(move |context| receiver.poll_recv(context)).boxed())
    }

    /// An item, or a failure whose text repeats the request.
    fn attempt(&mut self, id: &str, tenant: &str, request: &Value) -> Value {
        let code = pick(&mut self.rng, &[400, 500]);
        match self.item(id, tenant, &request["mask"]) {
            Some(item) if self.rng.u8(..20) > 0 => json!({ "item": item }),
            found => {
                json!({ "code": if found.is_some() { code } else { 404 }, "reason": format!("not for {request}") })
            }
        }
    }

    fn audit(&mut self, call: &Call, request_id: &str, tenant: &str) {
        let calls = self.calls_by_request.entry(request_id.to_owned()).or_default();
        *calls += 1;
        if *calls > self.design.backend_calls {
            self.findings.add("more calls than `limits.backend_calls`", format!("{calls} for {request_id}"));
        }
        if tenant.is_empty() {
            self.findings.add("a call without its claim", &call.method);
        }
        if Marker::all_in(&call.request.to_string()).iter().any(|marker| marker.kind == "Forged") {
            self.findings.add("a forged sealed value reaches the backend", &call.request);
        }
        if call.method == "Backup" {
            self.backed_up.insert(request_id.to_owned());
        } else if call.method == "Erase" && !self.backed_up.contains(request_id) {
            self.findings.add("a mutation runs after a denied one", request_id);
        }
    }

    fn answer(&mut self, call: &Call) -> Result<Value, Status> {
        let header = |name| call.metadata.get(name).map_or("", |value| value.to_str().unwrap());
        let (request, tenant) = (&call.request, header("x-tenant"));
        self.audit(call, header("x-request-id"), tenant);
        let is_read = call.method.starts_with("Get") || call.method.starts_with("Find");
        if self.refuses_everyone {
            return Err(Status::permission_denied(format!("no access to {request}")));
        } else if call.method == "Echo" || request.to_string().contains("mk~Input") {
            let code = pick(&mut self.rng, &[Code::InvalidArgument, Code::Internal]);
            return Err(Status::new(code, format!("cannot take {request}")));
        } else if is_read && self.rng.u8(..40) == 0 {
            return Err(Status::unavailable(format!("too busy for {request}")));
        }
        let ids = ids_in(request);
        let items: Vec<Value> = ids.iter().filter_map(|id| self.item(id, tenant, &request["mask"])).collect();
        let not_found = || Status::not_found(format!("nothing for {request}"));
        Ok(match &*call.method {
            "GetItem" => items.first().cloned().ok_or_else(not_found)?,
            "GetItems" if items.len() < ids.len() => return Err(not_found()),
            "GetItems" | "FindItems" | "FindStream" => json!({ "items": items }),
            "FindPages" => {
                let start: usize = request["page_token"].as_str().map_or(0, |token| token.parse().unwrap());
                let next = if start + 1 < items.len() { (start + 1).to_string() } else { String::new() };
                json!({ "items": Vec::from_iter(items.get(start)), "next_page_token": next })
            }
            "FindOrFail" => {
                json!({ "attempts": ids.iter().map(|id| self.attempt(id, tenant, request)).collect::<Value>() })
            }
            "GetNamed" => {
                assert_eq!(request["name"], format!("items/{}", header("x-item")));
                self.attempt(header("x-item"), tenant, request)
            }
            "FindOwners" => json!({ "owners": ids.iter().map(|id| self.owner(id, tenant)).collect::<Value>() }),
            "GetThing" if items.is_empty() => json!({ "owner": self.owner(&ids[0], tenant) }),
            "GetThing" => json!({ "item": items[0] }),
            "Search" => {
                let things = items.iter().map(|item| json!({ "item": item }));
                json!({ "things": things.chain([json!({ "owner": self.owner("o", tenant) })]).collect::<Value>() })
            }
            "GetPage" => self.page(request["kind"].as_str().unwrap().trim_start_matches("KIND_"), tenant),
            mutation => self.mutate(mutation, request, tenant),
        })
    }

    fn mutate(&mut self, method: &str, request: &Value, tenant: &str) -> Value {
        match (method, request["id"].as_str()) {
            ("Put", Some(id)) => {
                self.write(id);
                self.write(kind_of(id));
                return self.item(id, tenant, &Value::Null).unwrap();
            }
            ("PutFirst", _) => self.write(request["changes"][0]["id"].as_str().unwrap()),
            ("PutAll", _) => ITEMS.iter().chain(&KINDS).for_each(|id| self.write(id)),
            _ => {}
        }
        json!({ "text": "done" })
    }

    fn values(&self, kind: &str, id: &str, tenant: &str) -> Value {
        let value = |index| {
            let field = format!("v{index}");
            (field.clone(), Marker::new(kind, &field, id, tenant, self.version(id)).to_string())
        };
        (0..VALUES).map(value).chain([("id".to_owned(), id.to_owned())]).collect()
    }

    fn item(&self, id: &str, tenant: &str, mask: &Value) -> Option<Value> {
        if !ITEMS.contains(&id) {
            return None;
        }
        let mut item = self.values("Item", id, tenant);
        // `JSON` promises to leave out private and sealed fields. For other hidden ones, `check` only warns.
        let mut packed = json!({ "@type": "type.googleapis.com/Item" });
        for (index, role) in self.design.item.iter().enumerate() {
            if matches!(role, Role::Public | Role::Private | Role::Sealed) {
                packed[format!("v{index}")] = item[format!("v{index}")].clone();
            }
        }
        item["packed"] = packed;
        item["sku"] = format!("sku-{id}").into();
        item["shelf"] = json!({ "org": "org", "slot": id });
        item["kind"] = format!("KIND_{}", kind_of(id)).into();
        item["ownerId"] = "o".into();
        if let Some(mask) = mask.as_str() {
            item.as_object_mut().unwrap().retain(|name, _| mask.split(',').any(|path| path == name));
        }
        Some(item)
    }

    fn owner(&self, id: &str, tenant: &str) -> Value {
        let mut owner = self.values("Owner", id, tenant);
        owner["item_ids"] = json!(["a", "gone", "c"]);
        owner
    }

    fn page(&self, kind: &str, tenant: &str) -> Value {
        let ids: Vec<&str> = ITEMS.into_iter().filter(|id| kind_of(id) == kind).collect();
        json!({
            "stamp": Marker::new("Page", "stamp", kind, tenant, self.version(kind)).to_string(),
            "items": ids.iter().filter_map(|id| self.item(id, tenant, &Value::Null)).collect::<Value>(),
            "item_ids": ids,
        })
    }
}

/// The ids that a request names, by whichever key.
fn ids_in(request: &Value) -> Vec<String> {
    let lists = ["ids", "skus", "shelves"].into_iter().filter_map(|name| request[name].as_array()).flatten();
    let keys = lists.chain(["id", "sku", "shelf"].map(|name| &request[name]));
    let ids = keys.filter_map(|key| key.as_str().or(key["slot"].as_str()));
    ids.map(|id| id.trim_start_matches("sku-").to_owned()).collect()
}
