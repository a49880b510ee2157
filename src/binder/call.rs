//! Builds the calls: one [`Rpc`] for each `@grpc`, and a [`Call`] with its request for each shape that uses it.

use std::collections::HashMap;
use std::sync::Arc;

use super::batch::Batch;
use super::declaration::Subject;
use super::environment::{Checked, Environment};
use super::fit::Inputs;
use super::guards::Guards;
use super::identity::Identities;
use super::method::Method;
use super::outline::Outline;
use super::policy::Policies;
use super::request::{Filled, RequestBuilder};
use super::secrecy::{Exposure, Secrets, result_trail};
use super::site::{Basis, Giver, Site};
use super::source::Scope;
use super::step::Step;
use super::tags::TagBuilder;
use super::whole::WholeMessages;
use super::{literal, metadata, names, unused, update};
use crate::blueprint::{Call, Part, Rpc, Secrecy, ShapeId, Watch};
use crate::diagnostic::Diagnostic;
use crate::schema::{Arguments, is_private};
use crate::telemetry::CallMetrics;
use crate::wire::{Field, Redaction};
use apollo_compiler::name;
use heck::ToLowerCamelCase;
use prost_reflect::FieldDescriptor;

pub(super) struct Calls<'c, 'a> {
    env: Environment<'a>,
    identities: &'c Identities,
    secrets: &'c Secrets<'c, 'a>,
    pub whole_messages: WholeMessages<'c, 'a>,
    policies: Policies<'c, 'a>,
    pub warnings: Vec<Diagnostic>,
    /// By the id of the method.
    pub rpcs: HashMap<usize, Arc<Rpc>>,
    pub inputs: Inputs<'a>,
    pub guards: Guards<'a>,
}

impl<'c, 'a> Calls<'c, 'a> {
    pub fn new(
        env: Environment<'a>,
        outline: &'c Outline<'a>,
        secrets: &'c Secrets<'c, 'a>,
        identities: &'c Identities,
    ) -> Self {
        Self {
            env,
            identities,
            secrets,
            whole_messages: WholeMessages::new(env, outline, secrets),
            policies: Policies::new(env, outline),
            warnings: Vec::new(),
            rpcs: HashMap::new(),
            inputs: Inputs::new(env),
            guards: Guards::new(env),
        }
    }

    pub fn call(&mut self, site: &Site<'a>, method: &Method<'a>) -> Checked<Arc<Call>> {
        let call = self.build(site, method);
        self.env.at(method.grpc().directive.location(), call).map(Arc::new)
    }

    fn build(&mut self, site: &Site<'a>, method: &Method<'a>) -> Checked<Call> {
        let grpc = method.grpc();
        let mut scope = Scope::new(self.env, site, grpc.field());
        let mut sources = literal::sources(&method.request);
        sources.extend(method.batch.iter().flat_map(|batch| literal::sources(&batch.item)));
        let in_metadata = grpc.metadata.iter().flat_map(|(_, value)| literal::sources(value));
        let all_sources: Vec<_> = sources.iter().copied().chain(in_metadata).collect();
        self.warnings.extend(unused::key_values(self.env, method, &all_sources));
        let mut builder =
            RequestBuilder { scope: &mut scope, inputs: &mut self.inputs, sources, filled: Filled::default() };
        let request = builder.message_parts(&method.request, &method.signature.descriptor.input())?;
        let (head, key, item) = match &method.batch {
            None => (Vec::new(), Vec::new(), request),
            Some(batch) => (request, key_parts(&mut builder, batch)?, item_parts(&mut builder, batch)?),
        };
        let filled = &std::mem::take(&mut builder.filled);
        let metadata = metadata::compile(&mut scope, &grpc.metadata)?;
        if method.connection.is_some() {
            scope.take_arguments([name!("first"), name!("after")]);
        }
        scope.check_arguments_used()?;
        let update_mask = grpc
            .update_mask
            .map(|mask| self.env.at(mask.at, update::compile(self.env, method, mask.text, &mut self.warnings)));
        let is_hidden = |provenance| self.secrets.exposure(provenance, site.id, method) != Exposure::Public;
        let is_confidential = scope.provenances.iter().any(is_hidden)
            || is_private(grpc.neighbours())
            || is_private(&grpc.owner.directives);
        let (identities, secrets, warnings) = (self.identities, self.secrets, &mut self.warnings);
        let tags = TagBuilder { scope: &mut scope, method, filled, identities, secrets, warnings }.templates()?;
        if site.is_from(Giver::Representation) {
            self.warnings.extend(unused::required_values(self.env, method, &scope.provenances));
        }
        self.check_required_fields(method, &head, &item);
        Ok(Call {
            rpc: self.rpc(method)?,
            head,
            item,
            key,
            metadata,
            update_mask: update_mask.transpose()?,
            reads: scope.reads,
            secrecy: if is_confidential { Secrecy::Private } else { Secrecy::Public },
            is_personal: scope.is_personal,
            tags,
            is_field: grpc.field().is_some(),
        })
    }

    fn check_required_fields(&mut self, method: &Method<'a>, head: &[Part], item: &[Part]) {
        let (request, inputs) = (method.signature.descriptor.input(), &self.inputs.parts);
        let unfilled = match &method.batch {
            None => unused::unfilled_field(&[item], &request, inputs),
            Some(batch) if batch.batching.request_path.is_empty() => {
                unused::unfilled_field(&[head, item], &request, inputs)
            }
            Some(batch) => unused::unfilled_field(&[item], batch.list.parent_message(), inputs),
        };
        // These are filled in later.
        let is_ours = |field: &FieldDescriptor| {
            (method.paging.is_some() && *field.parent_message() == request)
                || names::field_type(field) == "google.protobuf.FieldMask"
        };
        if let Some(field) = unfilled.filter(|field| !is_ours(field)) {
            let message = format!("`{}` is `required`, and nothing fills it", field.full_name());
            self.warnings.push(
                self.env.warning(method.grpc().directive.location(), message).help("give it a value in `request`"),
            );
        }
    }

    pub fn watch(&mut self, method: &Method<'a>) -> Checked<Watch> {
        let grpc = method.grpc();
        let site = Site { id: ShapeId(0), ty: grpc.owner, basis: Basis::Root(grpc.operation), loaded: None };
        let call = self.call(&site, method)?;
        if call.is_personal {
            let error =
                self.env.error(grpc.directive.location(), "a watch has no caller, so it has no headers and no claims");
            return Err(error.help("give the backend its credentials with `headers.set`"));
        }
        let waits_for_a_message = grpc.directive.text("ready") == Some("FIRST_MESSAGE");
        Ok(Watch { type_name: grpc.owner.name.clone(), call, waits_for_a_message })
    }

    fn rpc(&mut self, method: &Method<'a>) -> Checked<Arc<Rpc>> {
        if let Some(rpc) = self.rpcs.get(&method.id) {
            return Ok(rpc.clone());
        }
        let (grpc, descriptor, backend) = (method.grpc(), &method.signature.descriptor, method.signature.backend);
        let path = format!("/{}/{}", descriptor.parent_service().full_name(), descriptor.name());
        let is_batched = method.batch.is_some();
        let mut output = method.output.clone();
        if let Some(field) = grpc.field() {
            self.whole_messages.protect(
                &mut output,
                grpc.owner,
                field,
                &result_trail(method),
                method.signature.result.last(),
            );
        }
        let rpc = Arc::new(Rpc {
            id: method.id,
            coordinate: match grpc.subject {
                Subject::Field(field) => format!("{}.{}", grpc.owner.name, field.name),
                Subject::Lookup(_) | Subject::Watch => grpc.owner.name.to_string(),
            },
            location: grpc.directive.location(),
            backend,
            metrics: CallMetrics::new(self.env.backends[backend].0, &path),
            method: path.parse().map_err(|_| Diagnostic::error("this method's name is not a valid HTTP path"))?,
            operation: grpc.operation,
            timeout: grpc.timeout,
            batching: method.batch.as_ref().map(|batch| batch.batching.clone()),
            stream: method.stream(),
            takes_a_stream: descriptor.is_client_streaming(),
            paging: method.paging.clone(),
            connection: method.connection.clone(),
            verdict: method.verdict.clone(),
            error_details: self.env.error_details[backend]
                .iter()
                .map(|message| {
                    (message.name().to_lower_camel_case(), message.clone(), Redaction::new(&self.secrets.private, &[]))
                })
                .collect(),
            mask: method.mask.clone(),
            cache: self.policies.of(method),
            guards: self.guards.of_call(grpc.neighbours()),
            may_be_missing: grpc.operation.is_query() && (is_batched || !grpc.ty.is_non_null()),
            is_list: grpc.ty.is_list() && (is_batched || grpc.ty.is_non_null()),
            output,
        });
        self.rpcs.insert(method.id, rpc.clone());
        Ok(rpc)
    }
}

/// Writes the values by which an object's items are found, as the fields 1, 2 and so on.
fn key_parts(builder: &mut RequestBuilder<'_, '_, '_>, batch: &Batch) -> Checked<Vec<Part>> {
    let mut key = Vec::new();
    if batch.is_own_key {
        return Ok(key);
    }
    for (number, (path, source)) in (1..).zip(&batch.keys) {
        let is_list = path.iter().any(Step::is_repeated);
        let mut parts = builder.key_parts(source, &path[path.len() - 1].field, is_list)?;
        if let [Part::Value { put, can_be_unset, .. }] = &mut parts[..] {
            put.field = Field::synthetic(number, put.field.kind);
            // One part of several may be `null`, if the request can say so.
            *can_be_unset = batch.keys.len() > 1;
        }
        key.extend(parts);
    }
    Ok(key)
}

fn item_parts(builder: &mut RequestBuilder<'_, '_, '_>, batch: &Batch) -> Checked<Vec<Part>> {
    let parts = builder.field_parts(&batch.item, &batch.list, true);
    let keep_place = |part| match part {
        Part::Message(field, parts) => Part::Item(field, parts),
        other => other,
    };
    Ok(builder.scope.env.at(batch.item.location(), parts)?.into_iter().map(keep_place).collect())
}
