//! The benchmarks. They need Linux, for `/proc` and `taskset`.
//!
//! ```text
//! cargo bench                    CPU, latency and memory, beside the Rust peers
//! cargo bench -- cost node       the same, with the Node.js peers too
//! cargo bench -- cost mutation   only the scenarios that are named
//! cargo bench -- paths           the time of a request, against its critical path
//! cargo bench -- bounds          refusals, scaling, memory bounds, start time, Redis delay
//! cargo bench -- generate        `new`, `generate` and `serve` on the public APIs that the tests have fetched
//! cargo bench -- soak [SECONDS]  three replicas behind nginx, frozen, killed and drained in turn, for ten minutes
//! cargo bench -- overload [SECONDS]  twice the load that is allowed, and backend kills, for ten minutes
//! ```

mod backend;
mod bounds;
mod contenders;
mod cost;
mod generate;
#[path = "../../examples/shop/grpc.rs"]
mod grpc;
mod load;
mod logins;
mod messages;
mod nginx;
mod overload;
#[path = "../../tests/it/oversized.rs"]
mod oversized;
mod paths;
mod peers;
mod process;
mod replica;
mod scenario;
mod soak;

/// The Rust peers get the allocator that Outrigger has.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

type Result<T = ()> = std::result::Result<T, tower::BoxError>;

fn main() -> Result {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    let runtime = match arguments[..] {
        ["peer", _, name, ..] if scenario::named(name)?.workers == 2 => {
            tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?
        }
        _ => tokio::runtime::Builder::new_current_thread().enable_all().build()?,
    };
    runtime.block_on(async {
        match arguments[..] {
            [] => cost::run(&[]).await,
            ["cost", ref filters @ ..] => cost::run(filters).await,
            ["paths"] => paths::run().await,
            ["bounds"] => bounds::run().await,
            ["generate"] => generate::run().await,
            ["soak"] => soak::run(600).await,
            ["soak", seconds] => soak::run(seconds.parse()?).await,
            ["overload"] => overload::run(600).await,
            ["overload", seconds] => overload::run(seconds.parse()?).await,
            ["replica", address, journal] => replica::serve(address, journal).await,
            ["backend", address] => backend::serve(address).await,
            ["peer", peer, name, backend, key] => peers::serve(peer, scenario::named(name)?, backend, key).await,
            _ => Err("the benchmarks are cost, paths, bounds, generate, soak and overload".into()),
        }
    })
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
