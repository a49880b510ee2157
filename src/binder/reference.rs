//! Compiles `@reference`: an entity made from key values.

use std::sync::Arc;

use apollo_compiler::ast::{Directive, FieldDefinition, Type, Value};
use apollo_compiler::{Name, Node};
use prost_reflect::Kind;

use super::environment::Checked;
use super::fit;
use super::literal::{flatten, source_text, unescaped};
use super::names::{self, Coordinate, is_repeated};
use super::site::{Basis, Giver, Site, Sites};
use super::source::{Provenance, Scope, Typed};
use crate::blueprint::{Holder, KeyValue, Reference, Source};
use crate::diagnostic::Diagnostic;
use crate::schema::{Arguments, FieldSet, Selected, TypeKind};

pub(super) struct Referring<'a> {
    pub reference: Reference,
    /// For each of its values: the entity's fields on the way to it, and where it comes from.
    pub origins: Vec<(Vec<Coordinate<'a>>, Provenance<'a>)>,
    /// The top-level protobuf fields that it reads.
    pub reads: Vec<(Holder, Arc<str>)>,
}

fn list_depth(ty: &Type) -> usize {
    if ty.is_list() { 1 + list_depth(ty.item_type()) } else { 0 }
}

pub(super) fn compile<'a>(
    sites: &mut Sites<'a>,
    site: &Site<'a>,
    field: &'a Node<FieldDefinition>,
    directive: &Node<Directive>,
) -> Checked<Referring<'a>> {
    let env = sites.env;
    let entity = env.sdl.types.get(field.ty.inner_named_type());
    let entity = entity
        .filter(|ty| ty.kind == TypeKind::Object && env.federation.is_entity(&ty.name) && list_depth(&field.ty) < 2);
    let entity =
        entity.ok_or_else(|| Diagnostic::error("a @reference must be an object type with a @key, or a list of one"))?;
    let literal = directive.argument("key").filter(|key| key.as_object().is_some());
    let literal = literal.ok_or_else(|| {
        env.error(directive.location(), "`key` must be an object, such as { id: \"$this.owner_id\" }")
    })?;

    let mut scope = Scope::new(env, site, Some(field));
    let mut fields = FieldSet::default();
    let (mut values, mut origins) = (Vec::new(), Vec::new());
    let mut literals = flatten(literal);
    // The values of one nested object must be neighbours.
    literals.sort_by(|a, b| a.0.split('.').cmp(b.0.split('.')));
    for (dotted, value) in literals {
        let way = env.at(value.location(), names::key_fields(env.sdl, entity, &dotted))?;
        let key_value = env.at(value.location(), key_value(sites, &mut scope, &way, value))?;
        let nested = |inner, name: &Name| FieldSet(vec![Selected { name: name.clone(), on: None, fields: inner }]);
        fields.merge(&key_value.path.iter().rev().fold(FieldSet::default(), nested));
        values.push(key_value);
        origins.push((way, scope.provenances.pop().unwrap_or(Provenance::Caller)));
    }
    scope.check_arguments_used()?;
    let keys = env.federation.keys(&entity.name);
    let key = keys.iter().find(|key| fields.contains(&key.fields)).ok_or_else(|| {
        let written: Vec<_> = keys.iter().filter_map(|key| key.directive.text("fields")).collect();
        env.error(literal.location(), format!("this is no key of `{}`", entity.name))
            .help(format!("give all of `{}`", written.join("`, or `")))
    })?;
    for value in &mut values {
        value.is_required &= key.fields.get(&value.path[0]).is_some();
    }
    match (field.ty.is_list(), values.iter().any(|value| value.is_repeated)) {
        (true, false) => return Err(Diagnostic::error("a list of references needs a repeated source")),
        (false, true) => return Err(Diagnostic::error("the source is repeated, so the field must be a list")),
        _ => {}
    }
    let reference = Reference {
        shape: sites.shape(entity, Basis::Given { fields, from: Giver::Reference }),
        values,
        is_personal: scope.is_personal,
        is_list: field.ty.is_list(),
        is_nullable: !field.ty.item_type().is_non_null(),
    };
    Ok(Referring { reference, origins, reads: scope.reads })
}

fn key_value<'a>(
    sites: &mut Sites<'a>,
    scope: &mut Scope<'_, 'a>,
    fields: &[Coordinate<'a>],
    value: &Node<Value>,
) -> Checked<KeyValue> {
    let ty = &fields[fields.len() - 1].1.ty;
    let (source, is_repeated) = match source_text(value).map(|text| scope.resolve(text)).transpose()? {
        None => (Source::Constant(unescaped(value)), false),
        Some(Typed::Untyped(source)) => (source, false),
        Some(Typed::Graph { source, ty: given, .. }) => {
            let (from, to) = (given.inner_named_type().as_str(), ty.inner_named_type().as_str());
            if from != to && !matches!((from, to), ("ID" | "String" | "Int" | "Int64" | "UInt64", "ID" | "String")) {
                return Err(Diagnostic::error(format!("this is `{given}`, which does not fit the key field's `{ty}`")));
            }
            (source, list_depth(&given) > list_depth(ty))
        }
        Some(Typed::Proto { holder, path }) => {
            let is_repeated = path.iter().filter(|field| is_repeated(field)).count() > list_depth(ty);
            let ty = if is_repeated { ty.clone().list() } else { ty.clone() };
            let message = Kind::Message(path[0].parent_message().clone());
            (Source::Message(holder, fit::read(sites, &ty, &message, &path)?), is_repeated)
        }
    };
    let path = fields.iter().map(|(_, field)| field.name.clone()).collect();
    Ok(KeyValue { path, source, is_repeated, is_required: ty.is_non_null() })
}
