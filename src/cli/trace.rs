//! `outrigger trace`: draws an ftv1 trace as a waterfall.

use std::fmt::Write;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use clap::Args;
use http::{HeaderName, HeaderValue, Request, Uri};
use prost::Message;
use serde_json::{Value, json};

use super::{note, print};
use crate::access::SECRET_HEADER;
use crate::diagnostic::{Diagnostic, Report};
use crate::http_client::HttpClient;

const BAR_WIDTH: u64 = 40;
const TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Args)]
pub(super) struct Options {
    /// A subgraph's GraphQL endpoint, such as http://127.0.0.1:4001/graphql
    url: Uri,
    /// The operation's text
    query: String,
    /// The operation's variables, as a JSON object
    #[arg(long, value_name = "JSON", value_parser = |text: &str| text.parse::<Value>())]
    variables: Option<Value>,
    /// A header to send, as "name: value" (repeatable)
    #[arg(long, short = 'H', value_parser = header)]
    header: Vec<(HeaderName, HeaderValue)>,
    /// The router secret, since only the router is given traces
    #[arg(long, env = "ROUTER_SECRET", hide_env_values = true)]
    secret: Option<HeaderValue>,
}

fn header(text: &str) -> Result<(HeaderName, HeaderValue), &'static str> {
    let parsed =
        text.split_once(':').and_then(|(name, value)| Some((name.trim().parse().ok()?, value.trim().parse().ok()?)));
    parsed.ok_or("write it as \"name: value\"")
}

#[derive(Message)]
struct Trace {
    #[prost(uint64, tag = "11")]
    duration: u64,
    #[prost(message, optional, tag = "14")]
    root: Option<Node>,
}

#[derive(Message)]
struct Node {
    /// Empty for an item of a list.
    #[prost(string, tag = "1")]
    response_name: String,
    #[prost(string, tag = "3")]
    ty: String,
    #[prost(uint64, tag = "8")]
    start: u64,
    #[prost(uint64, tag = "9")]
    end: u64,
    #[prost(bytes = "vec", repeated, tag = "11")]
    errors: Vec<Vec<u8>>,
    #[prost(message, repeated, tag = "12")]
    children: Vec<Node>,
}

/// One field, over all the objects that it was resolved for.
#[derive(Default)]
struct Row {
    name: String,
    ty: String,
    start: u64,
    end: u64,
    count: usize,
    errors: usize,
    children: Vec<Row>,
}

pub(super) async fn run(Options { url, query, variables, header, secret }: Options) -> Result<(), Report> {
    let mut request = Request::new(json!({ "query": query, "variables": variables }).to_string().into());
    (*request.method_mut(), *request.uri_mut()) = (http::Method::POST, url.clone());
    let headers = request.headers_mut();
    headers.insert(http::header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
    headers.insert("apollo-federation-include-trace", HeaderValue::from_static("ftv1"));
    headers.extend(header.into_iter().chain(secret.map(|secret| (SECRET_HEADER.clone(), secret))));
    let response = HttpClient::new()
        .send(request, TIMEOUT)
        .await
        .map_err(|error| Diagnostic::error(format!("cannot reach {url}: {error}")))?;
    let reply: Value = serde_json::from_slice(response.body()).map_err(|_| {
        Diagnostic::error(format!("{url} answered {}, and not with JSON", response.status()))
            .help("a sidecar's GraphQL is at /graphql")
    })?;
    for error in reply["errors"].as_array().into_iter().flatten() {
        note(format_args!(
            "error: {}{}\n",
            error["message"],
            error.get("path").map(|path| format!(" at {path}")).unwrap_or_default()
        ));
    }
    let trace = reply["extensions"]["ftv1"].as_str().and_then(|text| Trace::decode(&*STANDARD.decode(text).ok()?).ok());
    let trace = trace.ok_or_else(|| {
        Diagnostic::error("the reply has no trace")
            .help("traces are given for valid operations, to the router: pass --secret")
    })?;
    print(waterfall(&trace))
}

impl Row {
    fn absorb(&mut self, node: &Node) {
        self.errors += node.errors.len();
        for child in &node.children {
            if child.response_name.is_empty() {
                self.absorb(child);
                continue;
            }
            let plain = |text: &str| text.replace(char::is_control, "?");
            let index = self.children.iter().position(|row| row.name == child.response_name).unwrap_or_else(|| {
                self.children.push(Self {
                    name: plain(&child.response_name),
                    ty: plain(&child.ty),
                    start: child.start,
                    ..Self::default()
                });
                self.children.len() - 1
            });
            let row = &mut self.children[index];
            (row.start, row.end, row.count) = (row.start.min(child.start), row.end.max(child.end), row.count + 1);
            row.absorb(child);
        }
    }

    fn lines<'a>(&'a self, depth: usize, lines: &mut Vec<(String, &'a Self)>) {
        for row in &self.children {
            let count = if row.count > 1 { format!(" x{}", row.count) } else { String::new() };
            lines.push((format!("{}{}: {}{count}", "  ".repeat(depth), row.name, row.ty), row));
            row.lines(depth + 1, lines);
        }
    }
}

fn waterfall(trace: &Trace) -> String {
    let mut root = Row { end: trace.duration, ..Row::default() };
    if let Some(node) = &trace.root {
        root.absorb(node);
    }
    let mut lines = vec![("request".to_owned(), &root)];
    root.lines(1, &mut lines);
    let width = lines.iter().map(|(label, _)| label.chars().count()).max().unwrap_or(0);
    let column = |time: u64| (time.saturating_mul(BAR_WIDTH) / trace.duration.max(1)).min(BAR_WIDTH) as usize;
    let mut out = String::new();
    for (label, row) in lines {
        let took = row.end.saturating_sub(row.start);
        let from = column(row.start).min(BAR_WIDTH as usize - 1);
        let bar = if took == 0 { "·".to_owned() } else { "█".repeat(column(row.end).saturating_sub(from).max(1)) };
        let time = if took == 0 { String::new() } else { format!("{:.2} ms", took as f64 / 1e6) };
        let errors = if row.errors > 0 { format!("  {} failed", row.errors) } else { String::new() };
        let _ =
            writeln!(out, "{label:width$}  {time:>10}  │{:<1$}│{errors}", " ".repeat(from) + &bar, BAR_WIDTH as usize);
    }
    out
}
