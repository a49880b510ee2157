//! Compiles `.proto` files with protox.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use miette::Diagnostic as _;
use prost::Message;
use protox::Compiler;
use protox::file::{File, FileResolver, GoogleFileResolver};

use super::{Descriptors, external, imports};
use crate::diagnostic::{Diagnostic, Place, Report};
use crate::files;
use crate::wire::put_bytes;

const OPTIONS_NAME: &str = "outrigger/v1/options.proto";
const OPTIONS: &str = include_str!("../../proto/outrigger/v1/options.proto");

pub(super) fn compile(paths: &[PathBuf], import_paths: &[PathBuf], report: &mut Report) -> Option<Descriptors> {
    let named = absolute(paths);
    let mut protos = Vec::new();
    for path in &named {
        let found = report.keep(files::find(path, &["proto"]))?;
        if found.is_empty() {
            report.push(Diagnostic::error("there is no .proto file here").at(Place::file(shown(path))));
            return None;
        }
        protos.extend(found);
    }
    let roots = imports::roots(&protos, &named, &absolute(import_paths));
    let names = imports::names(&protos, &roots);

    let mut compiler = Compiler::with_file_resolver(Resolver { roots: roots.clone() });
    compiler.include_imports(true).include_source_info(true);
    let mut mistakes = Vec::new();
    for name in &names {
        let Err(error) = compiler.open_file(name) else { continue };
        let path = imports::locate(error.file().unwrap_or(name), &roots).or_else(|| imports::locate(name, &roots));
        let path = shown(path.as_deref().unwrap_or(Path::new(name)));
        let Some(text) = report.keep(files::read_text(path)) else {
            mistakes.push(None);
            continue;
        };
        if error.is_parse() && text.lines().any(|line| line.trim_start().starts_with("edition")) {
            let set =
                external::compile(&names, &roots).and_then(|set| Descriptors::decode(&set).map_err(Diagnostic::error));
            return report
                .keep(set.map_err(|error| error.at(Place::file(path))))
                .map(|set| Descriptors { files: names, ..set });
        }
        mistakes.push(Some(explain(&error, path, &text)));
    }
    if !mistakes.is_empty() {
        report.extend(mistakes.into_iter().flatten());
        return None;
    }
    Some(Descriptors { pool: compiler.descriptor_pool(), files: names })
}

fn absolute(paths: &[PathBuf]) -> Vec<PathBuf> {
    paths.iter().map(|path| path.canonicalize().unwrap_or_else(|_| path.clone())).collect()
}

/// A path as the user would type it.
fn shown(path: &Path) -> &Path {
    std::env::current_dir().ok().and_then(|here| path.strip_prefix(here).ok()).unwrap_or(path)
}

fn explain(error: &protox::Error, path: &Path, text: &str) -> Diagnostic {
    let label = error.labels().and_then(Iterator::last);
    let bytes = label.map(|label| label.offset()..label.offset() + label.len());
    let lookalike = bytes.as_ref().and_then(|bytes| text.get(bytes.start..)?.chars().next()).and_then(files::lookalike);
    let place = bytes.map_or_else(|| Place::file(path), |bytes| Place::new(path, text, bytes));
    let diagnostic = Diagnostic::error(error.to_string()).at(place);
    match (lookalike, error.help()) {
        (Some(help), _) => diagnostic.help(help),
        _ if error.is_file_not_found() => {
            diagnostic.help("add the folder that holds it to `import_paths` (--import-path)")
        }
        (_, Some(help)) => diagnostic.help(help.to_string()),
        _ => diagnostic,
    }
}

/// Reads files in any encoding, and has the well-known types and our options built in.
struct Resolver {
    roots: Vec<PathBuf>,
}

impl FileResolver for Resolver {
    fn open_file(&self, name: &str) -> Result<File, protox::Error> {
        GoogleFileResolver::new().open_file(name).or_else(|not_found| {
            let Some(path) = imports::locate(name, &self.roots) else {
                return if name == OPTIONS_NAME { File::from_source(name, OPTIONS) } else { Err(not_found) };
            };
            // The caller reads the file again to report why it cannot be read.
            let text = files::read_text(&path).unwrap_or_else(|_| "?".to_owned());
            File::from_source(name, &text)
        })
    }
}

/// Adds the well-known files that a descriptor set imports and does not hold.
pub(super) fn with_well_known_imports(set: &[u8]) -> Vec<u8> {
    let files = prost_types::FileDescriptorSet::decode(set).unwrap_or_default().file;
    let mut present: HashSet<String> = files.iter().map(|file| file.name().to_owned()).collect();
    let mut wanted: Vec<String> = files.into_iter().flat_map(|file| file.dependency).collect();
    let mut out = Vec::new();
    while let Some(name) = wanted.pop() {
        if present.insert(name.clone())
            && let Ok(file) = GoogleFileResolver::new().open_file(&name)
        {
            wanted.extend(file.file_descriptor_proto().dependency.iter().cloned());
            put_bytes(1, &file.file_descriptor_proto().encode_to_vec(), &mut out);
        }
    }
    out.extend_from_slice(set);
    out
}
