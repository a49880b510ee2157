//! Starts the servers, and reads what they use from `/proc`.

use std::path::Path;
use std::process::Stdio;
use std::sync::{Arc, Mutex, PoisonError};

use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::net::TcpListener;
use tokio::process::{Child, Command};

use crate::Result;

pub const OUTRIGGER: &str = env!("CARGO_BIN_EXE_outrigger");
pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");
pub const PROTO: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/suite/api.proto");
pub const SCHEMA: &str = include_str!("schema.graphql");

/// The subgraph under test has the first core to itself. The backend and the load share the second.
#[derive(Clone, Copy)]
pub enum Cores {
    First,
    Second,
    Both,
}

impl Cores {
    fn list(self) -> &'static str {
        ["0", "1", "0,1"][self as usize]
    }

    pub fn confine_this_process(self) -> Result {
        std::process::Command::new("taskset").args(["-cp", self.list(), &std::process::id().to_string()]).output()?;
        Ok(())
    }
}

pub struct Process {
    child: Child,
    pub address: String,
    pub admin_address: String,
    /// What it has written since it began to listen.
    log: Arc<Mutex<Vec<String>>>,
    _folder: Option<TempDir>,
}

/// Says where it listens, as Outrigger's log does.
pub async fn listen(address: &str) -> Result<TcpListener> {
    let listener = TcpListener::bind(address).await?;
    eprintln!("listening for GraphQL address=\"{}\"", listener.local_addr()?);
    Ok(listener)
}

pub fn cached_schema() -> String {
    SCHEMA.replace("BatchGetProducts\", batch: BY_KEY)", "BatchGetProducts\", batch: BY_KEY) @cache(ttl: \"1h\")")
}

/// Default settings, but for the admin listener that serves the metrics, and for `settings`.
pub fn project(backend: &str, schema: &str, settings: Value) -> Result<TempDir> {
    let protos = [PROTO.to_owned(), format!("{ROOT}/tests/fixtures/store/api.proto")];
    let proto = &protos[usize::from(schema.contains("store.Store"))];
    let mut config = json!({
        "schema": "schema.graphql",
        "listen": "127.0.0.1:0",
        "admin": { "listen": "127.0.0.1:0" },
        "backends": { "main": { "address": backend, "protos": [proto] } },
    });
    settings.as_object().into_iter().flatten().for_each(|(name, value)| config[name] = value.clone());
    let folder = TempDir::new()?;
    std::fs::write(folder.path().join("schema.graphql"), schema)?;
    std::fs::write(folder.path().join("outrigger.yaml"), config.to_string())?;
    Ok(folder)
}

impl Process {
    pub async fn start(program: impl AsRef<Path>, arguments: &[&str], cores: Cores) -> Result<Self> {
        let mut command = Command::new("taskset");
        command.args(["-c", cores.list()]).arg(program.as_ref()).args(arguments).env("NODE_ENV", "production");
        let mut child = command.stderr(Stdio::piped()).kill_on_drop(true).spawn()?;
        let mut lines = BufReader::new(child.stderr.take().ok_or("no stderr")?).lines();
        let (mut admin_address, mut log) = (String::new(), String::new());
        while let Some(line) = lines.next_line().await? {
            let address = line.split('"').nth(1).unwrap_or_default().to_owned();
            if line.contains("listening for GraphQL") {
                let process = Self { child, address, admin_address, log: Arc::default(), _folder: None };
                let log = process.log.clone();
                tokio::spawn(async move {
                    while let Ok(Some(line)) = lines.next_line().await {
                        log.lock().unwrap_or_else(PoisonError::into_inner).push(line);
                    }
                });
                return Ok(process);
            }
            (admin_address, log) = (address, log + &line + "\n");
        }
        Err(format!("{} {arguments:?} did not start:\n{log}", program.as_ref().display()).into())
    }

    pub async fn backend(address: &str) -> Result<Self> {
        Self::start(std::env::current_exe()?, &["backend", address], Cores::Second).await
    }

    pub async fn outrigger(folder: TempDir, cores: Cores) -> Result<Self> {
        Self::outrigger_with(&[], folder, cores).await
    }

    /// Each of `variables` is `NAME=VALUE`.
    pub async fn outrigger_with(variables: &[&str], folder: TempDir, cores: Cores) -> Result<Self> {
        let config = folder.path().join("outrigger.yaml").display().to_string();
        let arguments = [variables, &[OUTRIGGER, "serve", "--config", &config]].concat();
        Ok(Self { _folder: Some(folder), ..Self::start("env", &arguments, cores).await? })
    }

    pub async fn kill(&mut self) -> Result {
        Ok(self.child.kill().await?)
    }

    /// `name` is one such as `STOP`.
    pub fn signal(&self, name: &str) -> Result {
        let id = self.child.id().ok_or("the process has ended")?;
        std::process::Command::new("sh").args(["-c", &format!("kill -s {name} {id}")]).status()?;
        Ok(())
    }

    pub fn log(&self) -> Vec<String> {
        self.log.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn proc(&self) -> String {
        format!("/proc/{}", self.child.id().unwrap_or_default())
    }

    /// User and system time, over all threads.
    pub fn cpu_micros(&self) -> Result<f64> {
        let threads = std::fs::read_dir(self.proc() + "/task")?.flatten();
        let nanos = threads.filter_map(|thread| {
            std::fs::read_to_string(thread.path().join("schedstat")).ok()?.split(' ').next()?.parse::<f64>().ok()
        });
        Ok(nanos.sum::<f64>() / 1e3)
    }

    /// `VmRSS` for the resident memory now, or `VmHWM` for the most that it has been.
    pub fn mebibytes(&self, field: &str) -> Result<f64> {
        let status = std::fs::read_to_string(self.proc() + "/status")?;
        let line = status.lines().find(|line| line.starts_with(field)).ok_or("no such field")?;
        Ok(line.split_whitespace().nth(1).unwrap_or_default().parse::<f64>()? / 1024.0)
    }
}
