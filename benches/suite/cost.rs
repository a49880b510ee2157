//! What a request costs Outrigger and its peers. Their rounds take turns, so that noise hits all alike.

use std::time::Duration;

use bytes::Bytes;
use serde_json::{Value, json};

use crate::load::{self, CONNECTIONS, Connection, Script};
use crate::messages::{Keys, List, Product};
use crate::peers::Client;
use crate::process::{self, Cores, Process};
use crate::scenario::{self, Operation, Scenario};
use crate::{Result, median};

/// A shared machine changes speed from second to second, so rounds are short, and compared in pairs.
const ROUNDS: usize = 25;
const ROUND: Duration = Duration::from_millis(200);
const WARM_UP: Duration = Duration::from_millis(600);
const PEERS: [&str; 5] = ["floor", "Outrigger", "async-graphql", "Apollo Server", "Mesh"];

struct Contender {
    peer: &'static str,
    process: Process,
    script: Script,
    idle_memory: f64,
    micros: Vec<f64>,
}

/// Gives nothing if the peer has no way to run the scenario.
async fn start(peer: &str, scenario: &Scenario, backend: &str, with_node: bool) -> Result<Option<Process>> {
    let cores = if scenario.workers == 1 { Cores::First } else { Cores::Both };
    let own = async |name| {
        Process::start(std::env::current_exe()?, &["peer", name, backend, &scenario.workers.to_string()], cores).await
    };
    let node = async |file| {
        Process::start("node", &[&format!("{}/tests/interop/peers/{file}", process::ROOT), backend], cores).await
    };
    let is_plain = !scenario.is_cached && !scenario.is_traced;
    Ok(Some(match peer {
        "Outrigger" => {
            let schema = if scenario.is_cached { process::cached_schema() } else { process::SCHEMA.to_owned() };
            let settings = scenario.cache_size.map_or(json!({}), |size| json!({ "cache": { "max_size": size } }));
            Process::outrigger(process::project(backend, &schema, settings)?, cores).await?
        }
        // A trace is compared with the same request without one.
        "floor" if scenario.is_traced => {
            Process::outrigger(process::project(backend, process::SCHEMA, json!({}))?, cores).await?
        }
        "floor" => own(if scenario.is_cached { "cached-floor" } else { "floor" }).await?,
        "async-graphql" if is_plain => own("async-graphql").await?,
        "Apollo Server" if with_node && is_plain && scenario.workers == 1 => node("apollo.js").await?,
        "Mesh"
            if with_node
                && is_plain
                && scenario.workers == 1
                && matches!(scenario.operation, Operation::Products(_)) =>
        {
            node("mesh.js").await?
        }
        _ => return Ok(None),
    }))
}

/// Asks each question once. The first peer's answers are kept in `truth`, and the others' must equal them.
async fn rehearse(peer: &str, scenario: &Scenario, address: &str, truth: &mut Vec<Value>) -> Result<Script> {
    let header = (scenario.is_traced && peer == "Outrigger").then_some(("apollo-federation-include-trace", "ftv1"));
    let (mut connection, mut exchanges) = (Connection::open(address).await?, Vec::new());
    for number in 0..(scenario::KEYS / scenario.operation.keys(0).len()).min(500) {
        let keys = scenario.operation.keys(number);
        let request = Bytes::from(
            if peer == "Mesh" { Operation::mesh_body(&keys) } else { scenario.operation.body(&keys) }.to_string(),
        );
        let reply = connection.send("/graphql", request.clone(), header).await?;
        let json: Value = serde_json::from_slice(&reply)?;
        let data = if peer == "Mesh" { &json["data"]["batch"] } else { &json["data"] };
        truth.extend((truth.len() == number).then(|| data.clone()));
        if data.is_null()
            || *data != truth[number]
            || json.get("errors").is_some()
            || json["extensions"]["ftv1"].is_string() != header.is_some()
        {
            return Err(format!(
                "{peer} answers {:.300}, and the floor {:.300}",
                json.to_string(),
                truth[number].to_string()
            )
            .into());
        }
        let stable =
            if header.is_some() { String::from_utf8_lossy(&reply).find("\"ftv1\"").unwrap_or(0) } else { reply.len() };
        exchanges.push((request, reply.slice(..stable)));
    }
    Ok(Script { address: address.to_owned(), header, exchanges })
}

async fn measure(scenario: &Scenario, backend: &str, with_node: bool) -> Result<Vec<Contender>> {
    let (mut contenders, mut truth) = (Vec::new(), Vec::new());
    for peer in PEERS {
        let Some(process) = start(peer, scenario, backend, with_node).await? else { continue };
        let idle_memory = process.mebibytes("VmRSS")?;
        let script = rehearse(peer, scenario, &process.address, &mut truth).await?;
        // Long enough for a JIT compiler.
        let warm_up = if PEERS[3..].contains(&peer) { 8 * WARM_UP } else { WARM_UP };
        script.saturate(&mut script.connect(CONNECTIONS).await?, warm_up).await?;
        contenders.push(Contender { peer, process, script, idle_memory, micros: Vec::new() });
    }
    for _ in 0..ROUNDS {
        for contender in &mut contenders {
            let mut connections = contender.script.connect(CONNECTIONS).await?;
            let before = contender.process.cpu_micros()?;
            let requests = contender.script.saturate(&mut connections, ROUND).await?;
            contender.micros.push((contender.process.cpu_micros()? - before) / requests as f64);
        }
    }
    Ok(contenders)
}

pub async fn run(arguments: &[&str]) -> Result {
    Cores::Second.confine_this_process()?;
    let with_node = arguments.contains(&"node");
    let filters: Vec<_> = arguments.iter().filter(|&&argument| argument != "node").collect();
    let backend = Process::backend("127.0.0.1:0").await?;
    println!(
        "CPU microseconds per request, and in brackets the ratio to the floor\n\n| Scenario | {} |\n|---|{}",
        PEERS.join(" | "),
        "--:|".repeat(PEERS.len())
    );
    let mut details = String::new();
    for scenario in scenario::ALL.iter().filter(|scenario| filters.is_empty() || filters.contains(&&scenario.name)) {
        let contenders = measure(scenario, &backend.address, with_node).await?;
        let ratio =
            |micros: &[f64]| median(micros.iter().zip(&contenders[0].micros).map(|(own, floor)| own / floor).collect());
        let cells = PEERS.map(|peer| match contenders.iter().find(|contender| contender.peer == peer) {
            Some(Contender { micros, .. }) if peer == "floor" => format!("{:.0}", median(micros.clone())),
            Some(Contender { micros, .. }) => format!("{:.0} ({:.2})", median(micros.clone()), ratio(micros)),
            None => String::new(),
        });
        println!("| {} | {} |", scenario.name, cells.join(" | "));
        if filters.is_empty() && ["1 entity", "100 entities"].contains(&scenario.name) {
            details += &latency_and_memory(scenario, &contenders, &backend.address).await?;
        }
    }
    if !details.is_empty() {
        println!("\nMilliseconds added to a direct gRPC call at 100 requests a second, and resident MiB\n");
        println!("| Scenario | Subgraph | p50 | p99 | Idle | Most under load |\n|---|---|--:|--:|--:|--:|\n{details}");
    }
    Ok(())
}

async fn latency_and_memory(scenario: &Scenario, contenders: &[Contender], backend: &str) -> Result<String> {
    let client = Client::new(backend)?;
    let direct = async |number| {
        client
            .call::<_, List<Product>>("/bench.Shop/BatchGetProducts", Keys { keys: scenario.operation.keys(number) })
            .await
            .map(drop)
    };
    let direct = load::paced(async |number| Ok(direct(number).await?)).await?;
    let mut rows = String::new();
    for Contender { peer, process, script, idle_memory, .. } in contenders {
        let ([p50, p99], most) = (script.latencies().await?, process.mebibytes("VmHWM")?);
        rows += &format!(
            "| {} | {peer} | {:.2} | {:.2} | {idle_memory:.0} | {most:.0} |\n",
            scenario.name,
            p50 - direct[0],
            p99 - direct[1]
        );
    }
    Ok(rows)
}
