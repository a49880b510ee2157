//! The manifest of the only documents that direct callers may run.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use serde::Deserialize;

use crate::diagnostic::{Diagnostic, Place};
use crate::files;

#[derive(Deserialize)]
#[serde(untagged)]
enum Manifest {
    Apollo { operations: Vec<Operation> },
    Plain(HashMap<String, String>),
}

#[derive(Deserialize)]
struct Operation {
    id: String,
    body: String,
}

pub(crate) struct TrustedDocuments {
    by_id: HashMap<String, Arc<str>>,
    texts: HashSet<Arc<str>>,
}

fn without_algorithm(id: &str) -> &str {
    id.strip_prefix("sha256:").unwrap_or(id)
}

impl TrustedDocuments {
    pub fn read(path: &Path) -> Result<Self, Diagnostic> {
        let text = files::read_text(path)?;
        let manifest = serde_json::from_str(&text).map_err(|error| {
            let cause = if error.is_data() { String::new() } else { format!(": {error}") };
            Diagnostic::error(format!("this is not a manifest of trusted documents{cause}"))
                .at(Place::file(path))
                .help("use Apollo's persisted query manifest, or a JSON object from hash to text")
        })?;
        let pairs: Vec<(String, String)> = match manifest {
            Manifest::Apollo { operations } => {
                operations.into_iter().map(|operation| (operation.id, operation.body)).collect()
            }
            Manifest::Plain(map) => map.into_iter().collect(),
        };
        let by_id: HashMap<_, _> =
            pairs.into_iter().map(|(id, text)| (without_algorithm(&id).to_owned(), Arc::from(text))).collect();
        Ok(Self { texts: by_id.values().cloned().collect(), by_id })
    }

    /// The document with this text, or else the one with this id.
    pub fn get(&self, text: Option<&str>, id: Option<&str>) -> Option<&Arc<str>> {
        text.map_or_else(|| self.by_id.get(without_algorithm(id?)), |text| self.texts.get(text))
    }
}
