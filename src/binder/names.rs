//! Finds the protobuf field that a GraphQL name or a dotted path stands for.

use apollo_compiler::Node;
use apollo_compiler::ast::{DirectiveList, FieldDefinition, Type};
use heck::ToSnakeCase;
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor, OneofDescriptor};

use super::environment::Checked;
use super::form::Form;
use super::literal::flatten;
use super::step::{Step, formed};
use crate::diagnostic::Diagnostic;
use crate::schema::{Arguments, Sdl, TypeDef};
use crate::wire::find_field;

/// A `@reference` or a `@value` may be built on another, but not on itself.
const MAX_HOPS: usize = 8;

/// The name in `@proto`, or else the element's own.
pub(super) fn proto_name<'a>(name: &'a str, directives: &'a DirectiveList) -> &'a str {
    directives.get("proto").and_then(|proto| proto.text("name")).unwrap_or(name)
}

pub(super) fn find_oneof(message: &MessageDescriptor, name: &str) -> Option<OneofDescriptor> {
    if find_field(message, name).is_some() {
        return None;
    }
    real_oneofs(message).find(|oneof| oneof.name() == name || oneof.name() == name.to_snake_case())
}

pub(super) fn real_oneofs(message: &MessageDescriptor) -> impl Iterator<Item = OneofDescriptor> {
    message.oneofs().filter(|oneof| !oneof.is_synthetic())
}

pub(super) fn field(message: &MessageDescriptor, name: &str) -> Checked<FieldDescriptor> {
    find_field(message, name).ok_or_else(|| {
        let names = message.fields().map(|field| field.name().to_owned());
        Diagnostic::error(format!("the message `{}` has no field `{name}`", message.full_name())).suggest(name, names)
    })
}

pub(super) fn path(message: &MessageDescriptor, dotted: &str) -> Checked<Vec<FieldDescriptor>> {
    let mut path: Vec<FieldDescriptor> = Vec::new();
    for name in dotted.split('.') {
        let owner = path.last().map_or_else(|| Ok(message.clone()), message_of)?;
        path.push(field(&owner, name)?);
    }
    Ok(path)
}

/// The way to a value that is read. A number in it takes one item of a list.
pub(super) fn steps(message: &MessageDescriptor, dotted: &str) -> Checked<Vec<Step>> {
    let mut steps = Vec::new();
    extend(&mut steps, message, dotted)?;
    Ok(steps)
}

/// Goes on from the end of `steps`, or from `message` if there are none.
fn extend(steps: &mut Vec<Step>, message: &MessageDescriptor, dotted: &str) -> Checked<()> {
    for name in dotted.split('.') {
        match (name.parse::<u32>(), steps.last_mut()) {
            (Ok(index), Some(last)) if last.is_repeated() && !last.field.is_map() => last.index = Some(index),
            (Ok(_), _) => {
                return Err(Diagnostic::error(format!("`{name}` takes an item, and follows no repeated field")));
            }
            (Err(_), last) => {
                let owner = last.map_or_else(|| Ok(message.clone()), |last| message_at(last))?;
                steps.push(field(&owner, name)?.into());
            }
        }
    }
    Ok(())
}

/// The steps along `dotted`, each name being a GraphQL field of `ty` or else a protobuf field.
pub(super) fn mixed_path(
    sdl: &Sdl,
    ty: Option<&TypeDef>,
    message: &MessageDescriptor,
    dotted: &str,
) -> Checked<Vec<Step>> {
    let (mut dotted, mut own_form) = (dotted.to_owned(), None);
    for _ in 0..MAX_HOPS {
        let (name, rest) = dotted.split_once('.').unwrap_or((&dotted, ""));
        let field = ty.and_then(|ty| ty.field(name)).filter(|field| !field.directives.has("grpc"));
        let Some(field) = field else { return through(sdl, None, message, name, rest, own_form) };
        let form = Form::of_field(sdl, &field.directives, &field.ty)?;
        match origin(sdl, field, rest) {
            Origin::Message => return through(sdl, Some(field), message, name, rest, own_form.or(form)),
            Origin::Unknown => return through(sdl, None, message, name, rest, own_form),
            Origin::Regrouped => return mixed_path(sdl, sdl.types.get(field.ty.inner_named_type()), message, rest),
            Origin::Value(other) if other.split('.').next() == Some(name) => {
                return steps(message, &other).map(|found| formed(found, own_form.or(form)));
            }
            Origin::Value(other) => (dotted, own_form) = (other, own_form.or(form)),
            Origin::Key(other) => dotted = other,
        }
    }
    Err(Diagnostic::error(format!("`{dotted}` is a @reference or a @value that is built from itself")))
}

/// Where the value at `rest` in a GraphQL field comes from.
enum Origin {
    /// The protobuf field of its name.
    Message,
    /// The same message, read as another type.
    Regrouped,
    /// Another path, by `@value`.
    Value(String),
    /// Another path, by `@reference`.
    Key(String),
    /// It is no one value of the message, though a protobuf field may have its name.
    Unknown,
}

fn origin(sdl: &Sdl, field: &FieldDefinition, rest: &str) -> Origin {
    let own = |text: &str| text.strip_prefix("$this.").filter(|own| !own.contains('{')).map(str::to_owned);
    if let Some(key) = field.directives.get("reference").and_then(|reference| reference.argument("key")) {
        let value = flatten(key).into_iter().find(|(path, _)| path == rest);
        return value.and_then(|(_, value)| own(value.as_str()?)).map_or(Origin::Unknown, Origin::Key);
    }
    let Some(value) = sdl.own_directive(&field.directives, "value") else { return Origin::Message };
    match value.text("from").map(|from| (from, own(from))) {
        Some(("$this", _)) if !rest.is_empty() => Origin::Regrouped,
        Some((_, Some(own))) => Origin::Value(if rest.is_empty() { own } else { format!("{own}.{rest}") }),
        _ => Origin::Unknown,
    }
}

/// The steps to the protobuf field that `field` reads, or else the one called `name`, and on along `rest`.
fn through(
    sdl: &Sdl,
    field: Option<&Node<FieldDefinition>>,
    message: &MessageDescriptor,
    name: &str,
    rest: &str,
    form: Option<Form>,
) -> Checked<Vec<Step>> {
    let mut found = steps(message, field.map_or(name, |field| proto_name(name, &field.directives)))?;
    let (next, after) = rest.split_once('.').unwrap_or((rest, ""));
    let rest = if next.parse::<u32>().is_ok() { extend(&mut found, message, next).map(|()| after)? } else { rest };
    if !rest.is_empty()
        && let Some(last) = found.last()
    {
        let inner = field.and_then(|field| sdl.types.get(field.ty.inner_named_type()));
        found.extend(mixed_path(sdl, inner, &message_at(last)?, rest)?);
    }
    Ok(if form.is_some() { formed(found, form) } else { found })
}

/// Whether `field` is named for the part that the pattern of `own` reads, and not for the whole name: `book_id` or
/// `ids`, where `id` is read from `name`. For a pattern that cannot write, any name but the whole's will do.
pub(super) fn is_named_for_the_part(field: &FieldDescriptor, own: &FieldDefinition, form: &Form) -> bool {
    let is_named = |word: &str| {
        let (word, name) = (word.to_snake_case(), field.name());
        [name, singular(name)].iter().any(|name| *name == word || name.ends_with(&format!("_{word}")))
    };
    let whole = proto_name(&own.name, &own.directives);
    form.pattern.as_ref().is_some_and(|pattern| (is_named(&own.name) || !pattern.can_write()) && !is_named(whole))
}

/// The name of one item of a list: `id` for `ids` or `id_list`.
pub(super) fn singular(name: &str) -> &str {
    name.strip_suffix("_list").or(name.strip_suffix('s')).unwrap_or(name)
}

/// A GraphQL field, and the type that has it.
pub(super) type Coordinate<'a> = (&'a TypeDef, &'a FieldDefinition);

/// The GraphQL fields along `dotted`, which must end in a scalar or an enum.
pub(super) fn key_fields<'a>(sdl: &'a Sdl, entity: &'a TypeDef, dotted: &str) -> Checked<Vec<Coordinate<'a>>> {
    let (name, rest) = dotted.split_once('.').unwrap_or((dotted, ""));
    let field: &Node<FieldDefinition> = entity.field(name).ok_or_else(|| {
        Diagnostic::error(format!("`{}` has no field `{name}`", entity.name)).suggest(name, entity.member_names())
    })?;
    match sdl.composite(field.ty.inner_named_type()) {
        None if rest.is_empty() => Ok(vec![(entity, field)]),
        Some(inner) if !rest.is_empty() => Ok([vec![(entity, &**field)], key_fields(sdl, inner, rest)?].concat()),
        _ => Err(Diagnostic::error(format!(
            "this does not have the shape of `{}.{name}`, which is `{}`",
            entity.name, field.ty
        ))),
    }
}

/// Whether the source `text` is made of fields of `ty`, one of which is a list.
pub(super) fn goes_through_a_list(sdl: &Sdl, ty: &TypeDef, text: &str) -> bool {
    let way = text.strip_prefix("$this.").and_then(|dotted| key_fields(sdl, ty, dotted).ok());
    way.into_iter().flatten().any(|(_, field)| field.ty.is_list())
}

/// The field of a message that is only there to hold a list.
pub(super) fn wrapped_list(kind: &Kind) -> Option<FieldDescriptor> {
    sole(kind.as_message()?.fields()).filter(is_repeated)
}

/// Whether the type's name, or the one in its `@proto`, is the end of `full_name`.
pub(super) fn is_named(ty: &TypeDef, full_name: &str) -> bool {
    let rest = full_name.strip_suffix(proto_name(&ty.name, &ty.directives).trim_start_matches('.'));
    rest.is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}

/// A type with `@proto` is fed only by the protobuf type that it names.
pub(super) fn check_proto_name(ty: &TypeDef, full_name: &str) -> Checked<()> {
    if !ty.directives.has("proto") || is_named(ty, full_name) {
        return Ok(());
    }
    let wanted = proto_name(&ty.name, &ty.directives);
    Err(Diagnostic::error(format!(
        "`{}` says that its protobuf type is `{wanted}`, and here it is `{full_name}`",
        ty.name
    )))
}

pub(super) fn message_of(field: &FieldDescriptor) -> Checked<MessageDescriptor> {
    let message = field.kind().as_message().cloned();
    message.ok_or_else(|| {
        Diagnostic::error(format!("`{}` is `{}`, which has no fields", field.full_name(), field_type(field)))
    })
}

pub(super) fn message_at(step: &Step) -> Checked<MessageDescriptor> {
    step.kind().as_message().cloned().map_or_else(|| message_of(&step.field), Ok)
}

pub(super) fn list_depth(ty: &Type) -> usize {
    if ty.is_list() { 1 + list_depth(ty.item_type()) } else { 0 }
}

pub(super) fn is_repeated(field: &FieldDescriptor) -> bool {
    field.is_list() || field.is_map()
}

/// The one item, if there is exactly one.
pub(super) fn sole<T>(mut items: impl Iterator<Item = T>) -> Option<T> {
    match (items.next(), items.next()) {
        (only, None) => only,
        _ => None,
    }
}

/// A type as a `.proto` file spells it.
pub(super) fn kind_name(kind: &Kind) -> String {
    match kind {
        Kind::Message(message) => message.full_name().to_owned(),
        Kind::Enum(values) => values.full_name().to_owned(),
        scalar => format!("{scalar:?}"),
    }
}

pub(super) fn field_type(field: &FieldDescriptor) -> String {
    match field.kind() {
        Kind::Message(entry) if field.is_map() => {
            format!(
                "map<{}, {}>",
                kind_name(&entry.map_entry_key_field().kind()),
                kind_name(&entry.map_entry_value_field().kind())
            )
        }
        kind if field.is_list() => format!("repeated {}", kind_name(&kind)),
        kind => kind_name(&kind),
    }
}

pub(super) fn mismatch(ty: &Type, proto: &str) -> Diagnostic {
    Diagnostic::error(format!("the GraphQL type `{ty}` does not fit the protobuf type `{proto}`"))
}
