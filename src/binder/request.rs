//! Compiles the `request` literal of a `@grpc` to the parts that write the message.

use apollo_compiler::ast::Value;
use apollo_compiler::{Name, Node, name};
use bumpalo::Bump;
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};

use super::environment::Checked;
use super::fit::{Input, Inputs, natural, read_natural, value_part};
use super::form::Form;
use super::literal::{mentions, source_text, unescaped};
use super::names::{self, field_type, is_repeated, mismatch};
use super::source::{Scope, Typed};
use super::step::{Step, along};
use crate::blueprint::{Arity, Need, Part, Put, Read, Source, Write};
use crate::diagnostic::Diagnostic;
use crate::json::Json;
use crate::schema::Sdl;
use crate::wire::{self, Field, Leaf, has_presence, wrapped_field};

/// The member of a default request whose input object fills the message itself.
pub(super) const SPREAD: &str = "__spread";

/// Builds the request of one call.
pub(super) struct RequestBuilder<'b, 's, 'a> {
    pub scope: &'b mut Scope<'s, 'a>,
    pub inputs: &'b mut Inputs<'a>,
    /// The text of every source in the request.
    pub sources: Vec<&'b str>,
    pub filled: Filled,
}

/// Each source that a request uses, with its GraphQL type and the protobuf type that it fills.
#[derive(Default)]
pub(super) struct Filled(Vec<(String, Option<Name>, Kind)>);

impl Filled {
    /// The protobuf type that the source `text` ends up in, by itself or as a part of an object.
    pub fn kind(&self, sdl: &Sdl, text: &str) -> Option<Kind> {
        self.0.iter().find_map(|(source, ty, kind)| match text.strip_prefix(source.as_str())? {
            "" => Some(kind.clone()),
            rest => member_kind(sdl, ty.as_ref()?, kind, rest.strip_prefix('.')?),
        })
    }
}

fn member_kind(sdl: &Sdl, ty: &Name, kind: &Kind, dotted: &str) -> Option<Kind> {
    let (name, rest) = dotted.split_once('.').unwrap_or((dotted, ""));
    let (ty, message) = (sdl.types.get(ty)?, kind.as_message()?);
    let input = ty.inputs.iter().find(|input| input.name == name).map(|input| (&*input.ty, &input.directives));
    let (inner, directives) = input.or_else(|| ty.field(name).map(|field| (&field.ty, &field.directives)))?;
    let spelled = names::proto_name(name, directives);
    let kind = if names::find_oneof(message, spelled).is_some() {
        kind.clone()
    } else {
        names::path(message, spelled).ok()?.pop()?.kind()
    };
    if rest.is_empty() { Some(kind) } else { member_kind(sdl, inner.inner_named_type(), &kind, rest) }
}

fn is_json(kind: &Kind) -> bool {
    kind.as_message().is_some_and(|message| {
        matches!(message.full_name().strip_prefix("google.protobuf."), Some("Struct" | "Value" | "ListValue"))
    })
}

/// Whether every value of one form makes sense in the other.
fn converts(from: &Leaf, to: &Leaf) -> bool {
    matches!(
        (from, to),
        (Leaf::Integer(..), Leaf::Integer(..) | Leaf::String | Leaf::Float | Leaf::Double)
            | (Leaf::String, Leaf::String | Leaf::Integer(..) | Leaf::Enum(_) | Leaf::Timestamp | Leaf::Duration)
            | (Leaf::Enum(_), Leaf::Enum(_) | Leaf::String)
            | (Leaf::Float | Leaf::Double, Leaf::Float | Leaf::Double)
            | (Leaf::Timestamp | Leaf::Duration, Leaf::String)
    )
}

impl RequestBuilder<'_, '_, '_> {
    pub fn message_parts(&mut self, literal: &Node<Value>, message: &MessageDescriptor) -> Checked<Vec<Part>> {
        let Some(members) = literal.as_object() else {
            let part = self.spread(literal, message);
            return self.scope.env.at(literal.location(), part.map(|part| vec![part]));
        };
        let mut parts = Vec::new();
        let mut seen = Vec::new();
        for (name, value) in members {
            if name == SPREAD || names::find_oneof(message, name).is_some() {
                parts.extend(self.message_parts(value, message)?);
                continue;
            }
            let field = self.scope.env.at(name.location(), names::field(message, name))?;
            if seen.contains(&field) {
                return Err(self.scope.env.error(name.location(), format!("`{}` is set twice", field.name())));
            }
            let added = self.field_parts(value, &field, false);
            parts.extend(self.scope.env.at(value.location(), added)?);
            seen.push(field);
        }
        Ok(parts)
    }

    fn spread(&mut self, literal: &Node<Value>, message: &MessageDescriptor) -> Checked<Part> {
        let not_a_message = || {
            Diagnostic::error(format!(
                "`{}` is a message, so this must be an object or an input object's source",
                message.full_name()
            ))
        };
        let text = source_text(literal).ok_or_else(not_a_message)?;
        let Typed::Graph { source, ty, fields, need, .. } =
            self.resolve(text, Kind::Message(message.clone()), Need::Required)?
        else {
            return Err(not_a_message());
        };
        let definition = match self.scope.env.sdl.composite(ty.inner_named_type()) {
            Some(definition) if !ty.is_list() => definition,
            _ => return Err(mismatch(&ty, message.full_name())),
        };
        Ok(Part::Spread(source, need, self.inputs.input(definition, fields.as_ref(), message)?))
    }

    /// With `is_item`, the literal is one item of the repeated `field`.
    pub fn field_parts(&mut self, literal: &Node<Value>, field: &FieldDescriptor, is_item: bool) -> Checked<Vec<Part>> {
        if let Some(text) = source_text(literal) {
            return Ok(vec![self.source_part(text, field, is_item)?]);
        }
        let kind = field.kind();
        match (&**literal, &kind) {
            (Value::Null, _) if !is_json(&kind) => Ok(Vec::new()),
            (Value::List(items), _) if is_repeated(field) && !is_item => {
                let parts: Checked<Vec<_>> = items.iter().map(|item| self.field_parts(item, field, true)).collect();
                Ok(parts?.concat())
            }
            (Value::Object(members), Kind::Message(entry)) if field.is_map() && !is_item => {
                let entries = members.iter().map(|(key, value)| {
                    let pair = vec![(name!("key"), Node::new(key.as_str().into())), (name!("value"), value.clone())];
                    Ok(Part::Message(Field::new(field), self.message_parts(&Node::new(Value::Object(pair)), entry)?))
                });
                entries.collect()
            }
            (Value::Object(members), Kind::Bytes)
                if let [(name, text)] = &members[..]
                    && name == "utf8"
                    && !mentions(text, "$") =>
            {
                let put = Put { field: Field::new(field), arity: Arity::One, write: Write::Leaf(Leaf::String) };
                if text.as_str().is_none() {
                    return Err(Diagnostic::error("`utf8` must be a string"));
                }
                Ok(vec![value_part(Source::Constant(unescaped(text)), Need::Optional, put, field)])
            }
            (Value::Object(_), Kind::Message(message)) if !is_json(&kind) => {
                Ok(vec![Part::Message(Field::new(field), self.message_parts(literal, message)?)])
            }
            _ if mentions(literal, "$") => {
                Err(Diagnostic::error(format!("`{}` is `{}`, which this cannot fill", field.name(), field_type(field))))
            }
            _ => Ok(vec![constant_part(literal, field)?]),
        }
    }

    /// Writes `source` as the reply's `field` has it. With `is_list`, it has several values, which are written in order.
    pub fn key_parts(&mut self, source: &Node<Value>, field: &FieldDescriptor, is_list: bool) -> Checked<Vec<Part>> {
        let (true, Some(text)) = (is_list, source_text(source)) else { return self.field_parts(source, field, true) };
        let (source, need, write) = match self.scope.resolve(text)? {
            Typed::Graph { source, ty, need, form, .. } => (
                source,
                need,
                self.inputs.put(Input { ty: ty.item_type(), fields: None, form: form.as_ref() }, field)?.write,
            ),
            Typed::Proto { holder, path } => {
                (Source::Message(holder, read_natural(&path)), Need::Nullable, Write::Leaf(natural(&field.kind())))
            }
            Typed::Untyped(_) => return Err(Diagnostic::error("a key is made of `$this`")),
        };
        Ok(vec![value_part(source, need, Put { field: Field::new(field), arity: Arity::Picked, write }, field)])
    }

    fn resolve(&mut self, text: &str, target: Kind, header: Need) -> Checked<Typed> {
        let typed = self.scope.resolve_for(text, header)?;
        let ty = if let Typed::Graph { ty, .. } = &typed { Some(ty.inner_named_type().clone()) } else { None };
        self.filled.0.push((text.to_owned(), ty, target));
        Ok(typed)
    }

    /// Whether `text` takes one field of each item of a list, and no other source reads that list.
    /// Two such sources make lists that belong together by position, so neither may pass over an item.
    /// A list that the router has given passes over its `null`s even when it is taken as a whole.
    fn picks_alone(&self, text: &str, is_given: bool) -> bool {
        let mut prefixes = text.match_indices('.').skip(1).map(|(dot, _)| &text[..dot]);
        let Some(list) = prefixes.find(|prefix| self.scope.is_list(prefix)) else { return is_given };
        !self
            .sources
            .iter()
            .any(|other| *other != text && other.strip_prefix(list).is_some_and(|rest| rest.starts_with('.')))
    }

    fn source_part(&mut self, text: &str, field: &FieldDescriptor, is_item: bool) -> Checked<Part> {
        let header = if has_presence(field) { Need::Optional } else { Need::Required };
        let (source, need, mut put) = match self.resolve(text, field.kind(), header)? {
            Typed::Graph { source, ty, fields, need, form } => {
                let form = form.filter(|form| !takes_the_bare_value(text, form, field, self.scope));
                (source, need, self.inputs.put(Input { ty: &ty, fields: fields.as_ref(), form: form.as_ref() }, field)?)
            }
            Typed::Proto { holder, path } => {
                let (read, put) = copy(&path, field)?;
                (Source::Message(holder, read), Need::Nullable, put)
            }
            Typed::Untyped(source) => {
                let is_header = matches!(source, Source::Header(_));
                let arity = if field.is_list() && !is_item && !is_header { Arity::List } else { Arity::One };
                let need = if is_header { header } else { Need::Required };
                (source, need, Put { field: Field::new(field), arity, write: Write::Leaf(natural(&field.kind())) })
            }
        };
        if matches!(put.arity, Arity::List) && self.picks_alone(text, matches!(source, Source::Given(_))) {
            put.arity = Arity::Picked;
        }
        if is_item && !matches!(put.arity, Arity::One) {
            return Err(Diagnostic::error(format!(
                "this is a list, and stands where one item of `{}` belongs",
                field.name()
            )));
        }
        Ok(value_part(source, need, put, field))
    }
}

/// Whether `$this.id`, which a pattern reads from a name, goes into `field` as it is.
fn takes_the_bare_value(text: &str, form: &Form, field: &FieldDescriptor, scope: &Scope<'_, '_>) -> bool {
    let way =
        text.strip_prefix("$this.").and_then(|dotted| names::key_fields(scope.env.sdl, scope.site.ty, dotted).ok());
    way.and_then(|mut way| way.pop()).is_some_and(|(_, own)| names::is_named_for_the_part(field, own, form))
}

fn constant_part(literal: &Node<Value>, field: &FieldDescriptor) -> Checked<Part> {
    let (constant, leaf, arena) = (unescaped(literal), natural(&field.kind()), Bump::new());
    if let Err(expected) = leaf.encode(Json::from_literal(&constant, &|_| None, &arena).unwrap_or_default(), &arena) {
        let error =
            Diagnostic::error(format!("`{}` is `{}`, so this must be {expected}", field.name(), field_type(field)));
        return Err(if field.kind() == Kind::Bytes { error.help("for text, write { utf8: \"...\" }") } else { error });
    }
    let put = Put { field: Field::new(field), arity: Arity::One, write: Write::Leaf(leaf) };
    Ok(value_part(Source::Constant(constant), Need::Optional, put, field))
}

/// Copies the field at the end of `path` into `target`.
fn copy(path: &[Step], target: &FieldDescriptor) -> Checked<(Read, Put)> {
    let mut path = path.to_vec();
    let from = path[path.len() - 1].field.clone();
    let misfit = || {
        Diagnostic::error(format!(
            "`{}` is `{}`, which does not fit `{}`, which is `{}`",
            from.name(),
            field_type(&from),
            target.name(),
            field_type(target)
        ))
    };
    let arity = match path.iter().filter(|step| step.is_repeated()).count() {
        0 if !target.is_map() => Arity::One,
        1 if is_repeated(target) => Arity::List,
        _ => return Err(misfit()),
    };
    let wrapper = wrapped_field(&target.kind());
    path.extend(wrapped_field(&from.kind()).map(Step::from));
    let (from_kind, to_kind) = (path[path.len() - 1].kind(), wrapper.as_ref().unwrap_or(target).kind());
    let is_same = if target.is_map() {
        field_type(&from) == field_type(target)
    } else {
        names::kind_name(&from_kind) == names::kind_name(&to_kind)
    };
    let (read, write) = match (natural(&from_kind), natural(&to_kind)) {
        _ if is_same => (Leaf::lossless(wire::Kind::of(&from_kind)), Leaf::lossless(wire::Kind::of(&to_kind))),
        (read, write) if converts(&read, &write) => (read, write),
        _ => return Err(misfit()),
    };
    let write = match wrapper {
        Some(value) => {
            Write::Wrap(Box::new(Put { field: Field::new(&value), arity: Arity::One, write: Write::Leaf(write) }))
        }
        None => Write::Leaf(write),
    };
    Ok((along(&path, Read::Leaf(read)), Put { field: Field::new(target), arity, write }))
}
