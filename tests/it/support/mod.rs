//! Real servers and the real binary, on ports that the system chooses.

mod backend;
mod client;
mod model;
pub mod pki;
pub mod project;
pub mod redis;
mod sidecar;

use std::path::{Path, PathBuf};
use std::time::Duration;

pub use backend::{Answer, Backend, Call, Options};
pub use client::{Reply, send};
pub use model::Model;
pub use project::Project;
use serde_json::{Value, json};
pub use sidecar::Sidecar;

/// How long a test waits for something that should happen at once.
const PATIENCE: Duration = Duration::from_secs(30);

pub fn path(relative: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(relative)
}

/// Polls until `holds` does.
pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let deadline = tokio::time::Instant::now() + PATIENCE;
    while !holds().await {
        assert!(tokio::time::Instant::now() < deadline, "it never came true that {what}");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

/// A request for `fields` of the items of `tests/fixtures/store` that have these ids.
pub fn items(ids: &[&str], fields: &str) -> Value {
    let representations: Vec<_> = ids.iter().map(|id| json!({ "__typename": "Item", "id": id })).collect();
    json!({
        "query": format!("query($r: [_Any!]!) {{ _entities(representations: $r) {{ ... on Item {{ {fields} }} }} }}"),
        "variables": { "r": representations },
    })
}

/// Answers a call of the store, naming each item after its id.
pub fn store(call: &Call) -> Answer {
    let item = |id: &Value| json!({ "id": id, "name": format!("item {}", id.as_str().unwrap_or_default()) });
    Answer::Json(match call.request["ids"].as_array() {
        Some(ids) => json!({ "items": ids.iter().map(item).collect::<Value>() }),
        None => item(&call.request["id"]),
    })
}

/// Compares with the file, or rewrites it when `UPDATE_GOLDEN` is set.
pub fn assert_golden(file: &Path, actual: &str) {
    if std::env::var_os("UPDATE_GOLDEN").is_some() {
        return std::fs::write(file, actual).unwrap();
    }
    let expected = std::fs::read_to_string(file).unwrap_or_default();
    assert!(expected == actual, "{} differs; set UPDATE_GOLDEN=1 to accept this:\n{actual}", file.display());
}

pub fn signal(process: u32, name: &str) {
    assert!(
        std::process::Command::new("sh").args(["-c", &format!("kill -{name} {process}")]).status().unwrap().success()
    );
}
