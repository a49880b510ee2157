use std::path::{Path, PathBuf};

use prost_reflect::DescriptorPool;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::Sidecar;

/// A temporary folder with a schema, protos and a config.
pub struct Project(TempDir);

pub struct Output {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

pub fn merge(base: &mut Value, changes: Value) {
    match (base, changes) {
        (Value::Object(base), Value::Object(changes)) => {
            for (name, change) in changes {
                match change {
                    Value::Null => _ = base.remove(&name),
                    change => merge(base.entry(name).or_insert(Value::Null), change),
                }
            }
        }
        (base, changes) => *base = changes,
    }
}

impl Project {
    pub fn empty() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn copy_of(folder: &Path) -> Self {
        let project = Self::empty();
        for file in
            walkdir::WalkDir::new(folder).into_iter().map(Result::unwrap).filter(|entry| entry.file_type().is_file())
        {
            project.write(file.path().strip_prefix(folder).unwrap(), std::fs::read(file.path()).unwrap());
        }
        project
    }

    pub fn store() -> Self {
        Self::copy_of(&super::path("tests/fixtures/store"))
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn write(&self, name: impl AsRef<Path>, contents: impl AsRef<[u8]>) {
        let (path, draft) = (self.path(name), self.path(".draft"));
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&draft, contents).unwrap();
        std::fs::rename(draft, path).unwrap();
    }

    #[track_caller]
    pub fn edit(&self, name: &str, from: &str, to: &str) {
        let text = self.read(name);
        assert!(text.contains(from), "{name} has no `{from}`");
        self.write(name, text.replace(from, to));
    }

    pub fn pool(&self) -> DescriptorPool {
        protox::Compiler::new([self.path("")])
            .unwrap()
            .include_imports(true)
            .open_file("api.proto")
            .unwrap()
            .descriptor_pool()
    }

    /// Writes a config for one backend, `main`. A `null` in `changes` removes a key.
    pub fn configure(&self, address: &str, changes: Value) {
        let mut config = json!({
            "schema": "schema.graphql",
            "listen": "127.0.0.1:0",
            "admin": { "listen": "127.0.0.1:0" },
            "log": { "format": "json" },
            "watch": false,
            "backends": { "main": { "address": address, "protos": ["api.proto"] } },
        });
        if !changes.is_null() {
            merge(&mut config, changes);
        }
        self.write("outrigger.yaml", format!("{config:#}").replace("$ADDRESS", address));
    }

    pub async fn serve(&self, address: &str, changes: Value) -> Sidecar {
        self.configure(address, changes);
        let sidecar = Sidecar::spawn(self.command()).await;
        sidecar.logged("ready").await;
        sidecar
    }

    pub fn command(&self) -> tokio::process::Command {
        let binary = std::env::var_os("OUTRIGGER_UNDER_TEST").unwrap_or_else(|| env!("CARGO_BIN_EXE_outrigger").into());
        let mut command = tokio::process::Command::new(binary);
        command.current_dir(self.0.path()).env_clear().kill_on_drop(true);
        command
    }

    pub async fn run(&self, arguments: &[&str]) -> Output {
        let output =
            tokio::time::timeout(super::PATIENCE, self.command().args(arguments).output()).await.unwrap().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Output { status: output.status.code().unwrap(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }
}

impl Output {
    /// The stdout of a run that must have succeeded.
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.status, 0, "{}", self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn fails_with(self, text: &str) {
        assert!(
            self.status == 1 && self.stderr.contains(text),
            "status {}, and no `{text}` in:\n{}",
            self.status,
            self.stderr
        );
    }
}
