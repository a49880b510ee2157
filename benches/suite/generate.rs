//! For each public API of the tests' corpus: the time of `new` and `generate`, and what serving it takes.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use bytes::Bytes;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::load::{CONNECTIONS, Connection, Exchange, Script};
use crate::process::{Cores, OUTRIGGER, Process};
use crate::{Result, median};

const LABELS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/interop/fixtures/corpus.yaml");
const VARIABLES: [&str; 2] =
    ["OUTRIGGER_LISTEN=127.0.0.1:0", "SEALING_KEYS=BwcHBwcHBwcHBwcHBwcHBwcHBwcHBwcHBwcHBwcHBwc="];

#[derive(serde::Deserialize)]
struct Api {
    protos: String,
}

fn seconds(command: &mut Command) -> Result<f64> {
    let time = |_| {
        let (started, output) = (Instant::now(), command.output()?);
        if output.status.success() {
            Ok(started.elapsed().as_secs_f64())
        } else {
            Err(String::from_utf8_lossy(&output.stderr).into())
        }
    };
    Ok(median((0..5).map(time).collect::<Result<_>>()?))
}

fn body(query: &str) -> Bytes {
    json!({ "query": query }).to_string().into()
}

/// A query for each root field that needs no argument. The backend answers each with an empty message.
async fn script(connection: &mut Connection, address: &str) -> Result<Script> {
    let fields = body("{ __schema { queryType { fields { name args { type { kind } } } } } }");
    let schema: Value = serde_json::from_slice(&connection.send("/graphql", fields, None).await?)?;
    let mut exchanges = Vec::new();
    for field in schema["data"]["__schema"]["queryType"]["fields"].as_array().ok_or("no introspection")? {
        if !field["args"].to_string().contains("NON_NULL") {
            let request = body(&format!("{{ {} {{ __typename }} }}", field["name"].as_str().unwrap_or_default()));
            let reply = connection.send("/graphql", request.clone(), None).await?;
            exchanges.push(Exchange::new(request, http::HeaderMap::new(), reply));
        }
    }
    Ok(Script { address: address.to_owned(), is_http2: false, exchanges })
}

/// The milliseconds to its first answer, and its resident MiB then and under load.
async fn serving(folder: TempDir) -> Result<[f64; 3]> {
    let started = Instant::now();
    let sidecar = Process::outrigger_with(&VARIABLES, folder, Cores::First).await?;
    let mut connection = Connection::open(&sidecar.address).await?;
    connection.send("/graphql", body("{ __typename }"), None).await?;
    let ready = started.elapsed().as_secs_f64() * 1e3;
    let idle = sidecar.mebibytes("VmRSS")?;
    let script = script(&mut connection, &sidecar.address).await?;
    script.saturate(&mut script.connect(CONNECTIONS).await?, Duration::from_secs(1)).await?;
    Ok([ready, idle, sidecar.mebibytes("VmHWM")?])
}

pub async fn run() -> Result {
    let backend = Process::backend("127.0.0.1:0").await?;
    println!("| API | `new` (s) | `generate` (s) | Ready (ms) | Idle (MiB) | Most (MiB) |\n|---|--:|--:|--:|--:|--:|");
    for (name, api) in serde_saphyr::from_str::<BTreeMap<String, Api>>(&std::fs::read_to_string(LABELS)?)? {
        let (folder, protos) =
            (tempfile::tempdir()?, Path::new(OUTRIGGER).with_file_name("../corpus").join(&name).join(api.protos));
        let arguments = ["new", ".", "--force", "--backend", &backend.address, "--proto"];
        let new = seconds(Command::new(OUTRIGGER).args(arguments).arg(protos).current_dir(&folder))?;
        let generate = seconds(Command::new(OUTRIGGER).arg("generate").current_dir(&folder))?;
        let [ready, idle, most] = serving(folder).await?;
        println!("| {name} | {new:.2} | {generate:.2} | {ready:.0} | {idle:.0} | {most:.0} |");
    }
    Ok(())
}
