//! Loads the protobuf descriptors of a backend, at run time, so that users compile nothing.

mod buf;
mod editions;
mod external;
mod gaps;
mod imports;
mod protos;
mod reflection;
mod sets;
mod standard;
pub(crate) mod validation;

use std::collections::HashSet;
use std::path::Path;

use prost_reflect::DescriptorPool;
use prost_types::{DescriptorProto, FileDescriptorProto};

use crate::config::DescriptorSource;
use crate::diagnostic::{Diagnostic, Place, Report};
use crate::files;
pub(crate) use reflection::{NotReflected, reflect};

/// The name of the one file that [`Descriptors::into_pool_for_serving`] may add.
pub(crate) const ADDED_FILE: &str = "outrigger/added.proto";

/// Whether a service is one that gRPC's own libraries add to a server.
pub(crate) fn is_part_of_grpc(service: &str) -> bool {
    ["grpc.health.", "grpc.reflection.", "grpc.channelz."].iter().any(|package| service.starts_with(package))
}

pub(crate) struct Descriptors {
    pub pool: DescriptorPool,
    /// The files that the user named, as opposed to those that they import.
    pub files: Vec<String>,
    /// Those of them that are someone else's: vendored, excluded, or marked as imports in a buf image.
    pub foreign: HashSet<String>,
}

impl Descriptors {
    /// `reflected` is the descriptor set that [`reflect`] gave, if that is the source.
    pub fn load(source: &DescriptorSource, reflected: Option<&[u8]>, report: &mut Report) -> Option<Self> {
        match source {
            DescriptorSource::Protos { paths, import_paths } => protos::compile(paths, import_paths, report),
            DescriptorSource::Set(path) => report.keep(read_set(path)),
            DescriptorSource::Reflection => report.keep(Self::decode(reflected?).map_err(|cause| {
                Diagnostic::error(format!("the descriptors from server reflection are not usable: {cause}"))
                    .help(reflection::OTHER_SOURCES)
            })),
        }
    }

    /// An `Any` can hold a `google.protobuf.Empty` whether or not the protos import it.
    pub fn into_pool_for_serving(mut self) -> DescriptorPool {
        let file = FileDescriptorProto {
            name: Some(ADDED_FILE.into()),
            package: Some("google.protobuf".into()),
            message_type: vec![DescriptorProto { name: Some("Empty".into()), ..Default::default() }],
            ..Default::default()
        };
        if self.pool.get_message_by_name("google.protobuf.Empty").is_none() {
            // It fails only if the protos give that name to something else, and then leaves the pool as it was.
            let _ = self.pool.add_file_descriptor_proto(file);
        }
        self.pool
    }

    /// Reads an encoded `FileDescriptorSet`.
    pub fn decode(set: &[u8]) -> Result<Self, String> {
        let mut pool = DescriptorPool::new();
        let completed = sets::complete(&editions::lower(set)?).map_err(|error| error.to_string())?;
        pool.decode_file_descriptor_set(&*completed.set).map_err(|error| match &completed.missing[..] {
            [] => error.to_string(),
            missing => format!("{error}; it lacks {}", missing.join(", ")),
        })?;
        Ok(Self { files: pool.files().map(|file| file.name().to_owned()).collect(), foreign: completed.imported, pool })
    }
}

fn read_set(path: &Path) -> Result<Descriptors, Diagnostic> {
    Descriptors::decode(&files::read_bytes(path)?).map_err(|cause| {
        Diagnostic::error(format!("this is not a usable descriptor set: {cause}"))
            .at(Place::file(path))
            .help(external::HOW_TO_BUILD_A_SET)
    })
}
