//! Starts each subgraph as a scenario asks.

use serde_json::json;

use crate::Result;
use crate::logins::{self, Logins};
use crate::process::{self, Cores, Process};
use crate::scenario::{Lookup, Operation, Scenario, Setting};

pub const PEERS: [&str; 5] = ["floor", "Outrigger", "async-graphql", "Apollo Server", "Mesh"];

/// What all scenarios share.
pub struct Stage {
    pub backend: Process,
    pub logins: Logins,
    pub with_node: bool,
}

fn cores(scenario: &Scenario) -> Cores {
    if scenario.workers == 1 { Cores::First } else { Cores::Both }
}

impl Stage {
    /// Gives nothing if the peer has no way to run the scenario.
    pub async fn start(&self, peer: &str, scenario: &Scenario) -> Result<Option<Process>> {
        let (backend, key) = (self.backend.address.as_str(), serde_json::to_string(&self.logins.key)?);
        let node = async |file| {
            let script = format!("{}/tests/interop/peers/{file}", process::ROOT);
            Process::start("node", &[&script, backend], cores(scenario)).await
        };
        let Scenario { operation, lookup, setting, workers, .. } = *scenario;
        let suits_node = self.with_node && (lookup, setting, workers) == (Lookup::Batch, Setting::Plain, 1);
        Ok(Some(match peer {
            "Outrigger" => self.outrigger(scenario).await?,
            "floor" if setting.is_compared_with_plain() => {
                self.outrigger(&Scenario { setting: Setting::Plain, ..*scenario }).await?
            }
            "floor" | "async-graphql" => {
                Process::start(std::env::current_exe()?, &["peer", peer, scenario.name, backend, &key], cores(scenario))
                    .await?
            }
            "Apollo Server" if suits_node && operation != Operation::Connection => node("apollo.js").await?,
            "Mesh" if suits_node && matches!(operation, Operation::Products(_)) => node("mesh.js").await?,
            _ => return Ok(None),
        }))
    }

    async fn outrigger(&self, scenario: &Scenario) -> Result<Process> {
        let schema = match (scenario.setting, scenario.lookup) {
            (Setting::Production, _) => include_str!("orders.graphql").to_owned(),
            (Setting::Cached(_), _) => process::cached_schema(),
            (Setting::CacheMisses(ttl), _) => process::cached_schema().replace("1h", ttl),
            (_, Lookup::Batch) => process::SCHEMA.to_owned(),
            (_, Lookup::Shuffled) => process::SCHEMA.replace("BatchGetProducts", "BatchGetShuffled"),
            (_, Lookup::Single) => process::SCHEMA.replace("BatchGetProducts\", batch: BY_KEY", "GetProduct\""),
        };
        let backend = &self.backend.address;
        let main =
            json!({ "address": backend, "protos": [process::PROTO], "headers": { "forward": ["authorization"] } });
        let settings = match scenario.setting {
            Setting::Cached(size) => json!({ "cache": { "max_size": size } }),
            Setting::Production | Setting::LoginAndExporter => json!({
                "router": { "secret": logins::SECRET },
                "auth": { "jwks": "jwks.json", "issuer": logins::ISSUER, "audience": logins::AUDIENCE },
                "backends": { "main": main },
            }),
            _ => json!({}),
        };
        let folder = process::project(backend, &schema, settings)?;
        std::fs::write(folder.path().join("jwks.json"), json!({ "keys": [self.logins.key] }).to_string())?;
        // No trace is sampled, so the backend never hears from the exporter.
        let exporter = format!("OTEL_EXPORTER_OTLP_ENDPOINT=http://{backend}");
        let variables = if scenario.setting == Setting::LoginAndExporter { &[exporter.as_str()][..] } else { &[] };
        Process::outrigger_with(variables, folder, cores(scenario)).await
    }
}
