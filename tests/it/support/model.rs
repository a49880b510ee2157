use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::join_all;
use serde_json::{Value, json};

use super::{Answer, Backend, Options, Project, Sidecar, items};

/// A store in which each item has a version, which `Put` raises. It answers late, with what it read early.
#[derive(Default)]
pub struct Model {
    versions: Mutex<HashMap<String, u64>>,
    /// The versions whose invalidation has been acknowledged.
    acknowledged: Mutex<HashMap<String, u64>>,
}

impl Model {
    pub async fn backend(self: &Arc<Self>, project: &Project) -> Backend {
        let (model, rng) = (self.clone(), Mutex::new(fastrand::Rng::with_seed(7)));
        Backend::with(project, Options::default(), move |call| {
            let tenant = call.metadata.get("x-tenant").map_or("", |tenant| tenant.to_str().unwrap());
            let item = |id: &Value| json!({ "id": id, "name": tenant, "cost": model.versions.lock().unwrap().get(id.as_str().unwrap()).unwrap_or(&0) });
            let answer = match call.request["ids"].as_array() {
                Some(ids) => json!({ "items": ids.iter().map(item).collect::<Value>() }),
                None => json!({ "cost": model.write(call.request["id"].as_str().unwrap()) }),
            };
            let delay = Duration::from_millis([0, 0, 2, 15][rng.lock().unwrap().usize(..4)]);
            async move {
                tokio::time::sleep(delay).await;
                Answer::Json(answer)
            }
        })
        .await
    }

    pub fn write(&self, id: &str) -> u64 {
        *self.versions.lock().unwrap().entry(id.to_owned()).and_modify(|version| *version += 1).or_insert(1)
    }

    /// One client's random reads, mutations and invalidations.
    pub async fn act(&self, sidecar: &Sidecar, seed: u64, steps: usize) {
        let mut rng = fastrand::Rng::with_seed(seed);
        for _ in 0..steps {
            let ids = [(); 2].map(|()| ["a", "b", "c", "d", "e"][rng.usize(..5)]);
            let (id, tenant) = (ids[0], ["red", "blue", "green"][rng.usize(..3)]);
            let version = match rng.u8(..20) {
                0 => sidecar.query(&format!("mutation {{ put(id: \"{id}\") {{ cost }} }}")).await.data()["put"]["cost"]
                    .as_u64()
                    .unwrap(),
                1 => {
                    let (version, key) = (self.write(id), json!({ "id": id }));
                    let item =
                        if rng.bool() { json!({ "type": "Item" }) } else { json!({ "type": "Item", "key": key }) };
                    assert!(sidecar.invalidate(json!([item])).await.status / 100 == 2);
                    version
                }
                _ => {
                    let floors = ids.map(|id| self.acknowledged.lock().unwrap().get(id).copied().unwrap_or(0));
                    let reply = sidecar.post(items(&ids, "name cost"), &[("x-tenant", tenant)]).await;
                    for (item, floor) in reply.data()["_entities"].as_array().unwrap().iter().zip(floors) {
                        assert!(
                            item["name"] == tenant && item["cost"].as_u64().unwrap() >= floor,
                            "{tenant} read {item} after version {floor}"
                        );
                    }
                    continue;
                }
            };
            let mut acknowledged = self.acknowledged.lock().unwrap();
            let floor = acknowledged.entry(id.to_owned()).or_default();
            *floor = version.max(*floor);
        }
    }

    pub async fn is_current(&self, sidecar: &Sidecar) -> bool {
        let versions = self.versions.lock().unwrap().clone();
        let reads = versions.iter().flat_map(|pair| ["red", "blue", "green"].map(|tenant| (pair, tenant))).map(
            async |((id, version), tenant)| {
                sidecar.post(items(&[id], "cost"), &[("x-tenant", tenant)]).await.data()["_entities"][0]["cost"]
                    == *version
            },
        );
        join_all(reads).await.into_iter().all(|is_current| is_current)
    }
}
