//! Has protoc or buf, when one is installed, compile what cannot be compiled here.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::imports;
use crate::diagnostic::Diagnostic;
use crate::files;

pub(super) const HOW_TO_BUILD_A_SET: &str = "make a descriptor set with `buf build -o api.binpb` or \
    `protoc --include_imports --include_source_info -o api.binpb FILES`, and name it in `descriptor_set` (--descriptor-set)";

/// The image of the buf workspace in `folder`, with the dependencies that only buf can supply.
pub(super) fn build(folder: &Path) -> Option<Vec<u8>> {
    let run = Command::new("buf").args(["build", "-o", "-"]).current_dir(folder).stdin(Stdio::null()).output().ok()?;
    run.status.success().then_some(run.stdout)
}

/// For editions, which protox cannot parse.
pub(super) fn compile(names: &[String], roots: &[PathBuf]) -> Result<Vec<u8>, Diagnostic> {
    let scratch =
        tempfile::tempdir().map_err(|error| Diagnostic::error(format!("cannot make a temporary folder: {error}")))?;
    let output = scratch.path().join("set.binpb");

    let mut protoc = Command::new("protoc");
    protoc.args(["--include_imports", "--include_source_info", "-o"]).arg(&output);
    protoc.args(roots.iter().map(|root| format!("--proto_path={}", root.display()))).args(names);

    // buf has no import paths: it is given the root that holds the files, and finds its own config.
    let root = roots.iter().find(|root| names.iter().all(|name| root.join(name).is_file())).or(roots.first());
    let mut buf = Command::new("buf");
    buf.arg("build").args(root).args(["--as-file-descriptor-set", "-o"]).arg(&output);
    for path in names.iter().filter_map(|name| imports::locate(name, roots)) {
        buf.arg("--path").arg(path);
    }

    let mut failures = Vec::new();
    for (tool, mut command) in [("protoc", protoc), ("buf", buf)] {
        match command.stdin(Stdio::null()).output() {
            Ok(run) if run.status.success() => return files::read_bytes(&output),
            Ok(run) => failures.push(format!("{tool} says: {}", String::from_utf8_lossy(&run.stderr).trim())),
            Err(error) if error.kind() == ErrorKind::NotFound => failures.push(format!("{tool} is not installed")),
            Err(error) => failures.push(format!("{tool} cannot be run: {error}")),
        }
    }
    let message = format!("a .proto file that uses editions needs protoc or buf; {}", failures.join("; "));
    Err(Diagnostic::error(message).help(HOW_TO_BUILD_A_SET))
}
