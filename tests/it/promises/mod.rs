//! Generates whole projects from seeds, and holds each to the promises of `docs/access.md` and `docs/caching.md`
//! under concurrent reads, writes and reloads.
//!
//! | Variable | Meaning |
//! |---|---|
//! | `PROMISES_SEED` | The first seed. It decides the project and each caller's requests, but not their timing. |
//! | `PROMISES_SECONDS` | Go on to further seeds for this long. |
//! | `OUTRIGGER_UNDER_TEST` | Another binary, such as an earlier release's. |

mod asker;
mod design;
mod findings;
mod judge;
mod marker;
mod world;

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use fastrand::Rng;
use futures_util::future::join_all;
use serde_json::{Value, json};

use crate::support::pki::Signer;
use crate::support::{Project, Reply, Sidecar, path};
use asker::Asker;
use design::{Design, pick};
use findings::Findings;
use judge::{Floors, Judge};
use marker::Marker;
use world::{ITEMS, KINDS, World, kind_of};

const PROJECTS: u64 = 10;
const CALLERS: u64 = 6;
const STEPS: usize = 40;

/// One project at work.
struct Trial<'a> {
    design: &'a Design,
    findings: &'a Findings,
    signer: &'a Signer,
    sidecar: &'a Sidecar,
    world: &'a Mutex<World>,
    floors: Mutex<Floors>,
    /// How many requests of each direct caller the rate limit has let through.
    admitted: Mutex<HashMap<&'static str, usize>>,
}

impl Trial<'_> {
    async fn send(&self, asker: &Asker<'_>, request: Value) -> Reply {
        let floors = self.floors.lock().unwrap().clone();
        let headers: Vec<_> = asker.headers.iter().map(|(name, value)| (*name, value.as_str())).collect();
        let reply = self.sidecar.post(request.clone(), &headers).await;
        Judge { design: self.design, findings: self.findings }.reply(asker, &request, &reply, &floors);
        if !asker.is_router && reply.status != 429 {
            let mut admitted = self.admitted.lock().unwrap();
            let count = admitted.entry(asker.subject).or_default();
            *count += 1;
            if *count > self.design.allowance {
                self.findings.add("more requests than `rate_limit`", format!("{count} of {}", asker.subject));
            }
        }
        reply
    }

    /// One caller's requests. Gives how many markers it was shown.
    async fn act(&self, mut rng: Rng, caller: u64) -> usize {
        let mut shown = 0;
        for step in 0..STEPS {
            let request_id = format!("r{caller}.{step}");
            let asker = Asker::random(self.design, self.signer, request_id.clone(), &mut rng);
            match rng.u8(..30) {
                0..4 => self.write(&Asker::staff(self.design, self.signer, request_id), &mut rng).await,
                5 if rng.u8(..4) == 0 => self.world.lock().unwrap().watchers.clear(),
                4 => _ = self.send(&asker, json!({ "query": "mutation { backup erase }" })).await,
                _ => {
                    shown +=
                        Marker::all_in(&self.send(&asker, asker.read(&mut rng)).await.json["data"].to_string()).len()
                }
            }
        }
        shown
    }

    /// Changes the world, has that invalidated in one of the ways that there are, and raises the floors.
    async fn write(&self, asker: &Asker<'_>, rng: &mut Rng) {
        let (id, way) = (pick(rng, &ITEMS), rng.u8(..5));
        let everything = [&ITEMS[..], &KINDS].concat();
        let (cause, changed) = match way {
            0 => ("a key and an enum's tag", vec![id, kind_of(id)]),
            1 => ("a key from a list with a gap", vec![id]),
            2 => ("a mutation of its type", everything),
            3 => ("the admin route's key", vec![id]),
            _ => ("the admin route's type", everything),
        };
        // Other writers can only raise these further.
        let floors: Vec<_> = changed.iter().map(|&id| (id, self.world.lock().unwrap().version(id) + 1)).collect();
        let mutate = async |field: &str| self.send(asker, json!({ "query": format!("mutation {{ {field} }}") })).await;
        let invalidate = async |item: Value| {
            changed.iter().for_each(|id| self.world.lock().unwrap().write(id));
            self.sidecar.invalidate(json!([item])).await
        };
        let reply = match way {
            0 => mutate(&format!("put(id: \"{id}\") {{ id }}")).await,
            1 => mutate(&format!("putFirst(changes: [{{ id: \"{id}\" }}, {{ note: \"n\" }}])")).await,
            2 => mutate("putAll").await,
            3 => invalidate(json!({ "type": "Item", "key": { "id": id } })).await,
            _ => invalidate(json!({ "type": "Item" })).await,
        };
        assert!(reply.status == 200 && reply.json.get("errors").is_none(), "{}", reply.text());
        let mut known = self.floors.lock().unwrap();
        for (id, floor) in floors {
            let known = known.entry(id).or_insert((floor, cause));
            *known = (floor, cause).max(*known);
        }
    }

    /// A write past the sidecar shows soon, whether the watch is open at that moment or not.
    async fn announce(&self) {
        let read = async |attempt: usize| {
            let asker = Asker::staff(self.design, self.signer, format!("watched.{attempt}"));
            let query = "{ items(ids: [\"a\"]) { edges { node { v0 } } } }";
            Marker::all_in(&self.send(&asker, json!({ "query": query })).await.json["data"].to_string())
        };
        read(0).await;
        self.world.lock().unwrap().write_and_announce("a");
        let version = self.world.lock().unwrap().version("a");
        for attempt in 1..200 {
            if read(attempt).await.iter().any(|marker| marker.version == version) {
                return;
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        self.findings.add("a stale value after its event", "items(ids: [\"a\"])");
    }

    /// Once the backend refuses everyone, no stale entry may outlive its next load.
    async fn refuse(&self) {
        let read = async |attempt: usize| {
            let asker = Asker::staff(self.design, self.signer, format!("last.{attempt}"));
            self.send(&asker, json!({ "query": "{ item(id: \"a\") { v0 } }" })).await
        };
        read(0).await;
        self.world.lock().unwrap().refuses_everyone = true;
        for attempt in 1..200 {
            if read(attempt).await.code() == "PERMISSION_DENIED" {
                return;
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        self.findings.add("a stale value after a refusal", "item(id: \"a\")");
    }
}

/// Gives the findings, and how many markers callers were shown.
async fn try_project(seed: u64, is_recent: bool) -> (BTreeMap<String, String>, usize) {
    let mut rng = Rng::with_seed(seed);
    let (design, findings) = (Arc::new(Design::random(&mut rng, is_recent)), Arc::<Findings>::default());
    let (project, signer) = (Project::copy_of(&path("tests/fixtures/promises")), Signer::new("key"));
    let schema = design.schema(&mut rng);
    project.write("schema.graphql", &schema);
    project.write("jwks.json", Signer::key_set(&[&signer]));
    let (world, backend) = World::start(&project, &design, &findings, seed).await;
    let sidecar = project.serve(&backend.address, design.config(&mut rng)).await;
    let trial = Trial {
        design: &design,
        findings: &findings,
        signer: &signer,
        sidecar: &sidecar,
        world: &world,
        floors: Mutex::default(),
        admitted: Mutex::default(),
    };
    let callers = join_all((0..CALLERS).map(|caller| trial.act(rng.fork(), caller)).collect::<Vec<_>>());
    let reloads = async {
        for _ in 0..2 {
            tokio::time::sleep(Duration::from_millis(rng.u64(20..200))).await;
            project.configure(&backend.address, design.config(&mut rng));
            sidecar.reload().await;
        }
    };
    let (shown, ()) = tokio::join!(callers, reloads);
    if design.is_watched {
        trial.announce().await;
    }
    if design.is_short_lived {
        trial.refuse().await;
    }
    Judge { design: &design, findings: &findings }.log(&sidecar.log());
    let found = findings.take().into_iter().map(|(kind, example)| (kind, format!("seed {seed}: {example}\n{schema}")));
    (found.collect(), shown.iter().sum())
}

#[tokio::test]
async fn generated_projects_keep_every_promise() {
    let setting = |name| std::env::var(name).map_or(0, |text| text.parse::<u64>().unwrap());
    let (first, until) = (setting("PROMISES_SEED"), Instant::now() + Duration::from_secs(setting("PROMISES_SECONDS")));
    let (mut broken, mut shown, mut projects) = (BTreeMap::new(), 0, 0);
    let is_recent = Project::empty().run(&["config-schema"]).await.ok().contains("private_names");
    while projects < PROJECTS || Instant::now() < until {
        let (found, count) = try_project(first + projects, is_recent).await;
        broken = found.into_iter().chain(broken).collect();
        (shown, projects) = (shown + count, projects + 1);
    }
    println!("{projects} projects showed their callers {shown} values");
    let examples: Vec<String> = broken.iter().map(|(kind, example)| format!("{kind}, with {example}")).collect();
    assert!(broken.is_empty(), "{}\nBroken: {:#?}", examples.join("\n"), broken.keys());
    assert!(shown as u64 > 200 * projects, "too few requests were answered to show anything");
}
