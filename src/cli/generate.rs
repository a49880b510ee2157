//! `outrigger generate`, and the same generator as a protoc plugin.

use std::io::Read;
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use prost::Message;
use prost_types::compiler::{CodeGeneratorResponse, code_generator_response};

use super::source::{Source, prefix};
use super::{note, print};
use crate::codegen::upkeep::{self, LOCK_FILE, Lock};
use crate::codegen::{self, Generated, Settings, Style};
use crate::descriptors::Descriptors;
use crate::diagnostic::{Diagnostic, Place, Report};
use crate::files;
use crate::wire::{put_bytes, put_uint};

#[derive(Args)]
pub(super) struct Options {
    #[command(flatten)]
    source: Source,
    /// The folder to write schema files to [default: the one in outrigger.lock]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Also save the descriptors, for `descriptor_set` in the config
    #[arg(long, value_name = "FILE", conflicts_with = "check")]
    descriptor_set_out: Option<PathBuf>,
    /// Write nothing, and fail if the schema is not up to date
    #[arg(long, conflicts_with = "force")]
    check: bool,
    /// Start afresh: drop edits to generated files, and choose all names again
    #[arg(long)]
    force: bool,
}

/// The lock of the folder `out`, and its path. It lies beside a project's config, or else in the folder.
fn find_lock(out: Option<&Path>) -> Result<(PathBuf, Lock), Diagnostic> {
    let new = |out: &Path| Lock::new(out.to_owned(), Default::default(), Settings::default());
    let Some(out) = out else {
        let lock = Lock::read(LOCK_FILE.as_ref())?.map(|lock| (LOCK_FILE.into(), lock));
        let is_project = Path::new("outrigger.yaml").exists() && Path::new("schema").is_dir();
        return match lock {
            None if is_project => find_lock(Some("schema".as_ref())),
            lock => lock.ok_or_else(|| {
                Diagnostic::error("there is no `outrigger.lock` here")
                    .help("give a source and --out, or start with `outrigger new`")
            }),
        };
    };
    let (inside, beside) = (out.join(LOCK_FILE), out.with_file_name(LOCK_FILE));
    Ok(match (Lock::read(&inside)?, Lock::read(&beside)?) {
        (Some(lock), _) => (inside, lock),
        (_, Some(lock)) if files::resolved(&lock.schema) == files::resolved(out) => (beside, lock),
        (_, None) if out.with_file_name("outrigger.yaml").exists() => (beside, new(out)),
        _ => (inside, new(out)),
    })
}

pub(super) async fn run(Options { source, out, descriptor_set_out, check, force }: Options) -> Result<(), Report> {
    let (lock_path, mut lock) = find_lock(out.as_deref())?;
    (lock.source, lock.options) = (source.origin(lock.source), source.settings(lock.options));
    lock.source.descriptor_set_out = descriptor_set_out.or(lock.source.descriptor_set_out);
    let (folder, style, set_path) = (lock.schema.clone(), lock.options.style, lock.source.descriptor_set_out.clone());
    let descriptors = source.load(&lock.source).await?;
    let saved = lock_path.with_file_name("api.binpb");
    if saved.exists() && set_path.is_none() && lock.source.descriptor_set.is_none() && !check {
        note(format_args!(
            "{0} is left as it is; to keep it up to date, add --descriptor-set-out {0}\n",
            saved.display()
        ));
    }
    let update = upkeep::update(&descriptors, lock, &lock_path, force)?;
    source.explain(&update.generated, style);

    let mut report = Report::default();
    report.extend(update.warnings);
    for (path, _) in update.changes.iter().filter(|_| check) {
        let problem = if path.exists() { "this file is out of date" } else { "this file has not been generated" };
        report.push(Diagnostic::error(problem).at(Place::file(path)).help("run the command without --check"));
    }
    if report.error_count() > 0 {
        return Err(report);
    }
    note(report);
    note(update.breaks.iter().map(|change| format!("breaking: {change}\n")).collect::<String>());
    let (count, mut changes) = (update.changes.len(), update.changes);
    let others = set_path
        .map(|path| (path, descriptors.pool.encode_to_vec()))
        .into_iter()
        .chain([(lock_path, update.lock.into())]);
    let is_new = |(path, bytes): &(PathBuf, Vec<u8>)| !check && std::fs::read(path).ok().as_ref() != Some(bytes);
    changes.extend(others.filter(is_new).map(|(path, bytes)| (path, Some(bytes))));
    files::write_all(&changes)?;
    match (count, style) {
        (0, _) => note(format_args!("{} is up to date\n", folder.display())),
        (_, Style::Plain) => note(format_args!("changed {count} of the files in {}\n", folder.display())),
        _ => note(format_args!("\nchanged {count} of the files in {}; now run `outrigger check`\n", folder.display())),
    }
    Ok(())
}

/// `CodeGeneratorRequest`, with its files left encoded so that their options survive.
#[derive(Message)]
struct PluginRequest {
    #[prost(string, repeated, tag = "1")]
    file_to_generate: Vec<String>,
    #[prost(string, tag = "2")]
    parameter: String,
    #[prost(bytes = "vec", repeated, tag = "15")]
    proto_file: Vec<Vec<u8>>,
}

pub(super) fn plugin() -> Result<(), Report> {
    const PROTO3_OPTIONAL_AND_EDITIONS: u64 = 0b11;
    const EDITIONS: [(u32, u64); 2] = [(3, 998), (4, 1001)];
    let mut input = Vec::new();
    let request = std::io::stdin().read_to_end(&mut input).ok().and_then(|_| PluginRequest::decode(&input[..]).ok());
    let request = request
        .ok_or_else(|| Diagnostic::error("this is a plugin for protoc and buf, and expects their request on stdin"))?;
    let mut response =
        CodeGeneratorResponse { supported_features: Some(PROTO3_OPTIONAL_AND_EDITIONS), ..Default::default() };
    match generate_for(request) {
        Ok(generated) => {
            response.file.extend(generated.files.into_iter().map(|(path, text)| code_generator_response::File {
                name: Some(path.display().to_string()),
                content: Some(text),
                ..Default::default()
            }))
        }
        Err(diagnostic) => response.error = Some(diagnostic.to_string()),
    }
    let mut encoded = response.encode_to_vec();
    // The lowest and the highest edition, from proto2 to 2024, which prost-types has no fields for.
    for (number, edition) in EDITIONS {
        put_uint(number, edition, &mut encoded);
    }
    print(encoded)
}

fn generate_for(request: PluginRequest) -> Result<Generated, Diagnostic> {
    let mut filter = Settings::default();
    for option in request.parameter.split(',').filter(|option| !option.is_empty()) {
        match option.split_once('=') {
            Some(("include", pattern)) => filter.include.push(pattern.to_owned()),
            Some(("exclude", pattern)) => filter.exclude.push(pattern.to_owned()),
            Some(("style", name)) if let Ok(style) = Style::from_str(name, false) => filter.style = style,
            Some(("prefix", name)) if let Ok(name) = prefix(name) => filter.prefix = Some(name),
            _ => {
                return Err(Diagnostic::error(format!("`{option}` is not an option"))
                    .help("use include=PATTERN, exclude=PATTERN, style=plain, style=idiomatic or prefix=NAME"));
            }
        }
    }
    let mut set = Vec::new();
    for file in &request.proto_file {
        put_bytes(1, file, &mut set);
    }
    let descriptors =
        Descriptors { files: request.file_to_generate, ..Descriptors::decode(&set).map_err(Diagnostic::error)? };
    codegen::generate(&descriptors, &filter)
}
