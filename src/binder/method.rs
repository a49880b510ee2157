//! What all uses of one `@grpc` share: its request as a literal, its batch, its pages, its mask, and how its reply is read.

use apollo_compiler::Node;
use apollo_compiler::ast::Value;
use prost_reflect::{FieldDescriptor, Kind};

use super::batch::Batch;
use super::declaration::Grpc;
use super::environment::{Checked, Environment};
use super::guess::Guesser;
use super::literal::{flatten, sources};
use super::names::{self, is_repeated};
use super::paging::{self, Pages};
use super::signature::Signature;
use super::site::{Basis, Relay, RelayPart, Sites};
use super::step::{Step, wires};
use super::{failures, fit};
use crate::blueprint::{Connection, MaskField, Paging, Read, ShapeId, Stream, Verdict};
use crate::diagnostic::Diagnostic;
use crate::schema::{TypeDef, TypeKind};
use crate::wire::Leaf;

pub(super) struct Method<'a> {
    /// Differs between any two methods of a schema.
    pub id: usize,
    pub signature: Signature<'a>,
    /// The request; for a batch, without its list.
    pub request: Node<Value>,
    pub batch: Option<Batch>,
    pub mask: Option<MaskField>,
    pub paging: Option<Paging>,
    pub connection: Option<Connection>,
    pub verdict: Option<Verdict>,
    pub output: Read,
    /// Those that the result's messages feed. For a connection, they are its nodes'.
    pub result_shapes: Vec<ShapeId>,
}

impl<'a> Method<'a> {
    pub fn compile(sites: &mut Sites<'a>, id: usize, grpc: Grpc<'a>) -> Checked<Self> {
        let env = sites.env;
        let signature = Signature::find(env, grpc)?;
        let grpc = &signature.grpc;
        let mut request = match grpc.request {
            Some(request) => request.clone(),
            None if grpc.is_watch() => Node::new(Value::Object(Vec::new())),
            None => Guesser { env, signature: &signature }.request()?,
        };
        let batch =
            grpc.batch.as_ref().map(|declared| Batch::compile(env, &signature, declared, &mut request)).transpose()?;
        let pages = paging::compile(env, &signature, &request)?;
        let verdict = grpc
            .error
            .as_ref()
            .map(|error| failures::of_reply(env, error, &signature.descriptor.output()))
            .transpose()?;
        let (output, connection, result_shapes) = match signature.connection {
            // Its messages are read only by its keys and tags.
            _ if grpc.is_watch() => (Read::Leaf(Leaf::Empty), None, Vec::new()),
            None => {
                let output = result(sites, &signature, batch.as_ref())?;
                let shapes = output.shapes();
                (output, None, shapes)
            }
            Some(ty) => {
                let relay = relay(id, &signature, batch.as_ref(), pages.as_ref())?;
                let (output, connection) = connection(sites, &signature, ty, relay)?;
                let nodes =
                    if has_plain_nodes(env, ty) { result(sites, &signature, batch.as_ref())? } else { output.clone() };
                (output, Some(connection), nodes.shapes())
            }
        };
        let paging = pages.map(|pages| pages.paging);
        let mut method =
            Self { id, request, batch, mask: None, paging, connection, verdict, output, result_shapes, signature };
        if let Some(mask) = method.grpc().mask {
            method.mask = Some(env.at(mask.at, method.read_mask(env, mask.text))?);
        }
        Ok(method)
    }

    pub fn grpc(&self) -> &Grpc<'a> {
        &self.signature.grpc
    }

    /// How the messages of a stream become one reply, if they are collected.
    pub fn stream(&self) -> Option<Stream> {
        let signature = &self.signature;
        if !signature.descriptor.is_server_streaming() || self.grpc().operation.is_subscription() {
            return None;
        }
        Some(match signature.result.split_first() {
            // A batch keeps every message, since one without a result may hold a failure, or keep a place.
            Some((first, _)) if first.is_stream() && self.batch.is_some() => Stream::Items(Vec::new()),
            Some((first, rest)) if first.is_stream() => Stream::Items(wires(rest)),
            _ => Stream::Pages,
        })
    }

    /// The way to the `FieldMask` that `argument` names, which nothing else may set.
    pub fn mask_field(&self, argument: &str, dotted: &str) -> Checked<Vec<FieldDescriptor>> {
        let input = self.signature.descriptor.input();
        let path = names::path(&input, dotted)?;
        if path.iter().any(is_repeated)
            || path.last().is_none_or(|last| names::field_type(last) != "google.protobuf.FieldMask")
        {
            return Err(Diagnostic::error(format!("`{argument}` must name one google.protobuf.FieldMask")));
        }
        if flatten(&self.request)
            .iter()
            .any(|(set, _)| names::path(&input, set).is_ok_and(|set| set.starts_with(&path)))
        {
            return Err(Diagnostic::error("the request sets this field too"));
        }
        Ok(path)
    }

    /// Whether a mask of this name says what a mutation changes, and not what it gives back.
    fn is_update_mask(&self, name: &str) -> bool {
        let (name, method) = (name.to_lowercase(), self.signature.descriptor.name());
        let has = |words: &[&str]| words.iter().any(|word| name.contains(word));
        let is_update = ["Update", "Patch", "Modify", "Edit"].iter().any(|verb| method.starts_with(verb));
        has(&["update", "write"]) || (is_update && !has(&["read", "response", "reply", "result", "return", "view"]))
    }

    fn read_mask(&self, env: Environment<'_>, dotted: &str) -> Checked<MaskField> {
        let path = self.mask_field("mask", dotted)?;
        if self.grpc().operation.is_mutation() && self.is_update_mask(dotted) {
            return Err(Diagnostic::error(
                "`mask` holds the fields that are selected, so this update would erase them",
            )
            .help(format!("write updateMask: \"{dotted}\", which holds the fields that are given")));
        }
        if self.signature.connection.is_some_and(|ty| !has_plain_edges(env, ty)) {
            return Err(Diagnostic::error("`mask` needs edges that have only a `cursor` and a plain `node`"));
        }
        let object = env.sdl.types.get(self.signature.ty.inner_named_type()).filter(|ty| ty.kind == TypeKind::Object);
        let (object, message) = object
            .zip(self.signature.result_message())
            .ok_or_else(|| Diagnostic::error("`mask` needs a result of an object type"))?;
        let mut always: Vec<Step> =
            self.batch.iter().flat_map(|batch| &batch.keys).map(|(path, _)| path[0].clone()).collect();
        // An entity without its key could not be told from a missing one, nor be found by an invalidation.
        let keys = env.federation.keys(&object.name).iter().flat_map(|key| key.fields.leaves());
        for dotted in keys.chain(self.tagged_paths()) {
            always.extend(self.signature.in_result(env, &dotted).into_iter().flatten().next());
        }
        for failure in self.grpc().error.iter().chain(self.grpc().batch.iter().flat_map(|batch| &batch.item_error)) {
            always.extend(failures::steps_read(failure, &self.signature));
        }
        let always = always
            .iter()
            .filter(|step| *step.field.parent_message() == message)
            .map(|step| step.name().into())
            .collect();
        Ok(MaskField { path: path.iter().map(FieldDescriptor::number).collect(), always })
    }

    /// The paths that the tags and keys beside the `@grpc` may read from its result.
    fn tagged_paths(&self) -> Vec<String> {
        let in_tags = self.grpc().tags().flat_map(|tag| tag.text.split(['{', '}']));
        let in_keys = self.grpc().invalidates.iter().filter_map(|one| one.key).flat_map(|key| sources(key));
        let paths = in_tags
            .chain(in_keys)
            .filter_map(|source| ["$result.", "$this.", "$key."].iter().find_map(|root| source.strip_prefix(root)));
        paths.map(str::to_owned).collect()
    }
}

/// How one object's answer is read as the type of the result.
fn result<'a>(sites: &mut Sites<'a>, signature: &Signature<'a>, batch: Option<&Batch>) -> Checked<Read> {
    if let Some(batch) = batch {
        return batch.read(sites, signature);
    }
    let output = fit::read(sites, &signature.ty, &Kind::Message(signature.descriptor.output()), &signature.result);
    let output = output.map_err(|error| error.or_help("name the reply's field with `result`"));
    sites.env.at(signature.grpc.result.and_then(|result| result.at), output)
}

fn relay(method: usize, signature: &Signature<'_>, batch: Option<&Batch>, pages: Option<&Pages>) -> Checked<Relay> {
    let mut items = signature.in_answer();
    if let (Some(first), Some(false)) = (items.first_mut(), batch.map(Batch::collects)) {
        first.index = Some(0);
        items.extend(
            items
                .last()
                .filter(|last| !last.is_repeated())
                .and_then(|last| names::wrapped_list(&last.kind()))
                .map(Step::from),
        );
    }
    let is_one_list = items.iter().filter(|step| step.is_repeated()).count() == 1
        && items.last().is_some_and(|last| last.is_repeated() && !last.field.is_map())
        && signature.result.iter().all(|step| step.index.is_none());
    if !is_one_list {
        return Err(Diagnostic::error("a connection's `result` must end at one repeated field")
            .help("to take a part of each item, give the edge's `node` a @proto(name:)"));
    }
    let pages = if batch.is_none() { pages } else { None };
    Ok(Relay {
        method,
        part: RelayPart::Connection,
        has_reply: batch.is_none() && !items[0].is_stream(),
        items,
        total: pages.and_then(|pages| pages.total.clone()),
        turns_pages: pages.is_some(),
    })
}

fn connection<'a>(
    sites: &mut Sites<'a>,
    signature: &Signature<'a>,
    ty: &'a TypeDef,
    relay: Relay,
) -> Checked<(Read, Connection)> {
    let (env, grpc) = (sites.env, &signature.grpc);
    let field = grpc.field().ok_or_else(|| Diagnostic::error("a connection is no entity"))?;
    for (name, types) in [("first", &["Int"][..]), ("after", &["String", "ID"])] {
        let argument = field.argument_by_name(name).ok_or_else(|| {
            env.error(field.name.location(), format!("a connection needs the argument `{name}`"))
                .help("add (first: Int, after: String)")
        })?;
        let own = argument.ty.inner_named_type();
        let is_cursor = name == "after" && env.sdl.types.get(own).is_some_and(|ty| ty.kind == TypeKind::Scalar);
        if argument.ty.is_list() || !(types.contains(&own.as_str()) || is_cursor) {
            return Err(env.error(
                argument.name.location(),
                format!("`{name}` must be `{}`, and is `{}`", types[0], argument.ty),
            ));
        }
    }
    let list = paging::list_of(&relay.items).ok_or_else(|| Diagnostic::error("a connection needs a repeated field"))?;
    let connection = Connection { list, coordinate: format!("{}.{}", grpc.owner.name, field.name).into() };
    Ok((Read::Object(sites.shape(ty, Basis::Relay(relay))), connection))
}

fn edge_type<'a>(env: Environment<'a>, connection: &TypeDef) -> Option<&'a TypeDef> {
    env.sdl.types.get(connection.field("edges")?.ty.inner_named_type())
}

/// Whether the nodes are the items as they are.
fn has_plain_nodes(env: Environment<'_>, connection: &TypeDef) -> bool {
    let mut nodes =
        connection.field("nodes").into_iter().chain(edge_type(env, connection).and_then(|edge| edge.field("node")));
    nodes.all(|node| ["grpc", "proto", "reference", "value"].iter().all(|name| !node.directives.has(name)))
}

fn has_plain_edges(env: Environment<'_>, connection: &TypeDef) -> bool {
    let mut fields = edge_type(env, connection).into_iter().flat_map(|edge| &edge.fields);
    has_plain_nodes(env, connection) && fields.all(|field| field.name == "cursor" || field.name == "node")
}
