//! Compiles `@reference`: an entity made from key values.

use std::sync::Arc;

use apollo_compiler::ast::{Directive, FieldDefinition, Value};
use apollo_compiler::{Name, Node};
use prost_reflect::Kind;

use super::environment::Checked;
use super::fit;
use super::form::Form;
use super::literal::{flatten, source_text, unescaped};
use super::names::{self, Coordinate, list_depth};
use super::site::{Basis, Giver, Site, Sites};
use super::source::{Provenance, Scope, Typed};
use super::step::formed;
use crate::blueprint::{Holder, KeyValue, Reference, Source};
use crate::diagnostic::Diagnostic;
use crate::schema::{Arguments, FieldSet, Selected, TypeKind};

pub(super) struct Referring<'a> {
    pub reference: Reference,
    /// For each of its values: the entity's fields on the way to it, and where its parts come from.
    pub origins: Vec<(Vec<Coordinate<'a>>, Vec<Provenance<'a>>)>,
    /// The top-level protobuf fields that it reads.
    pub reads: Vec<(Holder, Arc<str>)>,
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

    let form = Form::of_field(env.sdl, &field.directives, &field.ty)?;
    match &form {
        Some(form) if form.encoding.is_some() || form.pattern.is_some() => {
            let error = env.error(form.at, "`as` and `pattern` have no effect on a @reference");
            return Err(error.help("put them on the entity's key field, or on a field that the key is built from"));
        }
        Some(form) if field.ty.is_non_null() && !field.ty.is_list() => {
            return Err(env.error(form.at, format!("`zeroAsNull` needs a nullable type, and this is `{}`", field.ty)));
        }
        _ => {}
    }
    let zero_is_none = form.is_some();
    let mut scope = Scope::new(env, site, Some(field));
    let mut fields = FieldSet::default();
    let (mut values, mut origins) = (Vec::new(), Vec::new());
    let mut literals = flatten(literal);
    // The values of one nested object must be neighbours.
    literals.sort_by(|a, b| a.0.split('.').cmp(b.0.split('.')));
    for (dotted, value) in literals {
        let way = env.at(value.location(), names::key_fields(env.sdl, entity, &dotted))?;
        let key_value = env.at(value.location(), key_value(sites, &mut scope, &way, value, zero_is_none))?;
        let nested = |inner, name: &Name| FieldSet(vec![Selected { name: name.clone(), on: None, fields: inner }]);
        fields.merge(&key_value.path.iter().rev().fold(FieldSet::default(), nested));
        values.push(key_value);
        origins.push((way, std::mem::take(&mut scope.provenances)));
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
        zero_is_none,
        is_nullable: !field.ty.item_type().is_non_null(),
    };
    Ok(Referring { reference, origins, reads: scope.reads })
}

fn key_value<'a>(
    sites: &mut Sites<'a>,
    scope: &mut Scope<'_, 'a>,
    fields: &[Coordinate<'a>],
    value: &Node<Value>,
    zero_is_none: bool,
) -> Checked<KeyValue> {
    let own = fields[fields.len() - 1].1;
    let ty = &own.ty;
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
            let is_repeated = path.iter().filter(|step| step.is_repeated()).count() > list_depth(ty);
            let item = if zero_is_none { ty.clone().nullable() } else { ty.clone() };
            let ty = if is_repeated { item.list() } else { item };
            let message = Kind::Message(path[0].field.parent_message().clone());
            // The value stands for the key's own protobuf field, and so has its form, as far as that fits.
            let mut own_form = Form::of_field(sites.env.sdl, &own.directives, &own.ty)?;
            if let Some(form) = &own_form
                && names::is_named_for_the_part(&path[path.len() - 1].field, own, form)
            {
                own_form = None;
            }
            let mut read = |form: Option<Form>| {
                let form = if zero_is_none {
                    Some(Form { zero_as_null: true, ..form.unwrap_or(Form::plain(ty.clone())) })
                } else {
                    form
                };
                fit::read(sites, &ty, &message, &formed(path.clone(), form))
            };
            (Source::Message(holder, read(own_form).or_else(|_| read(None))?), is_repeated)
        }
    };
    let path = fields.iter().map(|(_, field)| field.name.clone()).collect();
    Ok(KeyValue { path, source, is_repeated, is_required: ty.is_non_null() })
}
