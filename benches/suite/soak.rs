//! Queries and mutations go through nginx to three replicas, which are frozen, killed and drained in turn.
//!
//! It fails on a wrong answer, on a mutation that runs twice, and on a call to a replica that is known to be sick.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::ops::Range;
use std::time::{Duration, SystemTime};

use futures_util::future::try_join_all;
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::load::Connection;
use crate::messages::Product;
use crate::nginx::Nginx;
use crate::process::{self, Cores, Process};
use crate::scenario::Operation;
use crate::{Result, backend};

const REPLICAS: usize = 3;
const CLIENTS: usize = 32;
/// Between two requests of one client.
const PAUSE: Duration = Duration::from_millis(20);
const SICK: Duration = Duration::from_secs(4);
const WELL: Duration = Duration::from_secs(2);
/// A call that was on its way when its replica was passed over reaches nginx within so many seconds.
const IN_TRANSIT: f64 = 0.1;
/// Each with the signal that causes it.
const FAULTS: [(&str, &str); 3] = [("frozen", "STOP"), ("killed", "KILL"), ("drained", "TERM")];

fn now() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64()
}

#[derive(Clone, Copy, Default)]
struct Count {
    sent: usize,
    failed: usize,
}

/// What came of one kind of fault.
#[derive(Default)]
struct Tally {
    queries: Count,
    mutations: Count,
    /// Each time's seconds until the sidecar noticed.
    delays: Vec<f64>,
}

#[derive(Default)]
struct Soak {
    /// An index of `FAULTS`. Requests count towards the latest.
    fault: Cell<usize>,
    tallies: RefCell<[Tally; FAULTS.len()]>,
    /// The ids of the mutations that were answered as done.
    confirmed: RefCell<Vec<String>>,
    is_over: Cell<bool>,
}

impl Soak {
    /// Every other request is a mutation, with an id of its own.
    async fn client(&self, address: &str, client: usize) -> Result {
        let mut connection = Connection::open(address).await?;
        for number in (0_usize..).take_while(|_| !self.is_over.get()) {
            let (operation, keys) = match number % 2 {
                0 => (Operation::Products(10), Operation::Products(10).keys(number + client)),
                _ => (Operation::Mutation, vec![format!("m{client}-{number}")]),
            };
            let reply = connection.send("/graphql", operation.body(&keys).to_string().into(), None).await?;
            let is_done = is_done(&serde_json::from_slice(&reply)?, operation, &keys)?;
            self.count(operation, keys, is_done);
            sleep(PAUSE).await;
        }
        Ok(())
    }

    fn count(&self, operation: Operation, keys: Vec<String>, is_done: bool) {
        let tally = &mut self.tallies.borrow_mut()[self.fault.get()];
        let count = if operation == Operation::Mutation { &mut tally.mutations } else { &mut tally.queries };
        *count = Count { sent: count.sent + 1, failed: count.failed + usize::from(!is_done) };
        if is_done && operation == Operation::Mutation {
            self.confirmed.borrow_mut().extend(keys);
        }
    }
}

/// Gives `false` for a request that says that it has failed, and an error for a wrong answer.
fn is_done(reply: &Value, operation: Operation, keys: &[String]) -> Result<bool> {
    let products: Vec<_> = keys.iter().map(|upc| backend::product(upc)).collect();
    let (right, failed) = match operation {
        Operation::Mutation => {
            (json!({ "setPrice": Product { price: 5, ..products[0].clone() } }), json!({ "setPrice": null }))
        }
        _ => (json!({ "_entities": products }), json!({ "_entities": vec![Value::Null; keys.len()] })),
    };
    match reply["errors"].as_array() {
        None if reply["data"] == right => Ok(true),
        Some(errors) if errors.len() == keys.len() && reply["data"] == failed => Ok(false),
        _ => Err(format!("a wrong answer: {:.500}", reply.to_string()).into()),
    }
}

/// When the sidecar first said `what` of `socket`, after `since`.
async fn said(sidecar: &Process, what: &str, socket: &str, since: f64) -> Result<f64> {
    while now() < since + 10.0 {
        let lines = sidecar.log().into_iter().filter(|line| line.contains(what) && line.contains(socket));
        let times = lines.filter_map(|line| humantime::parse_rfc3339(line.split(' ').next()?).ok());
        let mut times = times.filter_map(|time| Some(time.duration_since(SystemTime::UNIX_EPOCH).ok()?.as_secs_f64()));
        if let Some(time) = times.find(|&time| time > since - 0.002) {
            return Ok(time);
        }
        sleep(Duration::from_millis(20)).await;
    }
    Err(format!("the sidecar never said that {what}").into())
}

pub async fn run(seconds: u64) -> Result {
    let journal = tempfile::NamedTempFile::new()?;
    let start = async |address: &str| {
        let arguments = ["replica", address, &journal.path().to_string_lossy()];
        Process::start(std::env::current_exe()?, &arguments, Cores::Both).await
    };
    let mut replicas = try_join_all((0..REPLICAS).map(|_| start("127.0.0.1:0"))).await?;
    let nginx = Nginx::start(&replicas.iter().map(|replica| replica.address.clone()).collect::<Vec<_>>())?;
    sleep(Duration::from_millis(500)).await;
    let sockets: Vec<_> = (0..REPLICAS).map(|replica| nginx.socket(replica).display().to_string()).collect();
    let addresses: Vec<_> = sockets.iter().map(|socket| format!("unix:{socket}")).collect();
    let main = json!({ "address": addresses, "protos": [process::PROTO], "timeout": "2s" });
    let project = process::project("", process::SCHEMA, json!({ "backends": { "main": main } }))?;
    let (sidecar, soak) = (Process::outrigger(project, Cores::Both).await?, Soak::default());

    // For each replica, the times in which it must have got no call.
    let mut bans: [Vec<Range<f64>>; REPLICAS] = Default::default();
    let faults = async {
        sleep(WELL).await;
        for turn in 0..seconds.div_ceil((SICK + WELL).as_secs()) as usize {
            let (fault, index) = (turn % FAULTS.len(), (turn + turn / FAULTS.len()) % REPLICAS);
            let ((_, signal), began) = (FAULTS[fault], now());
            soak.fault.set(fault);
            replicas[index].signal(signal)?;
            let (noticed, ()) = tokio::join!(said(&sidecar, "is passed over", &sockets[index], began), sleep(SICK));
            let (noticed, healed) = (noticed?, now());
            soak.tallies.borrow_mut()[fault].delays.push(noticed - began);
            bans[index].push(noticed + IN_TRANSIT..healed);
            match signal {
                "STOP" => replicas[index].signal("CONT")?,
                _ => replicas[index] = start(&replicas[index].address.clone()).await?,
            }
            tokio::join!(said(&sidecar, "is healthy again", &sockets[index], healed), sleep(WELL)).0?;
        }
        soak.is_over.set(true);
        Result::Ok(())
    };
    tokio::try_join!(try_join_all((0..CLIENTS).map(|client| soak.client(&sidecar.address, client))), faults)?;

    report(&*soak.tallies.borrow());
    for (index, bans) in bans.iter().enumerate() {
        let calls = nginx.calls(index)?;
        let late = calls.iter().filter(|start| bans.iter().any(|ban| ban.contains(start))).count();
        println!("replica {index}: {} calls, {late} of them while it was known to be sick", calls.len());
        if late > 0 || calls.is_empty() {
            return Err("calls did not follow the replica's health".into());
        }
    }
    check_mutations(&std::fs::read_to_string(journal.path())?, &soak.confirmed.borrow())
}

fn report(tallies: &[Tally]) {
    println!(
        "| A replica is | Times | Noticed within (s) | Failed queries | Failed mutations |\n|---|--:|--:|--:|--:|"
    );
    for ((name, _), Tally { queries, mutations, delays }) in FAULTS.iter().zip(tallies) {
        let [queries, mutations] = [queries, mutations].map(|Count { sent, failed }| format!("{failed} of {sent}"));
        let slowest = delays.iter().copied().fold(0.0, f64::max);
        println!("| {name} | {} | {slowest:.1} | {queries} | {mutations} |", delays.len());
    }
}

fn check_mutations(journal: &str, confirmed: &[String]) -> Result {
    let mut ran = HashSet::new();
    if let Some(id) = journal.lines().find(|&id| !ran.insert(id)) {
        return Err(format!("the mutation {id} ran twice").into());
    }
    if let Some(id) = confirmed.iter().find(|id| !ran.contains(id.as_str())) {
        return Err(format!("the mutation {id} was answered as done, and never ran").into());
    }
    println!("{} mutations ran, each once; no answer was wrong", ran.len());
    Ok(())
}
