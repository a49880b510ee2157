//! `outrigger explain`: draws the calls that an operation makes, without making them.

use std::fmt::Write;
use std::path::Path;
use std::sync::Arc;

use bumpalo::Bump;
use clap::{Args, ValueEnum};
use serde_json::{Value, json};

use super::{ConfigFile, print};
use crate::access::Caller;
use crate::config::{Config, Purpose};
use crate::diagnostic::{Diagnostic, Place, Report};
use crate::files;
use crate::json::Json;
use crate::plan::{Planner, Repeat, Step, forecast};
use crate::project::{Project, Reflected};
use crate::rejection::Rejection;
use crate::schema::View;

#[derive(Args)]
pub(super) struct Options {
    /// The operation's text, or a file that holds it
    query: String,
    /// The variables that decide @skip and @include, or hold representations, as a JSON object
    #[arg(long, value_name = "JSON", value_parser = variables)]
    variables: Option<Value>,
    /// Which of the document's operations to explain
    #[arg(long, value_name = "NAME")]
    operation: Option<String>,
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
    #[command(flatten)]
    file: ConfigFile,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    /// A tree, in which each call stands under the one that it waits for
    Text,
    /// One JSON object
    Json,
}

fn variables(text: &str) -> Result<Value, String> {
    let value: Value = text.parse().map_err(|error| format!("it is not JSON: {error}"))?;
    if value.is_object() { Ok(value) } else { Err("it must be a JSON object".to_owned()) }
}

pub(super) async fn run(Options { query, variables, operation, format, file }: Options) -> Result<(), Report> {
    // Every operation has a brace.
    let (source, text) = if query.contains('{') {
        ("QUERY", query.clone())
    } else {
        (query.as_str(), files::read_text(query.as_ref())?)
    };
    let Project { config, subgraph, schema, .. } = load(&file.config).await?;
    let (blueprint, arena) = (Arc::new(schema), Bump::new());
    let planner = Planner::new(blueprint.clone(), View::for_router(&subgraph)?, None, config.limits);
    let variables = variables.as_ref().and_then(|all| Json::from_serde(all, &arena).ok()).unwrap_or_default();
    let steps = planner
        .plan(&text, operation.as_deref(), variables, &Caller::with_all_rights(&blueprint.guards))
        .and_then(|plan| forecast(&blueprint, &plan, variables))
        .map_err(|rejection| refusal(rejection, Path::new(source), &text))?;
    print(match format {
        Format::Text => drawing(&steps, &config),
        Format::Json => format!("{:#}\n", to_json(&steps, &config)),
    })
}

async fn load(path: &Path) -> Result<Project, Report> {
    let mut report = Report::default();
    let Some(mut config) = Config::load(path, Purpose::Inspect, &mut report) else { return Err(report) };
    config.accept_plain_names();
    let reflected = Reflected::fetch(&config).await.map_err(|failed| failed.diagnostic)?;
    Project::compile(config, &reflected, &mut report).ok_or(report)
}

fn refusal(rejection: Rejection, source: &Path, text: &str) -> Report {
    let mut report = Report::default();
    report.extend(rejection.errors.into_iter().map(|(message, position)| {
        Diagnostic::error(message).at(position.map(|(line, column)| Place::at_line(source, text, line, column)))
    }));
    report
}

fn is_per_caller(step: &Step, config: &Config) -> bool {
    let policy = step.rpc.cache.as_ref();
    policy.is_some_and(|policy| !policy.is_shared)
        && config.backends[step.rpc.backend].client.headers.follow_the_caller()
}

fn to_json(steps: &[Step], config: &Config) -> Value {
    let step = |(id, step): (usize, &Step)| {
        let Step { rpc, path, after, round, repeat, list } = step;
        json!({
            "id": id,
            "after": after,
            "round": round,
            "path": path,
            "binding": rpc.coordinate,
            "backend": config.backends[rpc.backend].client.name,
            "method": rpc.method_name(),
            "repeat": match repeat {
                Repeat::Once => "once",
                Repeat::Batch => "batch",
                Repeat::Batches => "batches",
                Repeat::EachItem => "each_item",
            },
            "list": list,
            "max_batch": rpc.batching.as_ref().map(|batching| batching.max_items),
            "pages": rpc.paging.is_some(),
            "stream": rpc.stream.is_some() || rpc.operation.is_subscription(),
            "cache": rpc.cache.as_ref().map(|policy| {
                json!({ "ttl_seconds": policy.ttl.as_secs_f64(), "per_caller": is_per_caller(step, config) })
            }),
        })
    };
    json!({ "version": 1, "steps": steps.iter().enumerate().map(step).collect::<Value>() })
}

fn remarks(step: &Step, config: &Config) -> String {
    let (rpc, list) = (&step.rpc, step.list.as_deref().unwrap_or_default());
    let most = rpc.batching.as_ref().map_or(1, |batching| batching.max_items);
    let mut remarks = match step.repeat {
        Repeat::Once => "one call".to_owned(),
        Repeat::Batch => format!("one batch for up to {most} items of {list}"),
        Repeat::Batches => {
            format!("up to N+1: items of {list} share a batch only if the rest of their request is equal")
        }
        Repeat::EachItem => format!("N+1: a call for each item of {list}"),
    };
    if rpc.paging.is_some() {
        remarks += ", and one for each further page";
    } else if rpc.stream.is_some() || rpc.operation.is_subscription() {
        remarks += ", a stream";
    }
    if config.backends.len() > 1 {
        let _ = write!(remarks, "; on {}", config.backends[rpc.backend].client.name);
    }
    if let Some(policy) = &rpc.cache {
        let scope = if is_per_caller(step, config) { " for each caller" } else { "" };
        let _ = write!(remarks, "; cached {}{scope}", humantime::format_duration(policy.ttl));
    }
    remarks
}

/// Each step that waits for `after`, and then those that wait for it.
fn branches<'a>(steps: &'a [Step], after: Option<usize>, indent: &str, rows: &mut Vec<(String, &'a Step)>) {
    let own: Vec<usize> = (0..steps.len()).filter(|&index| steps[index].after == after).collect();
    for &index in &own {
        let (twig, trunk) = match after {
            None => ("", ""),
            Some(_) if own.last() == Some(&index) => ("└ ", "  "),
            Some(_) => ("├ ", "│ "),
        };
        rows.push((format!("{indent}{twig}{}", steps[index].path), &steps[index]));
        branches(steps, Some(index), &format!("{indent}{trunk}"), rows);
    }
}

fn drawing(steps: &[Step], config: &Config) -> String {
    if steps.is_empty() {
        return "It makes no call.\n".to_owned();
    }
    let (mut rows, mut out) = (Vec::new(), String::new());
    branches(steps, None, "", &mut rows);
    let paths = rows.iter().map(|(path, _)| path.chars().count()).max().unwrap_or(0);
    let methods = steps.iter().map(|step| step.rpc.method_name().len()).max().unwrap_or(0);
    for (path, step) in rows {
        let _ = writeln!(
            out,
            "{}  {path:paths$}  {:methods$}  {}",
            step.round,
            step.rpc.method_name(),
            remarks(step, config)
        );
    }
    out
}
