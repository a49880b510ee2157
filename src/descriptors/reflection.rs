//! Fetches descriptors from a running server, by reflection v1 or else v1alpha.

use std::collections::HashSet;

use http::uri::PathAndQuery;
use prost::Message;
use prost_types::FileDescriptorProto;
use tonic::codec::CompressionEncoding::{Deflate, Gzip};
use tonic::{Code, Status};
use tonic_reflection::pb::v1::server_reflection_request::MessageRequest;
use tonic_reflection::pb::v1::server_reflection_response::MessageResponse;
use tonic_reflection::pb::v1::{ServerReflectionRequest, ServerReflectionResponse};

use crate::backend::{Backend, is_from_a_proxy};
use crate::diagnostic::Diagnostic;
use crate::wire::put_bytes;

pub(super) const OTHER_SOURCES: &str =
    "give the .proto files with `protos` (--proto), or a descriptor set with `descriptor_set` (--descriptor-set)";

/// The two versions have the same messages.
const METHODS: [&str; 2] = [
    "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
    "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo",
];

pub(crate) struct NotReflected {
    /// Whether the server may simply not be up yet.
    pub is_transient: bool,
    pub diagnostic: Diagnostic,
}

/// An encoded `FileDescriptorSet` of the backend's services and all that they import.
pub(crate) async fn reflect(backend: &Backend) -> Result<Vec<u8>, NotReflected> {
    let mut result = fetch_all(backend, METHODS[0]).await;
    if result.as_ref().is_err_and(|status| status.code() == Code::Unimplemented) {
        result = fetch_all(backend, METHODS[1]).await;
    }
    result.map_err(|status| {
        let address = backend.config.addresses.first().map(ToString::to_string).unwrap_or_default();
        let is_transient = is_from_a_proxy(&status)
            || matches!(status.code(), Code::Unavailable | Code::DeadlineExceeded | Code::Cancelled | Code::Unknown);
        let diagnostic = match status.code() {
            Code::Unimplemented if !is_transient => {
                Diagnostic::error(format!("the server at {address} does not offer reflection"))
            }
            _ => Diagnostic::error(format!("cannot get descriptors from {address}: {}", status.message())),
        };
        NotReflected {
            is_transient,
            diagnostic: diagnostic.help(if is_transient {
                "is the server running, at this address?"
            } else {
                OTHER_SOURCES
            }),
        }
    })
}

async fn fetch_all(backend: &Backend, method: &'static str) -> Result<Vec<u8>, Status> {
    let MessageResponse::ListServicesResponse(list) =
        ask(backend, method, MessageRequest::ListServices(String::new())).await?
    else {
        return Err(Status::failed_precondition("it does not list its services"));
    };
    let mut services: Vec<String> =
        list.service.into_iter().map(|service| service.name).filter(|name| !super::is_part_of_grpc(name)).collect();
    services.sort_by(|a, b| b.cmp(a));
    let (mut files, mut known, mut imports) = (Vec::new(), HashSet::new(), Vec::<String>::new());
    loop {
        let request = match imports.pop() {
            Some(import) if known.contains(&import) => continue,
            Some(import) => MessageRequest::FileByFilename(import),
            None => match services.pop() {
                Some(service) => MessageRequest::FileContainingSymbol(service),
                None => return Ok(into_set(files)),
            },
        };
        // A file that the server lacks may be built in, or hold only options. If not, loading the set names it.
        let MessageResponse::FileDescriptorResponse(found) = ask(backend, method, request).await? else { continue };
        for bytes in found.file_descriptor_proto {
            let file = FileDescriptorProto::decode(&bytes[..])
                .map_err(|_| Status::data_loss("it sent a malformed descriptor"))?;
            if known.insert(file.name().to_owned()) {
                services.retain(|name| {
                    !file.service.iter().any(|service| *name == format!("{}.{}", file.package(), service.name()))
                });
                imports.extend(file.dependency.iter().cloned());
                files.push((file, bytes));
            }
        }
    }
}

/// grpc-js makes up one file for each package, and gives none of them imports. So if no file has any,
/// each gets all the others.
fn into_set(files: Vec<(FileDescriptorProto, Vec<u8>)>) -> Vec<u8> {
    const DEPENDENCY: u32 = 3;
    let lacks_imports = files.iter().all(|(file, _)| file.dependency.is_empty());
    let mut set = Vec::new();
    for (file, bytes) in &files {
        let mut bytes = bytes.clone();
        let others = files.iter().filter(|(other, _)| lacks_imports && other.name != file.name);
        for (other, _) in others {
            put_bytes(DEPENDENCY, other.name().as_bytes(), &mut bytes);
        }
        put_bytes(1, &bytes, &mut set);
    }
    set
}

async fn ask(backend: &Backend, method: &'static str, request: MessageRequest) -> Result<MessageResponse, Status> {
    let request = backend.request(ServerReflectionRequest { host: String::new(), message_request: Some(request) });
    let mut client = tonic::client::Grpc::new(backend.channel())
        .max_decoding_message_size(backend.config.max_message_size)
        .accept_compressed(Gzip)
        .accept_compressed(Deflate);
    let exchange = async {
        let codec = tonic_prost::ProstCodec::<_, ServerReflectionResponse>::default();
        client.server_streaming(request, PathAndQuery::from_static(method), codec).await?.into_inner().message().await
    };
    match tokio::time::timeout(backend.config.timeout, exchange)
        .await
        .map_err(|_| Status::deadline_exceeded("no answer in time"))?
    {
        Err(status) if status.code() == Code::NotFound => Ok(MessageResponse::ErrorResponse(Default::default())),
        reply => reply?
            .and_then(|reply| reply.message_response)
            .ok_or_else(|| Status::failed_precondition("it sent no answer")),
    }
}
