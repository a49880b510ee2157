//! Compiles what all uses of one `@grpc` share: its method, its reply and its options.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use apollo_compiler::Node;
use apollo_compiler::ast::{Directive, DirectiveList, FieldDefinition, OperationType, Type, Value};
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor, MethodDescriptor};

use super::batch::Batch;
use super::names::{self, is_repeated};
use super::{Binder, Checked};
use crate::blueprint::{MaskField, Rpc};
use crate::config;
use crate::diagnostic::Diagnostic;
use crate::schema::{Arguments, FieldSet, TypeDef, TypeKind};
use crate::telemetry::CallMetrics;

/// A `@grpc` whose method has been found.
pub(super) struct Written<'a> {
    pub directive: &'a Node<Directive>,
    pub owner: &'a TypeDef,
    /// `None` for an entity's lookup.
    pub field: Option<&'a Node<FieldDefinition>>,
    /// The key of an entity's lookup.
    pub key: Option<&'a FieldSet>,
    pub ty: Type,
    pub descriptor: MethodDescriptor,
    pub result: Vec<FieldDescriptor>,
}

impl<'a> Written<'a> {
    /// The directives that the `@grpc` stands among.
    pub fn neighbours(&self) -> &'a DirectiveList {
        self.field.map_or(&self.owner.directives, |field| &field.directives)
    }

    /// The protobuf type of the objects or values that the call produces.
    pub fn result_kind(&self) -> Kind {
        match self.result.last().map(|last| (last.is_map(), last.kind())) {
            Some((true, Kind::Message(entry))) if self.directive.argument("batch").is_some() => {
                entry.map_entry_value_field().kind()
            }
            Some((_, kind)) => kind,
            None => Kind::Message(self.descriptor.output()),
        }
    }
}

pub(super) struct Method<'a> {
    pub written: Written<'a>,
    pub rpc: Arc<Rpc>,
    /// The request; for a batch, without its list.
    pub request: Node<Value>,
    pub batch: Option<Batch>,
}

impl Method<'_> {
    pub fn result_message(&self) -> Option<MessageDescriptor> {
        self.written.result_kind().as_message().cloned()
    }
}

impl<'a> Binder<'a> {
    pub(super) fn method(
        &mut self,
        directive: &'a Node<Directive>,
        owner: &'a TypeDef,
        field: Option<&'a Node<FieldDefinition>>,
        operation: OperationType,
    ) -> Checked<Rc<Method<'a>>> {
        let key = (directive.location(), owner.name.clone());
        let method = self.methods.get(&key).cloned().unwrap_or_else(|| {
            let method = self.new_method(directive, owner, field, operation).map(Rc::new);
            let method = self.at(directive.location(), method);
            self.methods.insert(key, method.clone());
            method
        })?;
        if method.rpc.operation != operation {
            return Err(Diagnostic::error(format!("`{}` is reached from both queries and mutations", owner.name))
                .help("give each a type of its own"));
        }
        Ok(method)
    }

    fn new_method(
        &mut self,
        directive: &'a Node<Directive>,
        owner: &'a TypeDef,
        field: Option<&'a Node<FieldDefinition>>,
        operation: OperationType,
    ) -> Checked<Method<'a>> {
        let place = |name: &str| directive.argument(name).and_then(|value| value.location());
        let (backend, descriptor) = self.at(place("method"), self.find_method(directive))?;
        let streams = operation == OperationType::Subscription;
        if descriptor.is_client_streaming() || descriptor.is_server_streaming() != streams {
            let needed = if streams {
                "a subscription needs a server-streaming method"
            } else {
                "a query or a mutation needs a unary method"
            };
            return Err(self.error(place("method"), needed));
        }
        let is_batched = directive.argument("batch").is_some();
        for (name, applies, needs) in [
            ("key", field.is_none(), "stands only on a type"),
            ("match", directive.text("batch") == Some("BY_KEY"), "needs `batch: BY_KEY`"),
            ("maxBatch", is_batched, "needs `batch`"),
            ("batch", operation == OperationType::Query, "is only for queries"),
        ] {
            if !applies && directive.argument(name).is_some() {
                return Err(self.error(place(name), format!("`{name}` {needs}")));
            }
        }
        let mut result = directive
            .text("result")
            .map_or(Ok(Vec::new()), |path| self.at(place("result"), names::path(&descriptor.output(), path)))?;
        if is_batched && result.is_empty() {
            result.extend(names::sole(descriptor.output().fields().filter(is_repeated)));
        }
        let key = field.is_none().then(|| self.lookup_key(directive, owner)).transpose()?;
        let ty = field.map_or_else(|| Type::Named(owner.name.clone()), |field| field.ty.clone());
        let written = Written { directive, owner, field, key, ty, descriptor, result };

        let mut request = directive.argument("request").cloned().map_or_else(|| self.default_request(&written), Ok)?;
        let (batch, batching, output) = if is_batched {
            let (batch, batching, output) = self.batch(&written, &mut request)?;
            (Some(batch), Some(batching), output)
        } else {
            let output = self.read(&written.ty, &Kind::Message(written.descriptor.output()), &written.result);
            let output = output.map_err(|error| error.or_help("name the reply's field with `result`"));
            (None, None, self.at(place("result"), output)?)
        };
        let mask = directive
            .text("mask")
            .map(|path| self.at(place("mask"), self.mask(&written, path, &request, batch.as_ref())))
            .transpose()?;
        let method = format!("/{}/{}", written.descriptor.parent_service().full_name(), written.descriptor.name());
        let rpc = Rpc {
            id: self.methods.len(),
            backend,
            metrics: CallMetrics::new(self.environment.backends[backend].0, &method),
            method: method.parse().map_err(|_| Diagnostic::error("this method's name is not a valid HTTP path"))?,
            operation,
            timeout: self.duration(directive, "timeout")?,
            batching,
            mask,
            cache: self.cache_policy(&written, operation)?,
            guards: self.call_guards(written.neighbours()),
            may_be_missing: operation == OperationType::Query && (is_batched || !written.ty.is_non_null()),
            is_list: written.ty.is_list() && (is_batched || written.ty.is_non_null()),
            output,
        };
        Ok(Method { written, rpc: Arc::new(rpc), request, batch })
    }

    pub(super) fn duration(&self, directive: &Directive, name: &str) -> Checked<Option<Duration>> {
        let parse = |value: &Node<Value>| {
            config::duration(value.as_str().unwrap_or_default())
                .map_err(|expected| self.error(value.location(), format!("`{name}` must be {expected}")))
        };
        directive.argument(name).map(parse).transpose()
    }

    fn find_method(&self, directive: &Directive) -> Checked<(usize, MethodDescriptor)> {
        let backends = self.environment.backends;
        let wanted = directive.text("backend");
        if let Some(wanted) = wanted.filter(|wanted| backends.iter().all(|(name, _)| name != wanted)) {
            return Err(Diagnostic::error(format!("the config has no backend `{wanted}`"))
                .suggest(wanted, backends.iter().map(|backend| backend.0)));
        }
        let allowed =
            || backends.iter().enumerate().filter(|(_, (name, _))| wanted.is_none_or(|wanted| wanted == *name));
        let text = directive.text("method").unwrap_or_default().trim_start_matches('/');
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
                let services = allowed().flat_map(|(_, (_, pool))| pool.services());
                let known = services.flat_map(|service| {
                    service
                        .methods()
                        .map(|method| format!("{}/{}", service.full_name(), method.name()))
                        .collect::<Vec<_>>()
                });
                Err(Diagnostic::error(format!("no backend has the method `{text}`"))
                    .suggest(text, known)
                    .or_help("write it as package.Service/Method"))
            }
        }
    }

    fn mask(
        &self,
        written: &Written<'a>,
        dotted: &str,
        request: &Node<Value>,
        batch: Option<&Batch>,
    ) -> Checked<MaskField> {
        let path = names::path(&written.descriptor.input(), dotted)?;
        if path.iter().any(is_repeated)
            || path.last().is_none_or(|last| names::field_type(last) != "google.protobuf.FieldMask")
        {
            return Err(Diagnostic::error("`mask` must name one google.protobuf.FieldMask"));
        }
        let input = written.descriptor.input();
        if super::request::flatten(request)
            .iter()
            .any(|(set, _)| names::path(&input, set).is_ok_and(|set| set.starts_with(&path)))
        {
            return Err(Diagnostic::error("the request sets this field too"));
        }
        let object = self.sdl.types.get(written.ty.inner_named_type()).filter(|ty| ty.kind == TypeKind::Object);
        let kind = written.result_kind();
        let (object, message) = object
            .zip(kind.as_message())
            .ok_or_else(|| Diagnostic::error("`mask` needs a result of an object type"))?;
        let mut always: Vec<FieldDescriptor> =
            batch.iter().flat_map(|batch| &batch.keys).map(|(path, _)| path[0].clone()).collect();
        // An entity without its key could not be told from a missing one, nor be found by an invalidation.
        let keys = self.federation.keys(&object.name).iter().flat_map(|key| key.fields.leaves());
        let paths = keys.chain(super::cache::reply_paths(written));
        always.extend(paths.filter_map(|path| self.proto_path(Some(object), message, &path).ok()?.into_iter().next()));
        let always =
            always.iter().filter(|field| field.parent_message() == message).map(|field| field.name().into()).collect();
        Ok(MaskField { path: path.iter().map(FieldDescriptor::number).collect(), always })
    }
}
