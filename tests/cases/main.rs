//! Runs `outrigger test` on each file of cases in the projects under this folder, and holds `outrigger explain` against
//! the calls that each case has made. Each file is a test, as in `cargo test --test cases entities/joins`.

#![allow(clippy::unwrap_used, reason = "a test's helpers may panic, as the test itself may")]

#[allow(dead_code, unused_imports, reason = "the other tests use the rest of it")]
#[path = "../it/support/mod.rs"]
mod support;

use std::path::Path;

use libtest_mimic::{Arguments, Trial};
use serde_json::{Value, json};

use support::Project;

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// The steps that `explain` gives for the request of `case`, or `None` if it refuses that.
async fn explain(project: &Project, case: &Value) -> Option<Value> {
    let (query, variables) = match case["select"].as_str() {
        Some(select) => (
            format!("query($r: [_Any!]!) {{ _entities(representations: $r) {{ {select} }} }}"),
            json!({ "r": case["entities"] }),
        ),
        None => (case["query"].as_str().unwrap().to_owned(), case.get("variables").cloned().unwrap_or(json!({}))),
    };
    let output = project.run(&["explain", &query, "--variables", &variables.to_string(), "--format", "json"]).await;
    (output.status == 0).then(|| output.stdout.parse::<Value>().unwrap()["steps"].take())
}

/// `calls` are the methods that were really called, in order.
fn disagreement(case: &Value, steps: &[Value], calls: &[Value]) -> Option<String> {
    let steps_of = |method| steps.iter().filter(move |step| step["method"] == method);
    let is_fresh = |step: &Value| step["cache"].is_null();
    // A failure leads to retries, and to batches that are split.
    let failures = items(&case["calls"]).iter().filter(|call| call["status"].is_string()).count();
    for (position, method) in calls.iter().enumerate() {
        let can_be_next = |step: &Value| {
            let before = step["after"].as_u64().map(|id| &steps[id as usize]).filter(|before| is_fresh(before));
            before.is_none_or(|before| calls[..position].contains(&before["method"]))
        };
        if !steps_of(method.clone()).any(can_be_next) {
            return Some(format!("no step explains call {position}, of {method}"));
        }
        let most = |step: &Value| match step["repeat"].as_str().unwrap() {
            _ if step["pages"] == true || failures > 0 => None,
            "once" => Some(1),
            "batch" if step["list"] == "_entities" => {
                Some(items(&case["entities"]).len().div_ceil(step["max_batch"].as_u64().unwrap() as usize))
            }
            "batch" => Some(1),
            _ => None,
        };
        let made = calls.iter().filter(|call| *call == method).count();
        if let Some(most) = steps_of(method.clone()).map(most).sum::<Option<usize>>().filter(|most| made > *most) {
            return Some(format!("{method} was called {made} times, and the steps allow {most}"));
        }
    }
    // Any other step may rightly make no call: for a hit, a null, an empty list or an error.
    let is_certain = |step: &&Value| step["after"].is_null() && is_fresh(step) && items(&case["errors"]).is_empty();
    let unmade = steps.iter().filter(is_certain).find(|step| !calls.contains(&step["method"]))?;
    Some(format!("no call was made for {unmade}"))
}

/// A user's call that names no metadata may have any. Ours must have none.
fn without_stray_metadata(mut file: Value) -> Value {
    let cases = file["cases"].as_array_mut().unwrap();
    for call in cases.iter_mut().filter_map(|case| case.get_mut("calls")?.as_array_mut()).flatten() {
        call.as_object_mut().unwrap().entry("metadata").or_insert(json!({}));
    }
    file
}

async fn run(file: &Path) -> Vec<String> {
    let project = Project::copy_of(file.ancestors().nth(2).unwrap());
    let name = format!("tests/{}", file.file_name().unwrap().display());
    let output = project.run(&["test", &name, "--format", "json"]).await;
    if output.status != 0 {
        return vec![project.run(&["test", &name]).await.stdout, output.stderr];
    }
    let outcome: Value = output.stdout.parse().unwrap();
    let yaml = |name: &str| serde_saphyr::from_str::<Value>(&project.read(name)).unwrap();
    let (written, config, mut failures) = (yaml(&name), yaml("outrigger.yaml"), Vec::new());
    project.write("strict.yaml", without_stray_metadata(written.clone()).to_string());
    let strict = project.run(&["test", "strict.yaml"]).await;
    failures.extend((strict.status != 0).then_some(strict.stdout));
    assert_eq!(items(&written["cases"]).len(), items(&outcome["files"][0]["cases"]).len());
    for (case, outcome) in items(&written["cases"]).iter().zip(items(&outcome["files"][0]["cases"])) {
        if let Some(changes) = case.get("config") {
            let mut changed = config.clone();
            support::project::merge(&mut changed, changes.clone());
            project.write("outrigger.yaml", changed.to_string());
        }
        let calls = items(&outcome["calls"]);
        let problem = match explain(&project, case).await {
            Some(steps) => disagreement(case, items(&steps), calls),
            None if calls.is_empty() && !items(&case["errors"]).is_empty() => None,
            None => Some("it refuses the request".to_owned()),
        };
        failures.extend(problem.map(|problem| format!("{name}:{}: explain disagrees: {problem}", outcome["line"])));
    }
    failures
}

fn main() -> std::process::ExitCode {
    let folder = support::path("tests/cases");
    let files = walkdir::WalkDir::new(&folder).min_depth(3).sort_by_file_name().into_iter();
    let trials = files.map(|entry| entry.unwrap().into_path()).map(|file| {
        let name = file.strip_prefix(&folder).unwrap().with_extension("").display().to_string();
        Trial::test(name.replace("/tests/", "/"), move || {
            let failures = tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(run(&file));
            if failures.is_empty() { Ok(()) } else { Err(failures.join("\n").into()) }
        })
    });
    let trials: Vec<_> = trials.collect();
    assert!(!trials.is_empty());
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}
