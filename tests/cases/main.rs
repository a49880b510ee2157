//! Runs each YAML file under this folder against the schema and the proto beside it. Each file is a test, as in
//! `cargo test --test cases entities/joins`.
//!
//! A file is a list of steps. Each names the calls that its request must make, no more and no fewer.
//! A step without calls is sent three times, since the cache answers a first and a later hit in different ways.

#![allow(clippy::unwrap_used, reason = "a test's helpers may panic, as the test itself may")]

#[allow(dead_code, unused_imports, reason = "the other tests use the rest of it")]
#[path = "../it/support/mod.rs"]
mod support;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex};

use libtest_mimic::{Arguments, Trial};
use serde::Deserialize;
use serde_json::{Value, json};
use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

use support::{Answer, Backend, Call, Project, Reply};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Step {
    name: String,
    /// Changes to the config, which start a new sidecar.
    config: Option<Value>,
    /// A body for the admin route, sent before the request.
    invalidate: Option<Value>,
    query: Option<String>,
    #[serde(default)]
    variables: Value,
    /// Short for an `_entities` query, with `select` as its selection.
    entities: Option<Value>,
    select: Option<String>,
    #[serde(default)]
    headers: BTreeMap<String, String>,
    #[serde(default)]
    calls: Vec<Expected>,
    /// Under `entities`, the list itself.
    #[serde(default)]
    data: Value,
    /// Each error as `path CODE`, and then perhaps a part of its message.
    #[serde(default)]
    errors: Vec<String>,
    /// Text that must be in the reply, its headers included, and text that must not.
    #[serde(default)]
    has: Vec<String>,
    #[serde(default)]
    lacks: Vec<String>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Expected {
    method: String,
    request: Value,
    /// All of the metadata that starts with `x-`.
    #[serde(default)]
    metadata: BTreeMap<String, String>,
    reply: Option<Value>,
    hex: Option<String>,
    /// Messages, which come before the `status` if there is one.
    stream: Option<Vec<Value>>,
    /// Whether the `stream` repeats without end.
    #[serde(default)]
    endless: bool,
    /// A code's name, and then a message.
    status: Option<String>,
    /// `all`, or `malformed`.
    details: Option<String>,
}

impl Expected {
    fn is(&self, call: &Call) -> bool {
        let metadata = call.metadata.iter().filter(|(name, _)| name.as_str().starts_with("x-"));
        let metadata: BTreeMap<_, _> =
            metadata.map(|(name, value)| (name.to_string(), value.to_str().unwrap().to_owned())).collect();
        self.method == call.method && self.request == call.request && self.metadata == metadata
    }

    fn answer(mut self) -> Answer {
        if let Some(messages) = self.stream.take() {
            let count = if self.endless { usize::MAX } else { messages.len() };
            let end = self.status.is_some().then(|| self.answer());
            let answers = messages.into_iter().cycle().take(count).map(Answer::Json).chain(end);
            return Answer::Stream(Box::pin(futures_util::stream::iter(answers)));
        }
        if let Some(hex) = self.hex {
            return Answer::Bytes(hex.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect());
        }
        let Some(status) = self.status else { return Answer::Json(self.reply.unwrap()) };
        let (name, message) = status.split_once(' ').unwrap_or((&status, ""));
        let code = (0..17)
            .map(Code::from)
            .find(|code| format!("{code:?}").eq_ignore_ascii_case(&name.replace('_', "")))
            .unwrap();
        Answer::Status(match self.details.as_deref() {
            None => Status::new(code, message),
            Some("malformed") => Status::with_details(code, message, vec![0xff; 5].into()),
            Some(_) => {
                let mut details = ErrorDetails::with_bad_request_violation("title", "too long");
                details.set_error_info("QUOTA", "example.com", [("limit".to_owned(), "5".to_owned())]);
                details
                    .set_retry_info(Some(std::time::Duration::from_millis(1500)))
                    .set_debug_info(["stack".to_owned()], "secret");
                Status::with_error_details(code, message, details)
            }
        })
    }
}

fn summary(error: &Value) -> String {
    let path = error["path"]
        .as_array()
        .into_iter()
        .flatten()
        .map(|step| step.as_str().map_or_else(|| step.to_string(), str::to_owned));
    let path =
        Some(path.collect::<Vec<_>>().join(".")).filter(|path| !path.is_empty()).unwrap_or_else(|| "-".to_owned());
    format!("{path} {}", error["extensions"]["code"].as_str().unwrap())
}

impl Step {
    fn body(&self) -> Value {
        let Some(all) = &self.entities else {
            return json!({ "query": self.query.as_ref().unwrap(), "variables": self.variables });
        };
        let select = self.select.as_ref().unwrap();
        let query = format!("query($r: [_Any!]!) {{ _entities(representations: $r) {{ {select} }} }}");
        json!({ "query": query, "variables": { "r": all } })
    }

    fn problems(&self, reply: &Reply) -> Vec<String> {
        let mut problems = Vec::new();
        let data = if self.entities.is_some() { json!({ "_entities": self.data }) } else { self.data.clone() };
        // As text, since the order of fields is part of the answer.
        if serde_json::to_string(&reply.json["data"]).ok() != serde_json::to_string(&data).ok() {
            problems.push(format!("the data should be {data}"));
        }
        let errors = reply.json["errors"].as_array().cloned().unwrap_or_default();
        let fits = |(error, expected): (&Value, &String)| {
            expected
                .strip_prefix(&summary(error))
                .is_some_and(|rest| error["message"].as_str().unwrap().contains(rest.trim()))
        };
        if errors.len() != self.errors.len() || !errors.iter().zip(&self.errors).all(fits) {
            problems.push(format!("the errors should be {:?}", self.errors));
        }
        let whole = format!("{} {:?}", reply.text(), reply.headers);
        problems
            .extend(self.has.iter().filter(|text| !whole.contains(*text)).map(|text| format!("`{text}` is missing")));
        problems
            .extend(self.lacks.iter().filter(|text| whole.contains(*text)).map(|text| format!("`{text}` is there")));
        problems
    }
}

/// The steps that went wrong.
async fn run(file: &Path) -> Vec<String> {
    let steps: Vec<Step> = serde_saphyr::from_str(&std::fs::read_to_string(file).unwrap())
        .unwrap_or_else(|error| panic!("{}: {error}", file.display()));
    let project = Project::copy_of(file.parent().unwrap());
    let script = Arc::new(Mutex::new((Vec::<Expected>::new(), Vec::new())));
    let shared = script.clone();
    let backend = Backend::start(&project, move |call| {
        let (expected, problems) = &mut *shared.lock().unwrap();
        let Some(position) = expected.iter().position(|expected| expected.is(call)) else {
            problems.push(format!("an unexpected call: {} {}", call.method, call.request));
            return Answer::Status(Status::unknown("unexpected"));
        };
        expected.remove(position).answer()
    });
    let backend = backend.await;
    let (mut sidecar, mut failures) = (None, Vec::new());
    for mut step in steps {
        if sidecar.is_none() || step.config.is_some() {
            sidecar = Some(project.serve(&backend.address, step.config.take().unwrap_or_default()).await);
        }
        let sidecar = sidecar.as_ref().unwrap();
        if let Some(body) = step.invalidate.take() {
            assert_eq!(sidecar.invalidate(body).await.status, 200, "{}", step.name);
        }
        let times = if step.calls.is_empty() { 3 } else { 1 };
        script.lock().unwrap().0 = std::mem::take(&mut step.calls);
        let headers: Vec<_> = step.headers.iter().map(|(name, value)| (name.as_str(), value.as_str())).collect();
        for time in 1..=times {
            let reply = sidecar.post(step.body(), &headers).await;
            let (unmade, mut problems) = std::mem::take(&mut *script.lock().unwrap());
            problems.extend(unmade.iter().map(|call| format!("a call was not made: {} {}", call.method, call.request)));
            problems.extend(step.problems(&reply));
            if !problems.is_empty() {
                let (file, problems) = (file.display(), problems.join("\n  "));
                failures.push(format!("{file}: {}\n  {problems}\n  reply {time} was {}", step.name, reply.text()));
                break;
            }
        }
    }
    failures
}

fn main() -> std::process::ExitCode {
    let folder = support::path("tests/cases");
    let files = walkdir::WalkDir::new(&folder).sort_by_file_name().into_iter().map(|entry| entry.unwrap().into_path());
    let trials = files.filter(|file| file.extension().is_some_and(|extension| extension == "yaml")).map(|file| {
        let name = file.strip_prefix(&folder).unwrap().with_extension("").display().to_string();
        Trial::test(name, move || {
            let failures = tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(run(&file));
            if failures.is_empty() { Ok(()) } else { Err(failures.join("\n\n").into()) }
        })
    });
    let trials: Vec<_> = trials.collect();
    assert!(!trials.is_empty());
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}
