//! Finds the method that a declaration names, and the part of its reply that is the result.

use prost_reflect::{Kind, MessageDescriptor, MethodDescriptor};

use super::declaration::Grpc;
use super::environment::{Checked, Environment};
use super::form::Form;
use super::names::{self, is_repeated};
use super::step::{Step, formed};
use crate::diagnostic::Diagnostic;
use crate::schema::{Sdl, TypeDef};
use crate::wire;
use apollo_compiler::ast::Type;

/// A `@grpc` whose method has been found.
pub(super) struct Signature<'a> {
    pub grpc: Grpc<'a>,
    /// Its index in the config.
    pub backend: usize,
    pub descriptor: MethodDescriptor,
    /// The way to the result in the reply. For a stream of items, that is the messages as they are collected.
    pub result: Vec<Step>,
    /// The type of the result. For a connection, that is a list of its nodes.
    pub ty: Type,
    pub connection: Option<&'a TypeDef>,
}

impl<'a> Signature<'a> {
    pub fn find(env: Environment<'a>, grpc: Grpc<'a>) -> Checked<Self> {
        let (backend, descriptor) = env.at(grpc.method.at, find_method(env, grpc.method.text, grpc.backend))?;
        let result = result(env, &grpc, &descriptor)?;
        let connection = connection(env, &grpc, &result);
        let ty = connection.and_then(|ty| node_type(env.sdl, ty)).map_or_else(|| grpc.ty.clone(), Type::list);
        env.at(grpc.method.at, check_streaming(&grpc, &descriptor, &ty))?;
        let form = grpc.field().map_or(Ok(None), |field| Form::of_field(env.sdl, &field.directives, &field.ty))?;
        if let (Some(form), []) = (&form, &result[..]) {
            return Err(env.error(form.at, "this needs a `result` that names the reply's field"));
        }
        Ok(Self { grpc, backend, descriptor, result: formed(result, form), ty, connection })
    }

    /// The way to the result in one object's answer. For a batch, that begins at the reply's list.
    pub fn in_answer(&self) -> Vec<Step> {
        let mut path = self.result.clone();
        if self.grpc.batch.is_some() {
            path.drain(..path.iter().position(Step::is_repeated).unwrap_or(0));
            if let Some(last) = path.last()
                && last.field.is_map()
                && let Kind::Message(entry) = last.kind()
            {
                path.push(entry.map_entry_value_field().into());
            }
        }
        path
    }

    /// The protobuf type of the objects or values that the call produces.
    pub fn result_kind(&self) -> Kind {
        match self.result.last().map(|last| (last.field.is_map(), last.kind())) {
            Some((true, Kind::Message(entry))) if self.grpc.batch.is_some() => entry.map_entry_value_field().kind(),
            Some((_, kind)) => kind,
            None => Kind::Message(self.descriptor.output()),
        }
    }

    pub fn result_message(&self) -> Option<MessageDescriptor> {
        self.result_kind().as_message().cloned()
    }

    /// The fields along `dotted` in the result, each name being a GraphQL field or else a protobuf field.
    pub fn in_result(&self, env: Environment<'_>, dotted: &str) -> Checked<Vec<Step>> {
        let message =
            self.result_message().ok_or_else(|| Diagnostic::error("the result is no message, so it has no fields"))?;
        names::mixed_path(env.sdl, env.sdl.types.get(self.ty.inner_named_type()), &message, dotted)
    }
}

fn result(env: Environment<'_>, grpc: &Grpc<'_>, method: &MethodDescriptor) -> Checked<Vec<Step>> {
    let reply = method.output();
    let is_collected = method.is_server_streaming() && !grpc.operation.is_subscription();
    let wants_a_list = grpc.batch.is_some()
        || grpc.page.is_some()
        || relay_type(env, grpc).is_some_and(|ty| !is_fed_as_it_is(ty, Some(&reply)));
    let mut result = match grpc.result {
        Some(result) => env.at(result.at, names::steps(&reply, result.text))?,
        None if wants_a_list && !is_collected => {
            Vec::from_iter(names::sole(reply.fields().filter(is_repeated)).map(Step::from))
        }
        None => Vec::new(),
    };
    if is_collected && !result.iter().any(Step::is_repeated) {
        result.splice(0..0, Step::stream_of(reply));
    }
    Ok(result)
}

/// The field's type, if that is a connection which has to be made of the list at `result`.
fn connection<'a>(env: Environment<'a>, grpc: &Grpc<'_>, result: &[Step]) -> Option<&'a TypeDef> {
    let ty = relay_type(env, grpc)?;
    // An item of a batch may be a whole connection already.
    let item = result.last()?.kind();
    let item = item.as_message().map(|item| match item.is_map_entry() {
        true => item.map_entry_value_field().kind().as_message().unwrap_or(item).clone(),
        false => item.clone(),
    });
    let is_whole = grpc.batch.is_some() && is_fed_as_it_is(ty, item.as_ref());
    (result.iter().any(Step::is_repeated) && !is_whole).then_some(ty)
}

fn relay_type<'a>(env: Environment<'a>, grpc: &Grpc<'_>) -> Option<&'a TypeDef> {
    env.sdl.types.get(grpc.ty.inner_named_type()).filter(|ty| !grpc.ty.is_list() && node_type(env.sdl, ty).is_some())
}

/// The type of the nodes, if `ty` is a Relay connection.
fn node_type(sdl: &Sdl, ty: &TypeDef) -> Option<Type> {
    ty.field("pageInfo")?;
    let by_edge = || Some(sdl.types.get(ty.field("edges")?.ty.inner_named_type())?.field("node")?.ty.clone());
    ty.field("nodes").map(|nodes| nodes.ty.item_type().clone()).or_else(by_edge)
}

/// Whether a connection's `pageInfo` is in `message`, or is fed in some way of the author's own.
fn is_fed_as_it_is(ty: &TypeDef, message: Option<&MessageDescriptor>) -> bool {
    ty.field("pageInfo").is_some_and(|info| {
        ["grpc", "proto", "value"].iter().any(|name| info.directives.has(name))
            || message.is_some_and(|message| names::steps(message, &info.name).is_ok())
    })
}

fn check_streaming(grpc: &Grpc<'_>, method: &MethodDescriptor, ty: &Type) -> Checked<()> {
    match (grpc.operation.is_subscription(), method.is_server_streaming()) {
        (true, false) => Err(Diagnostic::error(format!(
            "{} needs a server-streaming method",
            if grpc.is_watch() { "a watch" } else { "a subscription" }
        ))),
        (false, true) if grpc.page.is_some() => Err(Diagnostic::error("a stream has no pages")),
        (false, true) if grpc.batch.is_none() && !ty.is_list() => Err(Diagnostic::error(format!(
            "this method gives a stream of `{}`, which does not fit `{ty}`",
            method.output().full_name()
        ))
        .help("make the field a list or a batch, which collects the stream; or a subscription")),
        _ => Ok(()),
    }
}

fn find_method(env: Environment<'_>, text: &str, wanted_backend: Option<&str>) -> Checked<(usize, MethodDescriptor)> {
    let backends = env.backends;
    if let Some(wanted) = wanted_backend
        && backends.iter().all(|(name, _)| *name != wanted)
    {
        return Err(Diagnostic::error(format!("the config has no backend `{wanted}`"))
            .suggest(wanted, backends.iter().map(|backend| backend.0)));
    }
    let allowed =
        || backends.iter().enumerate().filter(|(_, (name, _))| wanted_backend.is_none_or(|wanted| wanted == *name));
    let text = text.trim_start_matches('/');
    let mut found = allowed().filter_map(|(index, (_, pool))| Some((index, wire::find_method(pool, text)?)));
    match (found.next(), found.next()) {
        (Some(only), None) => Ok(only),
        (Some((first, _)), Some((second, _))) => {
            let message =
                format!("the backends `{}` and `{}` both offer `{text}`", backends[first].0, backends[second].0);
            Err(Diagnostic::error(message).help("choose one with `backend`"))
        }
        _ => {
            let mut known = Vec::new();
            for service in allowed().flat_map(|(_, (_, pool))| pool.services()) {
                known.extend(service.methods().map(|method| format!("{}/{}", service.full_name(), method.name())));
            }
            Err(Diagnostic::error(format!("no backend has the method `{text}`"))
                .suggest(text, known)
                .or_help("write it as package.Service/Method"))
        }
    }
}
