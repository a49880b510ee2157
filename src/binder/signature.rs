//! Finds the method that a declaration names, and the part of its reply that is the result.

use prost_reflect::{Kind, MessageDescriptor, MethodDescriptor};

use super::declaration::Grpc;
use super::environment::{Checked, Environment};
use super::form::Form;
use super::names::{self, is_repeated};
use super::step::{Step, formed};
use crate::diagnostic::Diagnostic;

/// A `@grpc` whose method has been found.
pub(super) struct Signature<'a> {
    pub grpc: Grpc<'a>,
    /// Its index in the config.
    pub backend: usize,
    pub descriptor: MethodDescriptor,
    /// The way to the result in the reply.
    pub result: Vec<Step>,
}

impl<'a> Signature<'a> {
    pub fn find(env: Environment<'a>, grpc: Grpc<'a>) -> Checked<Self> {
        let (backend, descriptor) = env.at(grpc.method.at, find_method(env, grpc.method.text, grpc.backend))?;
        let streams = grpc.operation.is_subscription();
        if descriptor.is_client_streaming() || descriptor.is_server_streaming() != streams {
            let needed = if streams {
                "a subscription needs a server-streaming method"
            } else {
                "a query or a mutation needs a unary method"
            };
            return Err(env.error(grpc.method.at, needed));
        }
        let result = match grpc.result {
            Some(result) => env.at(result.at, names::steps(&descriptor.output(), result.text))?,
            None if grpc.batch.is_some() => {
                Vec::from_iter(names::sole(descriptor.output().fields().filter(is_repeated)).map(Step::from))
            }
            None => Vec::new(),
        };
        let form = grpc.field().map_or(Ok(None), |field| Form::of_field(env.sdl, &field.directives, &field.ty))?;
        if let (Some(form), []) = (&form, &result[..]) {
            return Err(env.error(form.at, "this needs a `result` that names the reply's field"));
        }
        Ok(Self { grpc, backend, descriptor, result: formed(result, form) })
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
        names::mixed_path(env.sdl, env.sdl.types.get(self.grpc.ty.inner_named_type()), &message, dotted)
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
    let (service, name) = text.split_once('/').unwrap_or_default();
    let mut found = allowed().filter_map(|(index, (_, pool))| {
        Some((index, pool.get_service_by_name(service)?.methods().find(|method| method.name() == name)?))
    });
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
