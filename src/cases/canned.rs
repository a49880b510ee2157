//! A call that a case expects, and what the stand-in answers to it.

use std::collections::BTreeSet;

use bytes::Bytes;
use http::HeaderMap;
use prost::Message;
use prost_reflect::DescriptorPool;
use serde_json::Value;
use tonic::{Code, Status};

use super::values;
use crate::blueprint::Rpc;
use crate::config::reader::{Setting, Table};
use crate::config::yaml::Content;
use crate::diagnostic::{Diagnostic, Place};
use crate::fault;
use crate::project::Project;
use crate::wire::find_method;

#[derive(Clone)]
pub(super) struct Canned {
    pub place: Option<Place>,
    pub backend: String,
    /// Such as `shop.v1.Catalog/GetProduct`.
    pub method: String,
    /// What is left out is not compared.
    pub request: Option<Value>,
    pub metadata: Option<HeaderMap>,
    pub messages: Vec<Bytes>,
    /// Whether the messages repeat without end.
    pub is_endless: bool,
    /// It follows the messages.
    pub failure: Option<Status>,
}

impl Canned {
    pub fn read(table: &mut Table<'_>, project: &Project) -> Option<Self> {
        let (name, backend) = (table.require("method"), table.get("backend"));
        let [request, metadata, reply, stream, hex, endless, status, details] =
            ["request", "metadata", "reply", "stream", "hex", "endless", "status", "details"].map(|key| table.get(key));
        let (call, bindings) = (table.owner(), bindings(&name?, backend, project)?);
        let rpc = bindings.first()?;
        let method = find_method(&project.pools[rpc.backend], rpc.method_name())?;
        let only_subscribes = bindings.iter().all(|rpc| rpc.operation.is_subscription());
        let encode = |reply: &Setting<'_>| Some(values::message(reply, &method.output())?.encode_to_vec().into());
        let messages = match (reply, &stream, hex, &status) {
            (Some(reply), None, None, None) => vec![encode(&reply)?],
            (None, None, Some(hex), None) => vec![bytes(&hex)?],
            (None, Some(stream), None, _) if method.is_server_streaming() => stream.list(encode),
            (None, Some(stream), None, _) => stream.reject("needs a method that returns a stream; use `reply`")?,
            (None, None, None, Some(_)) => Vec::new(),
            _ => call.reject("needs one of `reply`, `hex`, `status` and `stream`; a `status` may follow a `stream`")?,
        };
        let failure = match (status, details) {
            (Some(status), details) => Some(failure(&status, details, method.parent_pool())?),
            (None, Some(details)) => details.reject("has no effect without `status`")?,
            (None, None) => None,
        };
        let is_endless = match endless {
            Some(endless) if stream.is_none() || failure.is_some() => {
                endless.reject("needs a `stream`, and no `status`")?
            }
            Some(endless) if only_subscribes => endless.reject("would keep the subscription from ending")?,
            Some(endless) => endless.flag()?,
            None => false,
        };
        let request = match request {
            Some(request) => Some(values::to_json(&values::message(&request, &method.input())?)),
            None => None,
        };
        let (place, metadata) = (Some(call.place()), metadata.as_ref().map(values::headers));
        let backend = project.config.backends[rpc.backend].client.name.clone();
        Some(Self {
            place,
            backend,
            method: rpc.method_name().to_owned(),
            request,
            metadata,
            messages,
            is_endless,
            failure,
        })
    }
}

/// Those that call the method, all on one backend.
fn bindings<'a>(name: &Setting<'_>, backend: Option<Setting<'_>>, project: &'a Project) -> Option<Vec<&'a Rpc>> {
    let method = full_name(name, project)?;
    let all = project.schema.rpcs.iter().filter(|rpc| rpc.method_name() == method);
    let backends: BTreeSet<_> =
        all.clone().map(|rpc| (project.config.backends[rpc.backend].client.name.as_str(), rpc.backend)).collect();
    let backends = Vec::from_iter(backends);
    let index = match (backend, &backends[..]) {
        (Some(backend), choices) => backend.one_of(choices)?,
        (None, [(_, only)]) => *only,
        (None, _) => name.reject("is called on several backends; say which with `backend`")?,
    };
    Some(all.filter(|rpc| rpc.backend == index).map(AsRef::as_ref).collect())
}

/// A method is named in full, or by an end of that which no other bound method has.
fn full_name<'a>(setting: &Setting<'_>, project: &'a Project) -> Option<&'a str> {
    let name = setting.literal()?;
    let bound: BTreeSet<_> = project.schema.rpcs.iter().map(|rpc| rpc.method_name()).collect();
    let is_meant =
        |full: &&str| full.strip_suffix(name).is_some_and(|rest| rest.is_empty() || rest.ends_with(['/', '.']));
    let meant: Vec<_> = bound.iter().copied().filter(is_meant).collect();
    let problem = match meant[..] {
        [only] => return Some(only),
        _ if bound.contains(name) => return bound.get(name).copied(),
        [] => {
            let known =
                bound.iter().filter_map(|&full| if name.contains('/') { Some(full) } else { full.rsplit('/').next() });
            Diagnostic::error(format!("no binding calls a method `{name}`")).suggest(name, known)
        }
        _ => Diagnostic::error(format!("several methods are called `{name}`"))
            .help(format!("write one of `{}`", meant.join("`, `"))),
    };
    setting.report(problem.at(setting.place()))
}

fn bytes(setting: &Setting<'_>) -> Option<Bytes> {
    let digits: String = setting.literal()?.split_whitespace().collect();
    hex::decode(digits).map(Bytes::from).ok().or_else(|| setting.reject("must be pairs of hex digits"))
}

/// A code's name, and then a message.
fn failure(status: &Setting<'_>, details: Option<Setting<'_>>, pool: &DescriptorPool) -> Option<Status> {
    let text = status.literal()?;
    let (name, message) = text.split_once(' ').unwrap_or((text, ""));
    let codes = fault::Code::GRPC.map(fault::Code::name);
    let Some((number, _)) = (1..).zip(codes).find(|(_, code)| *code == name) else {
        let unknown = Diagnostic::error(format!("`{name}` is not the code of a failed gRPC call"));
        return status.report(unknown.at(status.place()).suggest(name, codes));
    };
    let details = match details {
        None => Bytes::new(),
        Some(hex) if matches!(hex.node.content, Content::Text(_)) => bytes(&hex)?,
        Some(details) => {
            let details = details.entries().iter().filter_map(|(name, detail)| pack(name, detail, pool)).collect();
            tonic_types::Status { code: number, message: message.to_owned(), details }.encode_to_vec().into()
        }
    };
    Some(Status::with_details(Code::from(number), message, details))
}

/// `name` is that of a message of the backend or of `google.rpc`.
fn pack(name: &str, detail: &Setting<'_>, pool: &DescriptorPool) -> Option<prost_types::Any> {
    let standard = DescriptorPool::decode(tonic_types::pb::FILE_DESCRIPTOR_SET).unwrap_or_default();
    let Some(descriptor) = standard.get_message_by_name(name).or_else(|| pool.get_message_by_name(name)) else {
        let known = standard.all_messages().chain(pool.all_messages()).map(|message| message.full_name().to_owned());
        let unknown = Diagnostic::error(format!("there is no message `{name}`"));
        return detail.report(unknown.at(detail.key_place()).suggest(name, known));
    };
    let value = values::message(detail, &descriptor)?.encode_to_vec();
    Some(prost_types::Any { type_url: format!("type.googleapis.com/{name}"), value })
}
