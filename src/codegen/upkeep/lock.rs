//! `outrigger.lock`: the source and the options of a generated folder, and what was generated from which proto element.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::codegen::Settings;
use crate::diagnostic::{Diagnostic, Place};
use crate::files;

pub(crate) const LOCK_FILE: &str = "outrigger.lock";
const VERSION: u64 = 1;

/// Where descriptors come from. In the file, each path is relative to the lock.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Origin {
    pub proto: Vec<PathBuf>,
    pub import_path: Vec<PathBuf>,
    pub descriptor_set: Option<PathBuf>,
    pub reflect: Option<String>,
    pub authority: Option<String>,
    pub ca: Option<PathBuf>,
    pub cert: Option<PathBuf>,
    pub key: Option<PathBuf>,
    pub descriptor_set_out: Option<PathBuf>,
}

impl Origin {
    fn change_paths(&mut self, change: impl Fn(&Path) -> PathBuf) {
        let single =
            [&mut self.descriptor_set, &mut self.ca, &mut self.cert, &mut self.key, &mut self.descriptor_set_out];
        for path in single.into_iter().flatten().chain(&mut self.proto).chain(&mut self.import_path) {
            *path = change(path);
        }
    }
}

/// What is known of one generated element.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(from = "[String; 6]", into = "[String; 6]")]
pub(super) struct Entry {
    pub name: String,
    /// A type's keyword, or the root type of a root field.
    pub kind: String,
    pub binding: String,
    /// The id of its type.
    pub type_id: String,
    /// The digest of its head, with the names in this lock. It changes when the protos do.
    pub generated: String,
    /// The digest of its head as it was put in the user's file. The file's differs once it is edited.
    pub written: String,
}

impl From<[String; 6]> for Entry {
    fn from([name, kind, binding, type_id, generated, written]: [String; 6]) -> Self {
        Self { name, kind, binding, type_id, generated, written }
    }
}

impl From<Entry> for [String; 6] {
    fn from(Entry { name, kind, binding, type_id, generated, written }: Entry) -> Self {
        [name, kind, binding, type_id, generated, written]
    }
}

/// By id.
pub(super) type Entries = BTreeMap<String, Entry>;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Lock {
    version: u64,
    /// The generated folder.
    pub schema: PathBuf,
    pub source: Origin,
    pub options: Settings,
    pub(super) lookups: BTreeSet<String>,
    /// A digest of the generated files, if they were last written whole.
    pub(super) files: Option<String>,
    pub(super) elements: Entries,
}

/// `path` from the folder `base`. Neither need exist yet.
fn relative(path: &Path, base: &Path) -> PathBuf {
    let [path, base] = [path, base].map(files::resolved);
    let shared = path.iter().zip(&base).take_while(|(a, b)| a == b).count();
    let way: PathBuf = base.iter().skip(shared).map(|_| "..".as_ref()).chain(path.iter().skip(shared)).collect();
    if way.as_os_str().is_empty() { ".".into() } else { way }
}

impl Lock {
    pub fn new(schema: PathBuf, source: Origin, options: Settings) -> Self {
        Self { version: VERSION, schema, source, options, ..Self::default() }
    }

    /// Gives nothing if there is no such file.
    pub fn read(path: &Path) -> Result<Option<Self>, Diagnostic> {
        if !path.exists() {
            return Ok(None);
        }
        let damaged = |cause: serde_json::Error| {
            Diagnostic::error(format!("this lock is damaged: {cause}"))
                .at(Place::file(path))
                .help("restore it from version control; or delete it, and give the source and the options again")
        };
        let json: Value = serde_json::from_str(&files::read_text(path)?).map_err(damaged)?;
        if let Some(version) = json["version"].as_u64().filter(|&version| version > VERSION) {
            let message = format!("this lock has format {version}, and this Outrigger reads only format {VERSION}");
            return Err(Diagnostic::error(message).at(Place::file(path)).help("use a newer Outrigger"));
        }
        let mut lock = Self::deserialize(json).map_err(damaged)?;
        if let Some(entry) = lock.elements.values().find(|entry| !apollo_compiler::Name::is_valid_syntax(&entry.name)) {
            return Err(damaged(serde::de::Error::custom(format!("`{}` is no name", entry.name))));
        }
        let folder = path.parent().unwrap_or(Path::new(""));
        lock.schema = folder.join(&lock.schema);
        lock.source.change_paths(|path| folder.join(path));
        Ok(Some(lock))
    }

    /// JSON with a line for each element, so that its changes read well and seldom conflict.
    pub(super) fn to_text(&self, path: &Path) -> Result<String, Diagnostic> {
        let (mut lock, folder) = (self.clone(), path.parent().unwrap_or(Path::new("")));
        lock.schema = relative(&lock.schema, folder);
        lock.source.change_paths(|path| relative(path, folder));
        let lines = std::mem::take(&mut lock.elements).into_iter();
        let lines: Vec<_> =
            lines.map(|(id, entry)| format!("    {}: {}", Value::from(id), serde_json::json!(entry))).collect();
        let head = serde_json::to_string_pretty(&lock)
            .map_err(|cause| Diagnostic::error(format!("cannot write the lock: {cause}")))?;
        Ok(format!("{}{{\n{}\n  }}\n}}\n", head.trim_end_matches("{}\n}"), lines.join(",\n")))
    }
}
