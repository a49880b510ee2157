//! Builds the calls: one [`Rpc`] for each `@grpc`, and a [`Call`] with its request for each shape that uses it.

use std::collections::HashMap;
use std::sync::Arc;

use apollo_compiler::Name;

use super::batch::Batch;
use super::environment::{Checked, Environment};
use super::fit::Inputs;
use super::guards::Guards;
use super::method::Method;
use super::policy::Policies;
use super::request::RequestBuilder;
use super::site::Site;
use super::source::Scope;
use super::tags::TagBuilder;
use crate::blueprint::{Call, Identity, Part, Rpc, Secrecy};
use crate::diagnostic::Diagnostic;
use crate::schema::is_private;
use crate::telemetry::CallMetrics;
use crate::wire::Field;

pub(super) struct Calls<'c, 'a> {
    env: Environment<'a>,
    identities: &'c foldhash::HashMap<Name, Identity>,
    policies: Policies<'a>,
    /// By the id of the method.
    rpcs: HashMap<usize, Arc<Rpc>>,
    pub inputs: Inputs<'a>,
    pub guards: Guards<'a>,
}

impl<'c, 'a> Calls<'c, 'a> {
    pub fn new(env: Environment<'a>, identities: &'c foldhash::HashMap<Name, Identity>) -> Self {
        Self {
            env,
            identities,
            policies: Policies::new(env),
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
        let mut builder = RequestBuilder { scope: &mut scope, inputs: &mut self.inputs };
        let request = builder.message_parts(&method.request, &method.signature.descriptor.input())?;
        let (head, key, item) = match &method.batch {
            None => (Vec::new(), Vec::new(), request),
            Some(batch) => (request, key_parts(&mut builder, batch)?, item_parts(&mut builder, batch)?),
        };
        scope.check_arguments_used()?;
        let is_confidential =
            scope.is_confidential || is_private(grpc.neighbours()) || is_private(&grpc.owner.directives);
        let tags = TagBuilder { scope: &mut scope, method, identities: self.identities }.templates()?;
        Ok(Call {
            rpc: self.rpc(method)?,
            head,
            item,
            key,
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
        let rpc = Arc::new(Rpc {
            id: method.id,
            backend,
            metrics: CallMetrics::new(self.env.backends[backend].0, &path),
            method: path.parse().map_err(|_| Diagnostic::error("this method's name is not a valid HTTP path"))?,
            operation: grpc.operation,
            timeout: grpc.timeout,
            batching: method.batch.as_ref().map(|batch| batch.batching.clone()),
            mask: method.mask.clone(),
            cache: self.policies.of(grpc),
            guards: self.guards.of_call(grpc.neighbours()),
            may_be_missing: grpc.operation.is_query() && (is_batched || !grpc.ty.is_non_null()),
            is_list: grpc.ty.is_list() && (is_batched || grpc.ty.is_non_null()),
            output: method.output.clone(),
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
        let mut parts = builder.field_parts(source, &path[path.len() - 1], true)?;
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
