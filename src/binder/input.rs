//! Compiles how a GraphQL value is written into a protobuf field.

use apollo_compiler::ast::Type;
use apollo_compiler::{Name, name};
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};

use super::abstracts::members_for;
use super::leaf::{misfit, natural};
use super::names::{self, field_type, is_repeated, mismatch, proto_name};
use super::read::wrapped_list;
use super::{Binder, Checked};
use crate::blueprint::{Arity, Fragment, InputId, Need, Part, Put, Source, Write};
use crate::diagnostic::Diagnostic;
use crate::schema::{FieldSet, TypeDef};
use crate::wire::{Field, has_presence, wrapped_field};

pub(super) fn value_part(source: Source, need: Need, put: Put, field: &FieldDescriptor) -> Part {
    let can_be_unset = has_presence(field) || (is_repeated(field) && !matches!(put.arity, Arity::One));
    Part::Value { source, need, put, can_be_unset }
}

/// Adds `added` to the nested message at `path`, which all parts that go there share.
fn nest(parts: &mut Vec<Part>, path: &[FieldDescriptor], added: Part) {
    let Some((first, rest)) = path.split_first() else { return parts.push(added) };
    for part in parts.iter_mut() {
        if let Part::Message(field, inner) = part
            && field.number == first.number()
        {
            return nest(inner, rest, added);
        }
    }
    let mut inner = Vec::new();
    nest(&mut inner, rest, added);
    parts.push(Part::Message(Field::new(first), inner));
}

fn member(name: &Name) -> Source {
    Source::Member(Box::new([name.clone()]))
}

impl<'a> Binder<'a> {
    /// `fields` are those of an object in a representation.
    pub(super) fn put(&mut self, ty: &Type, fields: Option<&FieldSet>, field: &FieldDescriptor) -> Checked<Put> {
        let kind = field.kind();
        let (arity, write) = match kind.as_message().filter(|_| field.is_map()) {
            Some(entry) if self.is_opaque(ty) => return Ok(self.put_natural(field, entry)),
            Some(entry) if ty.is_list() => {
                (Arity::Entries(Field::new(&entry.map_entry_key_field())), self.write(ty.item_type(), fields, &kind)?)
            }
            Some(_) => return Err(mismatch(ty, &field_type(field)).help("use a list of `{ key, value }`, or `JSON`")),
            None if field.is_list() && ty.is_list() => (Arity::List, self.write(ty.item_type(), fields, &kind)?),
            None => (Arity::One, self.write(ty, fields, &kind)?),
        };
        Ok(Put { field: Field::new(field), arity, write })
    }

    /// Writes a JSON object into a map.
    fn put_natural(&mut self, field: &FieldDescriptor, entry: &MessageDescriptor) -> Put {
        let parts = [(name!("key"), entry.map_entry_key_field()), (name!("value"), entry.map_entry_value_field())].map(
            |(name, field)| {
                let put =
                    Put { field: Field::new(&field), arity: Arity::One, write: Write::Leaf(natural(&field.kind())) };
                value_part(member(&name), Need::Optional, put, &field)
            },
        );
        self.out.inputs.push(parts.into());
        let write = Write::Input(InputId(self.out.inputs.len() - 1));
        Put { field: Field::new(field), arity: Arity::Members(Field::new(&entry.map_entry_key_field())), write }
    }

    fn write(&mut self, ty: &Type, fields: Option<&FieldSet>, kind: &Kind) -> Checked<Write> {
        let definition =
            self.sdl.types.get(ty.inner_named_type()).filter(|definition| !self.sdl.is_leaf(&definition.name));
        let wrapped =
            if ty.is_list() { wrapped_list(kind) } else { wrapped_field(kind).filter(|_| definition.is_none()) };
        match (wrapped, definition, kind) {
            (Some(inner), ..) => Ok(Write::Wrap(Box::new(self.put(ty, fields, &inner)?))),
            (None, None, _) if !ty.is_list() => self.leaf(ty, kind).map(Write::Leaf),
            (None, Some(definition), Kind::Message(message)) if !ty.is_list() => {
                self.input(definition, fields, message).map(Write::Input)
            }
            _ => Err(misfit(ty, kind)),
        }
    }

    pub(super) fn input(
        &mut self,
        ty: &'a TypeDef,
        fields: Option<&FieldSet>,
        message: &MessageDescriptor,
    ) -> Checked<InputId> {
        if fields.is_none() {
            self.check_proto_name(ty, message.full_name())?;
        }
        let backend = self.environment.backends.iter().position(|(_, pool)| pool == message.parent_pool());
        let key = format!("{} {fields:?} {backend:?} {}", ty.name, message.full_name());
        if let Some(&id) = self.inputs.get(&key) {
            return Ok(id);
        }
        let id = InputId(self.out.inputs.len());
        self.out.inputs.push(Vec::new());
        self.inputs.insert(key, id);
        let mut parts = Vec::new();
        for input in ty.inputs.iter().filter(|input| self.sdl.is_defined(input.ty.inner_named_type())) {
            let spelled = proto_name(&input.name, &input.directives);
            let added = self.add_member(&mut parts, message, spelled, &input.name, &input.ty, None);
            let added = added.map_err(|error| error.context(format_args!("`{}.{}`", ty.name, input.name)));
            self.report.keep(added.map_err(|error| error.or_at(self.sdl.place(input.name.location()))));
        }
        for selected in fields.iter().flat_map(|fields| &fields.0) {
            let owner = selected.on.as_ref().and_then(|name| self.sdl.types.get(name)).unwrap_or(ty);
            let Some(field) = owner.field(&selected.name) else { continue };
            let mut spelled = proto_name(&field.name, &field.directives).to_owned();
            let mut target = &mut parts;
            if selected.on.is_some() {
                // A fragment's fields go into the oneof member of its type, if there is one.
                if let Some(variant) = names::real_oneofs(message).flat_map(|oneof| members_for(owner, &oneof)).next() {
                    spelled = format!("{}.{spelled}", variant.name());
                }
                let types = self.sdl.possible_types(owner).iter().map(|object| object.name.clone()).collect();
                let siblings = fields.iter().flat_map(|fields| &fields.0).filter(|other| other.on == selected.on);
                target = when(target, Fragment { types, fields: siblings.map(|other| other.name.clone()).collect() });
            }
            self.add_member(target, message, &spelled, &field.name, &field.ty, Some(&selected.fields))?;
        }
        self.out.inputs[id.0] = parts;
        Ok(id)
    }

    fn add_member(
        &mut self,
        parts: &mut Vec<Part>,
        message: &MessageDescriptor,
        spelled: &str,
        name: &Name,
        ty: &Type,
        fields: Option<&FieldSet>,
    ) -> Checked<()> {
        let need = match fields {
            None => Need::Optional,
            Some(_) if ty.is_non_null() => Need::Required,
            Some(_) => Need::Nullable,
        };
        let inner =
            self.sdl.types.get(ty.inner_named_type()).filter(|inner| !ty.is_list() && !self.sdl.is_leaf(&inner.name));
        if let Some(inner) = inner.filter(|_| names::find_oneof(message, spelled).is_some()) {
            parts.push(Part::Spread(member(name), need, self.input(inner, fields, message)?));
            return Ok(());
        }
        let path = names::path(message, spelled)?;
        match path.split_last() {
            Some((last, way)) if !way.iter().any(is_repeated) => {
                nest(parts, way, value_part(member(name), need, self.put(ty, fields, last)?, last));
                Ok(())
            }
            _ => Err(Diagnostic::error(format!("`{spelled}` goes through a repeated field"))),
        }
    }
}

/// The parts of `fragment`, which are added if they are not the last ones.
fn when(parts: &mut Vec<Part>, fragment: Fragment) -> &mut Vec<Part> {
    if !matches!(parts.last(), Some(Part::When(last, _)) if *last == fragment) {
        parts.push(Part::When(fragment, Vec::new()));
    }
    match parts.last_mut() {
        Some(Part::When(_, inner)) => inner,
        _ => unreachable!("the last part was just checked or pushed"),
    }
}
