//! A shop of three gRPC services, each with a sidecar.
//!
//! With no arguments it starts all of them and gives a tour. `--any-ports` lets the system choose the
//! sidecars' ports, and `--backends ADDRESS` serves only the gRPC services.

mod grpc;
mod messages;
mod services;
mod tour;

use std::os::unix::process::CommandExt;
use std::process::{ExitCode, Stdio};

use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::net::TcpListener;
use tokio::process::{Child, Command};
use tokio::signal::unix::{SignalKind, signal};
use tower::BoxError;

const SECRET: &str = "shop-secret";
const FOLDER: &str = env!("CARGO_MANIFEST_DIR");

fn main() -> Result<ExitCode, BoxError> {
    let arguments: Vec<String> = std::env::args().collect();
    let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["outrigger", ..] => return Ok(outrigger::run()),
        [_] => runtime()?.block_on(shop(false))?,
        [_, "--any-ports"] => runtime()?.block_on(shop(true))?,
        [_, "--backends", address] => runtime()?.block_on(backends(address))?,
        _ => return Err("the arguments are --any-ports, or --backends ADDRESS".into()),
    }
    Ok(ExitCode::SUCCESS)
}

/// This program under another name, which makes it the `outrigger` command.
fn outrigger() -> std::io::Result<Command> {
    let mut command = std::process::Command::new(std::env::current_exe()?);
    command.arg0("outrigger");
    Ok(command.into())
}

async fn backends(address: &str) -> Result<(), BoxError> {
    let listener = TcpListener::bind(address).await?;
    println!("The shop's gRPC services are at {}", listener.local_addr()?);
    grpc::serve(listener, services::route).await;
    Ok(())
}

async fn shop(any_ports: bool) -> Result<(), BoxError> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let catalog_backend = backend().await?;
    let (_catalog, catalog) = sidecar("catalog/outrigger.yaml", &catalog_backend, any_ports).await?;
    let (_reviews, reviews) = sidecar("reviews/outrigger.yaml", &backend().await?, any_ports).await?;
    let (_shipping, shipping) = sidecar("shipping/outrigger.yaml", &backend().await?, any_ports).await?;
    let (_public, public) = sidecar("catalog/public.yaml", &catalog_backend, any_ports).await?;
    tour::run(&catalog, &public).await?;

    println!(
        "
Serving until Ctrl-C.
   catalog   {catalog}
   reviews   {reviews}
   shipping  {shipping}
   public    {public}   (open it in a browser for GraphiQL)

Put Apollo Gateway in front:
   npm --prefix examples/shop/gateway start

Or try:
   curl {catalog} -H 'outrigger-router-secret: {SECRET}' -H 'content-type: application/json' -d '{{\"query\": \"{{ products {{ name priceCents }} }}\"}}'"
    );
    tokio::select! {
        _ = terminate.recv() => Ok(()),
        _ = interrupt.recv() => Ok(()),
    }
}

async fn backend() -> std::io::Result<String> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?.to_string();
    tokio::spawn(grpc::serve(listener, services::route));
    Ok(address)
}

/// The process, which ends when it is dropped, and its URL.
async fn sidecar(config: &str, backend: &str, any_port: bool) -> Result<(Child, String), BoxError> {
    let mut command = outrigger()?;
    command
        .args(["serve", "--config", config])
        .current_dir(FOLDER)
        .env("BACKEND", backend)
        .env("ROUTER_SECRET", SECRET)
        .env_remove("LISTEN");
    let mut child = command
        .envs(any_port.then_some(("LISTEN", "127.0.0.1:0")))
        .stderr(Stdio::piped())
        .kill_on_drop(true)
        .spawn()?;
    let mut log = BufReader::new(child.stderr.take().ok_or("the sidecar has no stderr")?).lines();
    while let Some(line) = log.next_line().await? {
        let Some((_, address)) = line.split_once("listening for GraphQL address=") else {
            eprintln!("{line}");
            continue;
        };
        tokio::spawn(async move {
            while let Ok(Some(line)) = log.next_line().await {
                if !line.contains(" INFO ") {
                    eprintln!("{line}");
                }
            }
        });
        return Ok((child, format!("http://{}/graphql", address.trim_matches('"'))));
    }
    Err(format!("the sidecar of {config} did not start; if its port is taken, pass --any-ports").into())
}
