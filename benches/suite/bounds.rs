//! How Outrigger behaves at its limits, and how its costs grow.

use std::time::{Duration, Instant};

use bytes::Bytes;
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::load::{Connection, Exchange, Script};
use crate::process::{self, Cores, OUTRIGGER, Process, SCHEMA};
use crate::scenario::{Operation, key};
use crate::{Result, median, oversized};

fn millis(since: Instant) -> f64 {
    since.elapsed().as_secs_f64() * 1e3
}

fn products(keys: std::ops::Range<usize>) -> Bytes {
    Operation::Products(0).body(&keys.map(key).collect::<Vec<_>>()).to_string().into()
}

pub async fn run() -> Result {
    Cores::Second.confine_this_process()?;
    let backend = Process::backend("127.0.0.1:0").await?;
    let backend = &backend.address;
    start_time(backend).await?;
    refusals(backend).await?;
    representations(backend).await?;
    subscriptions(backend).await?;
    cache_memory(backend).await?;
    plan_memory(backend).await?;
    redis_delay(backend).await?;
    check_time(backend)
}

async fn outrigger(backend: &str, schema: &str, settings: serde_json::Value) -> Result<Process> {
    Process::outrigger(process::project(backend, schema, settings)?, Cores::First).await
}

async fn start_time(backend: &str) -> Result {
    let mut times = Vec::new();
    for _ in 0..9 {
        let (folder, started) = (process::project(backend, SCHEMA, json!({}))?, Instant::now());
        let sidecar = Process::outrigger(folder, Cores::First).await?;
        Connection::open(&sidecar.address).await?.send("/graphql", products(0..1), None).await?;
        times.push(millis(started));
    }
    println!("From start to the first answer: {:.0} ms\n", median(times));
    Ok(())
}

async fn refusals(backend: &str) -> Result {
    let sidecar = outrigger(backend, oversized::SCHEMA, json!({})).await?;
    println!("| Request | Refused in (ms) |\n|---|--:|");
    for request in oversized::requests() {
        let mut times = Vec::new();
        for _ in 0..5 {
            let started = Instant::now();
            let reply = request.send(&sidecar.address).await?;
            times.push(millis(started));
            if !reply.contains(request.names) {
                return Err(format!("{} got {reply:.300}", request.name).into());
            }
        }
        println!("| {} | {:.1} |", request.name, median(times));
    }
    println!("\nMost resident memory during these: {:.0} MiB", sidecar.mebibytes("VmHWM")?);
    Ok(())
}

async fn representations(backend: &str) -> Result {
    let sidecar = outrigger(backend, SCHEMA, json!({})).await?;
    let mut micros = [Vec::new(), Vec::new()];
    for (index, count) in [1000, 10_000].into_iter().enumerate().cycle().take(14) {
        let request = products(0..count);
        let reply = Connection::open(&sidecar.address).await?.send("/graphql", request.clone(), None).await?;
        let exchanges = vec![Exchange::new(request, http::HeaderMap::new(), reply)];
        let script = Script { address: sidecar.address.clone(), is_http2: false, exchanges };
        let before = sidecar.cpu_micros()?;
        let requests = script.saturate(&mut script.connect(1).await?, Duration::from_millis(500)).await?;
        micros[index].push((sidecar.cpu_micros()? - before) / requests as f64);
    }
    let [few, many] = micros.map(median);
    println!(
        "10,000 representations cost {:.1} times what 1,000 do ({many:.0} and {few:.0} CPU microseconds)",
        many / few
    );
    Ok(())
}

async fn subscriptions(backend: &str) -> Result {
    let sidecar = outrigger(backend, SCHEMA, json!({})).await?;
    let (idle, mut streams) = (sidecar.mebibytes("VmRSS")?, Vec::new());
    for _ in 0..1000 {
        let mut stream = TcpStream::connect(&sidecar.address).await?;
        stream
            .write_all(b"GET /graphql?query=subscription{watch{name}} HTTP/1.1\r\naccept: text/event-stream\r\n\r\n")
            .await?;
        stream.read_u8().await?;
        streams.push(stream);
    }
    tokio::time::sleep(Duration::from_secs(1)).await;
    println!(
        "1,000 idle subscriptions, each on an SSE connection of its own: {:.0} MiB more",
        sidecar.mebibytes("VmRSS")? - idle
    );
    Ok(())
}

async fn cache_memory(backend: &str) -> Result {
    const MAX_SIZE: usize = 64;
    /// The encoded product alone. With its key, its tags and its place in moka, an entry is larger.
    const PAYLOAD: usize = 140;
    let schema = process::cached_schema().replace("ttl: \"1h\"", "ttl: \"1h\", tags: [\"name-{$this.name}\"]");
    let sidecar = outrigger(backend, &schema, json!({ "cache": { "max_size": format!("{MAX_SIZE}MiB") } })).await?;
    let (idle, mut connection, keys) =
        (sidecar.mebibytes("VmRSS")?, Connection::open(&sidecar.address).await?, (10 * MAX_SIZE) << 20);
    for start in (0..keys / PAYLOAD).step_by(500) {
        connection.send("/graphql", products(start..start + 500), None).await?;
    }
    let growth = sidecar.mebibytes("VmHWM")? - idle;
    println!(
        "Ten times a `max_size` of {MAX_SIZE} MiB, in distinct tagged keys: at most {growth:.0} MiB above idle, or {:.2} times",
        growth / MAX_SIZE as f64
    );
    Ok(())
}

async fn plan_memory(backend: &str) -> Result {
    let sidecar = outrigger(backend, SCHEMA, json!({})).await?;
    let (idle, mut connection) = (sidecar.mebibytes("VmRSS")?, Connection::open(&sidecar.address).await?);
    let aliases: String = (0..50).map(|number| format!("a{number}: upc ")).collect();
    for number in 0..10_000 {
        let query =
            format!("query Q{number} {{ _entities(representations: []) {{ ... on Product {{ {aliases} }} }} }}");
        connection.send("/graphql", json!({ "query": query }).to_string().into(), None).await?;
    }
    println!(
        "10,000 distinct operations, in a plan cache of 16 MiB: at most {:.0} MiB above idle",
        sidecar.mebibytes("VmHWM")? - idle
    );
    Ok(())
}

/// The time from an invalidation's start on one replica until a read on the other loads again.
async fn redis_delay(backend: &str) -> Result {
    let folder = tempfile::tempdir()?;
    let socket = folder.path().join("redis.sock").display().to_string();
    let mut redis = tokio::process::Command::new("redis-server");
    let _redis = redis
        .args(["--port", "0", "--save", "", "--unixsocket", &socket])
        .stdout(std::process::Stdio::null())
        .kill_on_drop(true)
        .spawn()?;
    let settings = json!({ "cache": { "redis": { "url": format!("unix://{socket}") } } });
    let schema = process::cached_schema();
    let (one, two) =
        (outrigger(backend, &schema, settings.clone()).await?, outrigger(backend, &schema, settings).await?);
    tokio::time::sleep(Duration::from_secs(1)).await;
    let (mut admin, mut reader, mut metrics) = (
        Connection::open(&one.admin_address).await?,
        Connection::open(&two.address).await?,
        Connection::open(&two.admin_address).await?,
    );
    let mut misses = async || -> Result<String> {
        reader.send("/graphql", products(0..1), None).await?;
        let text = String::from_utf8(metrics.get("/metrics").await?.into())?;
        Ok(text.lines().filter(|line| line.contains("result=\"miss\"")).collect())
    };
    let mut times = Vec::new();
    for _ in 0..200 {
        let (before, started) = (misses().await?, Instant::now());
        admin.send("/cache/invalidate", json!([{ "type": "Product" }]).to_string().into(), None).await?;
        while misses().await? == before && millis(started) < 5000.0 {}
        times.push(millis(started));
    }
    let most = times.iter().copied().fold(0.0, f64::max);
    println!(
        "An invalidation reaches another replica within {:.1} ms (median), and {most:.1} ms at most, the read that shows it included",
        median(times)
    );
    Ok(())
}

fn check_time(backend: &str) -> Result {
    for count in [1000, 10_000] {
        let types = (0..count).map(|number| {
            format!(
                "extend type Query {{ top{number}(keys: [String!]!): [P{number}!] @grpc(method: \"bench.Shop/ListTop\") }}
                type P{number} @key(fields: \"upc\") @grpc(method: \"bench.Shop/BatchGetProducts\", batch: BY_KEY) {{
                  upc: String! name: String! price: Int! weight: Int! @private
                  next: P{} @reference(key: {{ upc: \"$this.brand\" }})
                }}\n",
                (number + 1) % count
            )
        });
        let folder = process::project(backend, &types.collect::<String>(), json!({}))?;
        let time = |_| {
            let started = Instant::now();
            let checked = std::process::Command::new(OUTRIGGER).arg("check").current_dir(folder.path()).output()?;
            if checked.status.success() {
                Ok(millis(started))
            } else {
                Err(String::from_utf8_lossy(&checked.stderr).into())
            }
        };
        println!("`check` on {count} types: {:.0} ms", median((0..3).map(time).collect::<Result<_>>()?));
    }
    Ok(())
}
