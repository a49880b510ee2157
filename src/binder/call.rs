//! Builds the calls: one [`Rpc`] for each `@grpc`, and a [`Call`] with its request for each shape that uses it.

use std::collections::HashMap;
use std::sync::Arc;

use super::batch::Batch;
use super::environment::{Checked, Environment};
use super::fit::Inputs;
use super::guards::Guards;
use super::identity::Identities;
use super::method::Method;
use super::outline::Outline;
use super::policy::Policies;
use super::request::{Filled, RequestBuilder};
use super::secrecy::{Exposure, Secrets, result_trail};
use super::site::Site;
use super::source::Scope;
use super::tags::TagBuilder;
use super::whole::WholeMessages;
use super::{literal, metadata};
use crate::blueprint::{Call, Part, Rpc, Secrecy};
use crate::diagnostic::Diagnostic;
use crate::schema::is_private;
use crate::telemetry::CallMetrics;
use crate::wire::Field;

pub(super) struct Calls<'c, 'a> {
    env: Environment<'a>,
    identities: &'c Identities,
    secrets: &'c Secrets<'c, 'a>,
    pub whole_messages: WholeMessages<'c, 'a>,
    policies: Policies<'c, 'a>,
    pub warnings: Vec<Diagnostic>,
    /// By the id of the method.
    rpcs: HashMap<usize, Arc<Rpc>>,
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
        let mut builder =
            RequestBuilder { scope: &mut scope, inputs: &mut self.inputs, sources, filled: Filled::default() };
        let request = builder.message_parts(&method.request, &method.signature.descriptor.input())?;
        let (head, key, item) = match &method.batch {
            None => (Vec::new(), Vec::new(), request),
            Some(batch) => (request, key_parts(&mut builder, batch)?, item_parts(&mut builder, batch)?),
        };
        let filled = &std::mem::take(&mut builder.filled);
        let metadata = metadata::compile(&mut scope, &grpc.metadata)?;
        scope.check_arguments_used()?;
        let is_hidden = |provenance| self.secrets.exposure(provenance, site.id, method) != Exposure::Public;
        let is_confidential = scope.provenances.iter().any(is_hidden)
            || is_private(grpc.neighbours())
            || is_private(&grpc.owner.directives);
        let (identities, secrets, warnings) = (self.identities, self.secrets, &mut self.warnings);
        let tags = TagBuilder { scope: &mut scope, method, filled, identities, secrets, warnings }.templates()?;
        Ok(Call {
            rpc: self.rpc(method)?,
            head,
            item,
            key,
            metadata,
            reads: scope.reads,
            secrecy: if is_confidential { Secrecy::Private } else { Secrecy::Public },
            is_personal: scope.is_personal,
            tags,
            is_field: grpc.field().is_some(),
        })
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
            backend,
            metrics: CallMetrics::new(self.env.backends[backend].0, &path),
            method: path.parse().map_err(|_| Diagnostic::error("this method's name is not a valid HTTP path"))?,
            operation: grpc.operation,
            timeout: grpc.timeout,
            batching: method.batch.as_ref().map(|batch| batch.batching.clone()),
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
        let mut parts = builder.field_parts(source, &path[path.len() - 1].field, true)?;
        if let [Part::Value { put, can_be_unset, .. }] = &mut parts[..] {
            put.field = Field::synthetic(number, put.field.kind);
            *can_be_unset = false;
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
