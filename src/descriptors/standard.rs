//! The files that protos import from elsewhere so often that they are built in.
//!
//! The well-known types come from protox, and two files of `google.rpc` from tonic-types. The others are *stand-ins*:
//! they declare only the names and numbers that Outrigger reads.

use prost::Message;
use prost_types::{FileDescriptorProto, FileDescriptorSet};
use protox::file::{File, FileResolver, GoogleFileResolver};

const OPTIONS_NAME: &str = "outrigger/v1/options.proto";
const OPTIONS: &str = include_str!("../../proto/outrigger/v1/options.proto");
pub(super) const VALIDATE: &str = "buf/validate/validate.proto";
const FROM_TONIC: [&str; 2] = ["google/rpc/status.proto", "google/rpc/error_details.proto"];

/// Pairs each name with the text of that file under `proto/stand-ins`.
macro_rules! stand_ins {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../proto/stand-ins/", $name)))),*]
    };
}

const STAND_INS: &[(&str, &str)] = stand_ins![
    "buf/validate/validate.proto",
    "google/api/annotations.proto",
    "google/api/field_behavior.proto",
    "google/api/http.proto",
    "google/api/httpbody.proto",
    "google/api/resource.proto",
    "google/longrunning/operations.proto",
    "google/rpc/code.proto",
    "google/type/color.proto",
    "google/type/date.proto",
    "google/type/datetime.proto",
    "google/type/dayofweek.proto",
    "google/type/decimal.proto",
    "google/type/expr.proto",
    "google/type/interval.proto",
    "google/type/latlng.proto",
    "google/type/money.proto",
    "google/type/phone_number.proto",
    "google/type/postal_address.proto",
    "google/type/timeofday.proto",
    "validate/validate.proto",
];

pub(super) fn well_known(name: &str) -> Option<FileDescriptorProto> {
    GoogleFileResolver::new().open_file(name).ok().map(|file| file.file_descriptor_proto().clone())
}

/// The built-in file that `import` means, also when a Go module's path stands before its name.
pub(super) fn name_in(import: &str) -> Option<&str> {
    let own = import.find("google/protobuf/").map(|at| &import[at..]).filter(|name| well_known(name).is_some());
    let mut names = STAND_INS.iter().map(|(name, _)| *name).chain(FROM_TONIC).chain([OPTIONS_NAME]);
    own.or_else(|| {
        names.find(|name| import.strip_suffix(name).is_some_and(|before| before.is_empty() || before.ends_with('/')))
    })
}

pub(super) fn is_stand_in(name: &str) -> bool {
    STAND_INS.iter().any(|(own, _)| *own == name)
}

pub(super) fn open(name: &str) -> Option<FileDescriptorProto> {
    if FROM_TONIC.contains(&name) {
        let files = FileDescriptorSet::decode(tonic_types::pb::FILE_DESCRIPTOR_SET).ok()?.file;
        let file = files.into_iter().find(|file| file.package() == "google.rpc" && name.ends_with(file.name()))?;
        return Some(FileDescriptorProto { name: Some(name.to_owned()), source_code_info: None, ..file });
    }
    let Some((_, text)) = STAND_INS.iter().chain(&[(OPTIONS_NAME, OPTIONS)]).find(|(own, _)| *own == name) else {
        return well_known(name);
    };
    File::from_source(name, text).ok().map(|file| file.file_descriptor_proto().clone())
}

/// The file that declares an option of `google.api`, for protos that use it without an import.
pub(super) fn file_of_option(name: &str) -> Option<&'static str> {
    match name.trim_start_matches('.').strip_prefix("google.api.")? {
        "http" => Some("google/api/annotations.proto"),
        "field_behavior" => Some("google/api/field_behavior.proto"),
        "resource" | "resource_reference" => Some("google/api/resource.proto"),
        _ => None,
    }
}

/// The project that a missing import usually comes from.
pub(super) fn origin(import: &str) -> Option<String> {
    const ORIGINS: [(&str, &str); 5] = [
        ("gogoproto/", "github.com/gogo/protobuf"),
        ("protoc-gen-openapiv2/", "github.com/grpc-ecosystem/grpc-gateway"),
        ("k8s.io/", "github.com/kubernetes"),
        ("opentelemetry/", "github.com/open-telemetry/opentelemetry-proto"),
        ("google/", "github.com/googleapis/googleapis"),
    ];
    let known = ORIGINS.iter().find(|(start, _)| import.starts_with(start)).map(|(_, origin)| (*origin).to_owned());
    let parts: Vec<_> = import.split('/').collect();
    known.or_else(|| (parts.len() > 3 && parts[0].contains('.')).then(|| parts[..3].join("/")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_built_in_file_opens() {
        for name in STAND_INS.iter().map(|(name, _)| *name).chain(FROM_TONIC) {
            assert_eq!(open(name).map(|file| file.name), Some(Some(name.to_owned())));
            assert_eq!(name_in(&format!("example.com/module/{name}")), Some(name));
        }
    }
}
