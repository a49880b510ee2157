//! Compiles `@reference`: an entity made from key values.

use apollo_compiler::ast::{Directive, FieldDefinition, Type, Value};
use apollo_compiler::{Name, Node};
use prost_reflect::Kind;

use super::names::is_repeated;
use super::request::{flatten, unescaped};
use super::shape::{Basis, Giver, Site};
use super::source::{Scope, Typed, source_text};
use super::{Binder, Checked};
use crate::blueprint::{Binding, KeyValue, Reference, Resolver, Source};
use crate::diagnostic::Diagnostic;
use crate::schema::{Arguments, FieldSet, Selected, TypeDef, TypeKind};

fn list_depth(ty: &Type) -> usize {
    if ty.is_list() { 1 + list_depth(ty.item_type()) } else { 0 }
}

impl<'a> Binder<'a> {
    pub(super) fn reference(
        &mut self,
        site: &Site<'a>,
        field: &'a Node<FieldDefinition>,
        directive: &Node<Directive>,
    ) -> Checked<Binding> {
        let entity = self.sdl.types.get(field.ty.inner_named_type());
        let entity = entity.filter(|ty| {
            ty.kind == TypeKind::Object && self.federation.is_entity(&ty.name) && list_depth(&field.ty) < 2
        });
        let entity = entity
            .ok_or_else(|| Diagnostic::error("a @reference must be an object type with a @key, or a list of one"))?;
        let literal = directive.argument("key").filter(|key| key.as_object().is_some());
        let literal = literal.ok_or_else(|| {
            self.error(directive.location(), "`key` must be an object, such as { id: \"$this.owner_id\" }")
        })?;

        let mut scope = Scope::new(site, Some(field));
        let mut fields = FieldSet::default();
        let mut values = Vec::new();
        for (dotted, value) in flatten(literal) {
            let key_value = self.key_value(&mut scope, entity, &dotted, value);
            let key_value = self.at(value.location(), key_value)?;
            let nested = |inner, name: &Name| FieldSet(vec![Selected { name: name.clone(), on: None, fields: inner }]);
            fields.merge(&key_value.path.iter().rev().fold(FieldSet::default(), nested));
            values.push(key_value);
        }
        self.check_arguments_used(&scope)?;
        let keys = self.federation.keys(&entity.name);
        let key = keys.iter().find(|key| fields.contains(&key.fields)).ok_or_else(|| {
            let written: Vec<_> = keys.iter().filter_map(|key| key.directive.text("fields")).collect();
            self.error(literal.location(), format!("this is no key of `{}`", entity.name))
                .help(format!("give all of `{}`", written.join("`, or `")))
        })?;
        values.sort_by(|a, b| a.path.cmp(&b.path));
        values.iter_mut().for_each(|value| value.is_required &= key.fields.get(&value.path[0]).is_some());
        match (field.ty.is_list(), values.iter().any(|value| value.is_repeated)) {
            (true, false) => return Err(Diagnostic::error("a list of references needs a repeated source")),
            (false, true) => return Err(Diagnostic::error("the source is repeated, so the field must be a list")),
            _ => {}
        }
        let holds_data = !key.fields.contains(&fields);
        let shape = self.shape(entity, Basis::Given { fields, from: Giver::Reference });
        let reference = Reference {
            shape,
            values,
            holds_data,
            is_personal: scope.is_personal,
            is_list: field.ty.is_list(),
            is_nullable: !field.ty.item_type().is_non_null(),
        };
        Ok(Binding { reads: scope.reads, ..Binding::new(Resolver::Reference(reference)) })
    }

    /// The names along `dotted`, and the type at its end, which is a scalar or an enum.
    pub(super) fn key_field(&self, entity: &'a TypeDef, dotted: &str) -> Checked<(Vec<Name>, &'a Type)> {
        let (name, rest) = dotted.split_once('.').unwrap_or((dotted, ""));
        let field = entity.field(name).ok_or_else(|| {
            Diagnostic::error(format!("`{}` has no field `{name}`", entity.name))
                .suggest(name, entity.fields.iter().map(|field| &field.name))
        })?;
        match self.sdl.types.get(field.ty.inner_named_type()).filter(|inner| !self.sdl.is_leaf(&inner.name)) {
            None if rest.is_empty() => Ok((vec![field.name.clone()], &field.ty)),
            Some(inner) if !rest.is_empty() => {
                self.key_field(inner, rest).map(|(path, ty)| ([vec![field.name.clone()], path].concat(), ty))
            }
            _ => Err(Diagnostic::error(format!(
                "this does not have the shape of `{}.{name}`, which is `{}`",
                entity.name, field.ty
            ))),
        }
    }

    fn key_value(
        &mut self,
        scope: &mut Scope<'_, 'a>,
        entity: &'a TypeDef,
        dotted: &str,
        value: &Node<Value>,
    ) -> Checked<KeyValue> {
        let (path, ty) = self.key_field(entity, dotted)?;
        let (source, is_repeated) = match source_text(value).map(|text| self.source(scope, text)).transpose()? {
            None => (Source::Constant(unescaped(value)), false),
            Some(Typed::Untyped(source)) => (source, false),
            Some(Typed::Graph { source, ty: given, .. }) => {
                let (from, to) = (given.inner_named_type().as_str(), ty.inner_named_type().as_str());
                if from != to && !matches!((from, to), ("ID" | "String" | "Int" | "Int64" | "UInt64", "ID" | "String"))
                {
                    return Err(Diagnostic::error(format!(
                        "this is `{given}`, which does not fit the key field's `{ty}`"
                    )));
                }
                (source, list_depth(&given) > list_depth(ty))
            }
            Some(Typed::Proto { holder, path }) => {
                let is_repeated = path.iter().filter(|field| is_repeated(field)).count() > list_depth(ty);
                let ty = if is_repeated { ty.clone().list() } else { ty.clone() };
                let message = Kind::Message(path[0].parent_message().clone());
                (Source::Message(holder, self.read(&ty, &message, &path)?), is_repeated)
            }
        };
        Ok(KeyValue { path, source, is_repeated, is_required: ty.is_non_null() })
    }
}
