//! Offers twice what the sidecar can take, and kills its backend every so often.
//!
//! The sidecar is given a small capacity, so that one machine can offer twice as much and still check it.

use std::cell::RefCell;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::try_join_all;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

use crate::load::Connection;
use crate::process::{self, Cores, Process};
use crate::scenario::Operation;
use crate::{Result, backend};

/// Requests in flight: what the sidecar allows, and twice that is offered.
const CAPACITY: usize = 64;
const UP: Duration = Duration::from_secs(18);
const DOWN: Duration = Duration::from_secs(2);

#[derive(Default)]
struct Tally {
    /// The milliseconds of each answer.
    right: Vec<f64>,
    refused: Vec<f64>,
    unavailable: Vec<f64>,
}

fn percentiles(times: &mut [f64]) -> String {
    times.sort_by(f64::total_cmp);
    let at = |share: usize| times.get(times.len() * share / 100).copied().unwrap_or_default();
    format!("{} (p50 {:.1} ms, p99 {:.1} ms)", times.len(), at(50), at(99))
}

pub async fn run(seconds: u64) -> Result {
    Cores::Second.confine_this_process()?;
    let mut backend = Process::backend("127.0.0.1:0").await?;
    let address = backend.address.clone();
    let settings = json!({ "limits": { "concurrent_requests": CAPACITY } });
    let sidecar = Process::outrigger(process::project(&address, process::SCHEMA, settings)?, Cores::First).await?;
    let operation = Operation::Products(100);
    let exchange = |number| {
        let keys = operation.keys(number);
        let entities: Vec<_> = keys.iter().map(|upc| backend::product(upc)).collect();
        (Bytes::from(operation.body(&keys).to_string()), json!({ "data": { "_entities": entities } }).to_string())
    };
    let exchanges: Vec<_> = (0..100).map(exchange).collect();
    let (end, tally) = (Instant::now() + Duration::from_secs(seconds), RefCell::new(Tally::default()));

    let client = async |first: usize| {
        let mut connection = Connection::open(&sidecar.address).await?;
        for (request, expected) in exchanges.iter().cycle().skip(first).take_while(|_| Instant::now() < end) {
            let sent = Instant::now();
            let reply = connection.send("/graphql", request.clone(), None).await?;
            let (took, mut tally) = (sent.elapsed().as_secs_f64() * 1e3, tally.borrow_mut());
            if reply == *expected {
                tally.right.push(took);
                continue;
            }
            let reply: Value = serde_json::from_slice(&reply)?;
            let errors = reply["errors"]
                .as_array()
                .filter(|errors| errors.iter().all(|error| error["extensions"]["code"] == "UNAVAILABLE"));
            match (errors.map(Vec::len), reply["data"]["_entities"].as_array()) {
                (Some(1), None) => tally.refused.push(took),
                (Some(100), Some(entities)) if entities.iter().all(Value::is_null) => tally.unavailable.push(took),
                _ => return Err(format!("a wrong answer: {:.500}", reply.to_string()).into()),
            }
        }
        Result::Ok(())
    };
    let kills = async {
        let (mut memory, mut slowest) = (Vec::new(), Duration::ZERO);
        while Instant::now() + UP + 2 * DOWN < end {
            sleep(UP).await;
            memory.push(format!("{:.0}", sidecar.mebibytes("VmRSS")?));
            backend.kill().await?;
            sleep(DOWN).await;
            backend = Process::backend(&address).await?;
            let (back, before) = (Instant::now(), tally.borrow().right.len());
            while tally.borrow().right.len() == before && Instant::now() < end {
                sleep(Duration::from_millis(5)).await;
            }
            slowest = slowest.max(back.elapsed());
        }
        Result::Ok((memory, slowest))
    };
    let (_, (memory, slowest)) = tokio::try_join!(try_join_all((0..2 * CAPACITY).map(client)), kills)?;

    let last = Connection::open(&sidecar.address).await?.send("/graphql", exchanges[0].0.clone(), None).await?;
    let mut tally = tally.into_inner();
    println!("right answers: {}\nwrong answers: 0", percentiles(&mut tally.right));
    println!(
        "refused for overload: {}\nUNAVAILABLE during kills: {}",
        percentiles(&mut tally.refused),
        percentiles(&mut tally.unavailable)
    );
    println!(
        "backend kills: {}, and the slowest recovery took {slowest:.2?}\nresident MiB before each kill: {}",
        memory.len(),
        memory.join(" ")
    );
    if last == exchanges[0].1 { Ok(()) } else { Err("the sidecar has not recovered".into()) }
}
