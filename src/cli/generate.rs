//! `outrigger generate`, and the same generator as a protoc plugin.

use std::io::Read;
use std::path::PathBuf;

use clap::{ArgGroup, Args};
use prost::Message;
use prost_types::compiler::{CodeGeneratorResponse, code_generator_response};

use super::{note, print};
use crate::backend::Backend;
use crate::codegen::{self, Filter, Generated, Mode};
use crate::config::{Address, ClientConfig, DescriptorSource};
use crate::descriptors::{self, Descriptors};
use crate::diagnostic::{Diagnostic, Report};
use crate::files;
use crate::wire::{put_bytes, put_uint};

#[derive(Args)]
#[command(group = ArgGroup::new("source").required(true).args(["proto", "descriptor_set", "reflect"]))]
pub(super) struct Source {
    /// A .proto file, or a folder of them (repeatable)
    #[arg(long, value_name = "PATH")]
    pub proto: Vec<PathBuf>,
    /// A folder that imports are relative to (repeatable)
    #[arg(long, value_name = "DIR", conflicts_with_all = ["descriptor_set", "reflect"])]
    pub import_path: Vec<PathBuf>,
    /// An encoded FileDescriptorSet
    #[arg(long, value_name = "FILE")]
    descriptor_set: Option<PathBuf>,
    /// A running server that offers reflection
    #[arg(long, value_name = "ADDRESS", value_parser = address)]
    pub reflect: Option<String>,
    #[command(flatten)]
    filter: Filter,
}

pub(super) fn address(text: &str) -> Result<String, String> {
    Address::parse(text).map(|_| text.to_owned()).map_err(|expected| format!("it must be {expected}"))
}

impl Source {
    /// Says on stderr what it inferred and skipped.
    pub async fn generate(&self) -> Result<(Descriptors, Generated), Report> {
        let (source, reflected) = match (&self.descriptor_set, &self.reflect) {
            (Some(set), _) => (DescriptorSource::Set(set.clone()), None),
            (_, Some(address)) => {
                let backend =
                    Backend::new(ClientConfig::new("reflection", Address::parse(address).into_iter().collect()))?;
                (
                    DescriptorSource::Reflection,
                    Some(descriptors::reflect(&backend).await.map_err(|failed| failed.diagnostic)?),
                )
            }
            _ => (DescriptorSource::Protos { paths: self.proto.clone(), import_paths: self.import_path.clone() }, None),
        };
        let mut report = Report::default();
        let Some(descriptors) = Descriptors::load(&source, reflected.as_deref(), &mut report) else {
            return Err(report);
        };
        note(report);
        let generated = codegen::generate(&descriptors, &self.filter)?;
        note(generated.notes.iter().map(|line| format!("{line}\n")).collect::<String>());
        Ok((descriptors, generated))
    }
}

#[derive(Args)]
pub(super) struct Options {
    #[command(flatten)]
    source: Source,
    /// The folder to write schema files to
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Also save the descriptors, for `descriptor_set` in the config
    #[arg(long, value_name = "FILE", conflicts_with = "check")]
    descriptor_set_out: Option<PathBuf>,
    /// Write nothing, and fail if the files differ from what would be written
    #[arg(long, conflicts_with = "force")]
    check: bool,
    /// Overwrite files that have been edited
    #[arg(long)]
    force: bool,
}

pub(super) async fn run(options: Options) -> Result<(), Report> {
    let (descriptors, generated) = options.source.generate().await?;
    // Before the schema, since a team that edits its schema still needs new descriptors.
    if let Some(path) = &options.descriptor_set_out {
        files::write(path, &descriptors.pool.encode_to_vec())?;
    }
    let mode = if options.check {
        Mode::Check
    } else if options.force {
        Mode::Force
    } else {
        Mode::Write
    };
    match codegen::write(&generated, &options.out, mode)? {
        0 => note(format_args!("{} is up to date\n", options.out.display())),
        count => note(format_args!("changed {count} of the files in {}\n", options.out.display())),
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
    let mut filter = Filter::default();
    for option in request.parameter.split(',').filter(|option| !option.is_empty()) {
        match option.split_once('=') {
            Some(("include", pattern)) => filter.include.push(pattern.to_owned()),
            Some(("exclude", pattern)) => filter.exclude.push(pattern.to_owned()),
            _ => {
                return Err(Diagnostic::error(format!("`{option}` is not an option"))
                    .help("use include=PATTERN or exclude=PATTERN"));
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
