//! What a request costs Outrigger and its peers. Their rounds take turns, so that noise hits all alike.

use std::time::Duration;

use bytes::Bytes;
use http::HeaderMap;
use serde_json::Value;

use crate::contenders::{PEERS, Stage};
use crate::load::{self, CONNECTIONS, Exchange, FRESH, Script};
use crate::logins::Logins;
use crate::messages::{Keys, List, Product};
use crate::peers::Client;
use crate::process::{Cores, Process};
use crate::scenario::{self, Lookup, Operation, Scenario, Setting};
use crate::{Result, median};

/// A shared machine changes speed from second to second, so rounds are short, and compared in pairs.
const ROUNDS: usize = 25;
const ROUND: Duration = Duration::from_millis(200);
const WARM_UP: Duration = Duration::from_millis(600);

struct Contender {
    peer: &'static str,
    process: Process,
    script: Script,
    idle_memory: f64,
    micros: Vec<f64>,
}

fn headers(stage: &Stage, peer: &str, setting: Setting, number: usize) -> Result<HeaderMap> {
    match (setting, peer) {
        (Setting::Production, _) | (Setting::LoginAndExporter, "Outrigger") => stage.logins.headers(number),
        (Setting::Ftv1, "Outrigger") => {
            Ok(HeaderMap::from_iter([("apollo-federation-include-trace".try_into()?, "ftv1".try_into()?)]))
        }
        _ => Ok(HeaderMap::new()),
    }
}

/// Each subgraph has cursors of its own.
fn blank_cursors(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(blank_cursors),
        Value::Object(members) => {
            for (name, value) in members {
                if value.is_string() && (name == "cursor" || name == "endCursor") {
                    *value = "".into();
                }
                blank_cursors(value);
            }
        }
        _ => {}
    }
}

/// Asks each question once. The first peer's answers are kept in `truth`, and the others' must equal them.
async fn rehearse(
    stage: &Stage,
    peer: &str,
    scenario: &Scenario,
    address: &str,
    truth: &mut Vec<Value>,
) -> Result<Script> {
    let Scenario { operation, setting, .. } = *scenario;
    let mut script =
        Script { address: address.to_owned(), is_http2: setting == Setting::Production, exchanges: Vec::new() };
    let mut connection = script.connect(1).await?.remove(0);
    for number in 0..(scenario::KEYS / operation.keys(0).len()).min(500) {
        let (keys, headers) = (operation.keys(number), headers(stage, peer, setting, number)?);
        let request = if peer == "Mesh" { Operation::mesh_body(&keys) } else { operation.body(&keys) }.to_string();
        // An operation's name cannot hold the mark.
        let sent = Bytes::from(request.replace(&format!("Q{FRESH}"), "Q"));
        let reply = connection.send("/graphql", sent, Some(&headers)).await?;
        let json: Value = serde_json::from_slice(&reply)?;
        let mut data = if peer == "Mesh" { json["data"]["batch"].clone() } else { json["data"].clone() };
        blank_cursors(&mut data);
        truth.extend((truth.len() == number).then(|| data.clone()));
        let is_traced = setting == Setting::Ftv1 && peer == "Outrigger";
        if data.is_null()
            || data != truth[number]
            || json.get("errors").is_some()
            || json["extensions"]["ftv1"].is_string() != is_traced
        {
            let (own, right) = (json.to_string(), truth[number].to_string());
            return Err(format!("{peer} answers {own:.300}, and the floor {right:.300}").into());
        }
        let stable = String::from_utf8_lossy(&reply).find("\"ftv1\"").unwrap_or(reply.len());
        script.exchanges.push(Exchange::new(request.into(), headers, reply.slice(..stable)));
    }
    Ok(script)
}

async fn measure(stage: &Stage, scenario: &Scenario) -> Result<Vec<Contender>> {
    let (mut contenders, mut truth) = (Vec::new(), Vec::new());
    for peer in PEERS {
        let Some(process) = stage.start(peer, scenario).await? else { continue };
        let idle_memory = process.mebibytes("VmRSS")?;
        let script = rehearse(stage, peer, scenario, &process.address, &mut truth).await?;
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
    let names = arguments.iter().filter(|&&argument| argument != "node");
    let chosen: Vec<&Scenario> = names.map(|name| scenario::named(name)).collect::<Result<_>>()?;
    let scenarios = if chosen.is_empty() { scenario::ALL.iter().collect() } else { chosen.clone() };
    let stage = Stage { backend: Process::backend("127.0.0.1:0").await?, logins: Logins::new()?, with_node };
    println!(
        "CPU microseconds per request, and in brackets the ratio to the floor\n\n| Scenario | {} |\n|---|{}",
        PEERS.join(" | "),
        "--:|".repeat(PEERS.len())
    );
    let mut details = String::new();
    for scenario in scenarios {
        let contenders = measure(&stage, scenario).await?;
        let ratio =
            |micros: &[f64]| median(micros.iter().zip(&contenders[0].micros).map(|(own, floor)| own / floor).collect());
        let cells = PEERS.map(|peer| match contenders.iter().find(|contender| contender.peer == peer) {
            Some(Contender { micros, .. }) if peer == "floor" => format!("{:.0}", median(micros.clone())),
            Some(Contender { micros, .. }) => format!("{:.0} ({:.2})", median(micros.clone()), ratio(micros)),
            None => String::new(),
        });
        println!("| {} | {} |", scenario.name, cells.join(" | "));
        if chosen.is_empty() && ["1 entity", "100 entities"].contains(&scenario.name) {
            details += &latency_and_memory(scenario, &contenders, &stage.backend.address).await?;
        }
    }
    if !details.is_empty() {
        println!("\nMilliseconds added to a direct gRPC call at 100 requests a second, and resident MiB\n");
        println!("| Scenario | Subgraph | p50 | p99 | Idle | Most under load |\n|---|---|--:|--:|--:|--:|\n{details}");
    }
    Ok(())
}

async fn latency_and_memory(scenario: &Scenario, contenders: &[Contender], backend: &str) -> Result<String> {
    let client = Client::new(backend, Lookup::Batch)?;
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
