//! The command line. Results go to stdout and all else to stderr.

mod check;
mod explain;
mod generate;
mod init;
mod source;
mod test;
mod trace;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use clap::{Args, CommandFactory, Parser, Subcommand};
use tokio::runtime::{Builder, Runtime};

use crate::codegen::Style;
use crate::config::{self, Config, Purpose};
use crate::diagnostic::{Diagnostic, Format, Report};
use crate::http_client::HttpClient;
use crate::server;

/// Like the main thread's, so that the limit on nesting holds on every thread.
const STACK_SIZE: usize = 8 << 20;

#[derive(Parser)]
#[command(name = "outrigger", version, about)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Args)]
struct ConfigFile {
    /// The config file
    #[arg(long, short, value_name = "FILE", default_value = "outrigger.yaml")]
    config: PathBuf,
}

#[derive(Subcommand)]
enum Command {
    /// Run the sidecar
    Serve {
        #[command(flatten)]
        file: ConfigFile,
        /// Call no backend, and make up every answer
        #[arg(long)]
        mock: bool,
    },
    /// Report every mistake in the config, the schema and its bindings
    Check {
        #[command(flatten)]
        file: ConfigFile,
        /// Also report breaking changes since this output of `outrigger sdl`
        #[arg(long, value_name = "OLD_SDL")]
        against: Option<PathBuf>,
        #[arg(long, value_enum, default_value = "text")]
        format: Format,
    },
    /// Run the project's cases against canned replies, with no backend
    Test(test::Options),
    /// Draw the calls that an operation makes, without making them
    Explain(explain::Options),
    /// Print the subgraph's SDL, for a schema registry
    Sdl {
        #[command(flatten)]
        file: ConfigFile,
        /// Hide what this contract of the config leaves out
        #[arg(long, value_name = "NAME")]
        contract: Option<String>,
        /// Another subgraph's SDL, whose tags on shared types count (repeatable)
        #[arg(long, value_name = "SDL", requires = "contract")]
        subgraph: Vec<PathBuf>,
    },
    /// Write a whole project: config, schema, deployment files and CI
    New(init::Options),
    /// Write schema files from protos, or bring a project's up to date and keep its edits
    Generate(generate::Options),
    /// The same as `new --style plain`
    Init(init::Options),
    /// Run `generate` as a plugin of protoc or buf
    ProtocPlugin,
    /// Run a query with ftv1 on, and draw where the time went
    Trace(trace::Options),
    /// Succeed if a URL answers with 2xx, as a container's health check
    Probe {
        #[arg(default_value = "http://127.0.0.1:4090/readyz")]
        url: http::Uri,
    },
    /// Print a JSON Schema of the config file, for editors
    ConfigSchema,
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

/// Runs the `outrigger` command with the arguments of this process.
///
/// The exit status is 0 if all went well, 1 if an input is wrong, and 2 if the call is.
pub fn run() -> ExitCode {
    // protoc passes a plugin no arguments, so it is run through a link with this name.
    let is_plugin = std::env::args_os().next().is_some_and(|name| Path::new(&name).ends_with("protoc-gen-outrigger"));
    match if is_plugin { Command::ProtocPlugin } else { Cli::parse().command }.run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(report) => {
            note(&report);
            ExitCode::FAILURE
        }
    }
}

impl Command {
    fn run(self) -> Result<(), Report> {
        match self {
            Self::Serve { file, mock } => serve(&file.config, if mock { Purpose::Mock } else { Purpose::Serve }),
            Self::Check { file, against, format } => {
                runtime(1)?.block_on(check::check(&file.config, against.as_deref(), format))
            }
            Self::Sdl { file, contract, subgraph } => check::sdl(&file.config, contract.as_deref(), &subgraph),
            Self::Test(options) => runtime(1)?.block_on(test::run(options)),
            Self::Explain(options) => runtime(1)?.block_on(explain::run(options)),
            Self::Generate(options) => runtime(1)?.block_on(generate::run(options)),
            Self::New(options) => runtime(1)?.block_on(init::run(options, Style::Idiomatic)),
            Self::Init(options) => runtime(1)?.block_on(init::run(options, Style::Plain)),
            Self::ProtocPlugin => generate::plugin(),
            Self::Trace(options) => runtime(1)?.block_on(trace::run(options)),
            Self::Probe { url } => Ok(runtime(1)?.block_on(probe(url))?),
            Self::ConfigSchema => print(config::Config::json_schema()),
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "outrigger", &mut script);
                print(script)
            }
        }
    }
}

fn serve(path: &Path, purpose: Purpose) -> Result<(), Report> {
    let mut report = Report::default();
    let Some(config) = Config::load(path, purpose, &mut report) else { return Err(report) };
    // The standard library's count follows a container's CPU quota.
    let runtime =
        runtime(config.workers.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from)))?;
    let outcome = runtime.block_on(server::serve(config, report));
    runtime.shutdown_background();
    outcome
}

/// A fuzzer sees only the code of its own process, whose arguments are not ours.
#[cfg(fuzzing)]
pub fn serve_for_the_fuzzer(config: &Path) -> Result<(), String> {
    serve(config, Purpose::Serve).map_err(|report| report.to_string())
}

fn runtime(workers: usize) -> Result<Runtime, Diagnostic> {
    let mut builder = if workers == 1 { Builder::new_current_thread() } else { Builder::new_multi_thread() };
    let built = builder.worker_threads(workers).thread_stack_size(STACK_SIZE).enable_all().build();
    built.map_err(|error| Diagnostic::error(format!("cannot start the runtime: {error}")))
}

async fn probe(url: http::Uri) -> Result<(), Diagnostic> {
    let mut request = http::Request::default();
    *request.uri_mut() = url.clone();
    match HttpClient::new().send(request, Duration::from_secs(2)).await {
        Ok(response) if response.status().is_success() => Ok(()),
        Ok(response) => Err(Diagnostic::error(format!(
            "{url} answered {}: {}",
            response.status(),
            String::from_utf8_lossy(response.body()).trim()
        ))),
        Err(error) => Err(Diagnostic::error(format!("cannot reach {url}: {error}"))),
    }
}

/// A reader that has gone, as `head` does, is no error.
fn print(result: impl AsRef<[u8]>) -> Result<(), Report> {
    let mut stdout = std::io::stdout();
    match stdout.write_all(result.as_ref()).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Diagnostic::error(format!("cannot write the result: {error}")).into())
        }
        _ => Ok(()),
    }
}

fn note(text: impl std::fmt::Display) {
    let _ = write!(std::io::stderr(), "{text}");
}
