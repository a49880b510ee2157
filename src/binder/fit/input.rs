//! Compiles how a GraphQL value is written into a protobuf field.

use std::collections::HashMap;

use apollo_compiler::ast::Type;
use apollo_compiler::{Name, name};
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};

use super::abstracts::members_for;
use super::form;
use super::leaf::{is_opaque, misfit, natural};
use crate::binder::environment::{Checked, Environment};
use crate::binder::form::Form;
use crate::binder::names::{self, check_proto_name, field_type, is_repeated, mismatch, proto_name, wrapped_list};
use crate::blueprint::{Arity, Fragment, InputId, Need, Part, Put, Source, Write};
use crate::diagnostic::Diagnostic;
use crate::schema::{FieldSet, TypeDef};
use crate::wire::{Encoding, Field, Leaf, has_presence, wrapped_field};

pub(in crate::binder) fn value_part(source: Source, need: Need, put: Put, field: &FieldDescriptor) -> Part {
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

/// What is known of a GraphQL value that is to be written.
#[derive(Clone, Copy)]
pub(in crate::binder) struct Input<'i> {
    pub ty: &'i Type,
    /// Of an object in a representation, the fields that are there.
    pub fields: Option<&'i FieldSet>,
    pub form: Option<&'i Form>,
}

impl Input<'_> {
    fn item(self) -> Self {
        Self { ty: self.ty.item_type(), ..self }
    }
}

/// How each input type is written into each message that it feeds.
pub(in crate::binder) struct Inputs<'a> {
    env: Environment<'a>,
    ids: HashMap<String, InputId>,
    /// By id.
    pub parts: Vec<Vec<Part>>,
    /// One input field that does not fit does not keep the others from being checked.
    pub mistakes: Vec<Diagnostic>,
}

impl<'a> Inputs<'a> {
    pub fn new(env: Environment<'a>) -> Self {
        Self { env, ids: HashMap::new(), parts: Vec::new(), mistakes: Vec::new() }
    }

    pub fn put(&mut self, input: Input<'_>, field: &FieldDescriptor) -> Checked<Put> {
        let (ty, kind) = (input.ty, field.kind());
        let (arity, write) = match if field.is_map() { kind.as_message() } else { None } {
            Some(entry) if is_opaque(self.env.sdl, ty) => return Ok(self.put_natural(field, entry)),
            Some(entry) if ty.is_list() => {
                (Arity::Entries(Field::new(&entry.map_entry_key_field())), self.write(input.item(), &kind)?)
            }
            Some(_) => return Err(mismatch(ty, &field_type(field)).help("use a list of `{ key, value }`, or `JSON`")),
            None if field.is_list() && ty.is_list() => match self.write(input.item(), &kind)? {
                Write::Leaf(Leaf::String) if field.full_name() == "google.protobuf.FieldMask.paths" => {
                    (Arity::List, Write::Leaf(Leaf::Encoded(Encoding::FieldPath)))
                }
                write => (Arity::List, write),
            },
            None => (Arity::One, self.write(input, &kind)?),
        };
        Ok(Put { field: Field::new(field), arity, write })
    }

    /// Writes a JSON object into a map.
    fn put_natural(&mut self, field: &FieldDescriptor, entry: &MessageDescriptor) -> Put {
        let parts = [(name!("key"), entry.map_entry_key_field()), (name!("value"), entry.map_entry_value_field())].map(
            |(name, field)| {
                let put =
                    Put { field: Field::new(&field), arity: Arity::One, write: Write::Leaf(natural(&field.kind())) };
                value_part(member(&name), Need::Verbatim, put, &field)
            },
        );
        self.parts.push(parts.into());
        let write = Write::Input(InputId(self.parts.len() - 1));
        Put { field: Field::new(field), arity: Arity::Members(Field::new(&entry.map_entry_key_field())), write }
    }

    fn write(&mut self, input: Input<'_>, kind: &Kind) -> Checked<Write> {
        let Input { ty, fields, form } = input;
        let definition = self.env.sdl.composite(ty.inner_named_type());
        let wrapped = match definition {
            _ if ty.is_list() => wrapped_list(kind),
            None => wrapped_field(kind),
            Some(_) => None,
        };
        match (wrapped, definition, kind) {
            (Some(inner), ..) => Ok(Write::Wrap(Box::new(self.put(input, &inner)?))),
            (None, None, _) if !ty.is_list() => form::for_writing(self.env.sdl, ty, kind, form).map(Write::Leaf),
            (None, Some(_), _) if let Some(form) = form.filter(|form| form.must_fit) => {
                Err(form::idle(self.env.sdl, ty, form))
            }
            (None, Some(definition), Kind::Message(message)) if !ty.is_list() => {
                self.input(definition, fields, message).map(Write::Input)
            }
            _ => Err(misfit(ty, kind)),
        }
    }

    pub fn input(
        &mut self,
        ty: &'a TypeDef,
        fields: Option<&FieldSet>,
        message: &MessageDescriptor,
    ) -> Checked<InputId> {
        if fields.is_none() {
            check_proto_name(ty, message.full_name())?;
        }
        let backend = self.env.backend_of(message);
        let key = format!("{} {fields:?} {backend:?} {}", ty.name, message.full_name());
        if let Some(&id) = self.ids.get(&key) {
            return Ok(id);
        }
        let id = InputId(self.parts.len());
        self.parts.push(Vec::new());
        self.ids.insert(key, id);
        let mut parts = Vec::new();
        for input in ty.inputs.iter().filter(|input| self.env.sdl.is_defined(input.ty.inner_named_type())) {
            let spelled = proto_name(&input.name, &input.directives);
            let added = Form::of_input(self.env.sdl, &input.directives, &input.ty).and_then(|form| {
                let value = Input { ty: &input.ty, fields: None, form: form.as_ref() };
                self.add_member(&mut parts, message, spelled, &input.name, value)
            });
            let added = added.map_err(|error| error.context(format_args!("`{}.{}`", ty.name, input.name)));
            self.mistakes.extend(self.env.at(input.name.location(), added).err());
        }
        for selected in fields.iter().flat_map(|fields| &fields.0) {
            let owner = selected.on.as_ref().and_then(|name| self.env.sdl.types.get(name)).unwrap_or(ty);
            let Some(field) = owner.field(&selected.name) else { continue };
            let mut spelled = proto_name(&field.name, &field.directives).to_owned();
            let mut target = &mut parts;
            if selected.on.is_some() {
                // A fragment's fields go into the oneof member of its type, if there is one.
                if let Some(variant) = names::real_oneofs(message).flat_map(|oneof| members_for(owner, &oneof)).next() {
                    spelled = format!("{}.{spelled}", variant.name());
                }
                let types = self.env.sdl.possible_types(owner).iter().map(|object| object.name.clone()).collect();
                let siblings = fields.iter().flat_map(|fields| &fields.0).filter(|other| other.on == selected.on);
                target = when(target, Fragment { types, fields: siblings.map(|other| other.name.clone()).collect() });
            }
            let form = Form::of_field(self.env.sdl, &field.directives, &field.ty)?;
            let value = Input { ty: &field.ty, fields: Some(&selected.fields), form: form.as_ref() };
            self.add_member(target, message, &spelled, &field.name, value)?;
        }
        self.parts[id.0] = parts;
        Ok(id)
    }

    fn add_member(
        &mut self,
        parts: &mut Vec<Part>,
        message: &MessageDescriptor,
        spelled: &str,
        name: &Name,
        input: Input<'_>,
    ) -> Checked<()> {
        let Input { ty, fields, .. } = input;
        let need = match fields {
            None => Need::Optional,
            Some(_) if ty.is_non_null() => Need::Required,
            Some(_) => Need::Nullable,
        };
        if !ty.is_list()
            && names::find_oneof(message, spelled).is_some()
            && let Some(inner) = self.env.sdl.composite(ty.inner_named_type())
        {
            parts.push(Part::Spread(member(name), need, self.input(inner, fields, message)?));
            return Ok(());
        }
        let path = names::path(message, spelled)?;
        match path.split_last() {
            Some((last, way)) if !way.iter().any(is_repeated) => {
                let mut put = self.put(input, last)?;
                // A repeated field cannot hold a `null`, and the router's caller cannot help one.
                if fields.is_some() && matches!(put.arity, Arity::List) {
                    put.arity = Arity::Picked;
                }
                nest(parts, way, value_part(member(name), need, put, last));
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
