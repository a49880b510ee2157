//! The idiomatic style's links between entities: references by id, and lists on their parents.

use std::collections::BTreeMap;

use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};

use super::entities::Entity;
use super::lookups::{key_field, noun_of};
use super::messages::{Members, Messages, name_of};
use super::methods::Method;
use super::naming::{Wish, field_name};
use super::options::{self, Ours, extension, texts};
use super::print::Member;
use super::replies::is_integer;
use super::roots;
use super::scalars::{bare_kind, inner_id};
use super::types::{Direction, type_id};
use super::words::{is_in, singular, words};

/// An entity that a field names by its only key field.
type Named<'a> = (&'a Entity, FieldDescriptor);

fn single_keys(entity: &Entity) -> impl Iterator<Item = FieldDescriptor> {
    entity.lookups.iter().filter(|lookup| lookup.key.len() == 1).map(|lookup| lookup.key[0].1.clone())
}

/// The entity that a field such as `product_id` or `parent_product_ids` names. One of its own package comes first.
fn named_by_id<'a>(entities: &'a BTreeMap<String, Entity>, field: &FieldDescriptor) -> Option<Named<'a>> {
    let words = words(field.name());
    let (last, before) = words.split_last().filter(|(last, _)| is_in("id uuid", &singular(last)))?;
    let (role, kind) = (format!("_{}", before.join("_")), bare_kind(field));
    let candidates = entities.values().filter_map(|entity| {
        let noun = noun_of(&entity.message);
        let own = role.ends_with(&format!("_{noun}")).then(|| key_field(&entity.message, &singular(last), &kind))??;
        let closeness = (noun.len(), entity.message.package_name() == field.parent_message().package_name());
        (!noun.is_empty() && single_keys(entity).any(|key| key == own)).then_some((closeness, (entity, own)))
    });
    let mut candidates: Vec<_> = candidates.collect();
    candidates.sort_by_key(|(closeness, _)| *closeness);
    let (closeness, best) = candidates.pop()?;
    candidates.last().is_none_or(|(other, _)| *other < closeness).then_some(best)
}

/// The entity that the `parent` of a list's request names, by its annotation or by the patterns of resource names.
fn named_as_parent<'a>(
    entities: &'a BTreeMap<String, Entity>,
    field: &FieldDescriptor,
    item: &Kind,
) -> Option<Named<'a>> {
    let shape = |pattern: &str| pattern.split('/').step_by(2).map(str::to_owned).collect::<Vec<_>>();
    let (reference, own) =
        (extension(&field.options(), "google.api.resource_reference"), options::resource(item.as_message()?));
    let parents: Vec<_> =
        texts(&own["pattern"]).map(shape).filter_map(|mut shape| shape.pop().map(|_| shape)).collect();
    let mut found = entities.values().filter_map(|entity| {
        let resource = options::resource(&entity.message);
        let is_it = (resource["type"].is_string() && resource["type"] == reference["type"])
            || texts(&resource["pattern"]).any(|pattern| parents.contains(&shape(pattern)));
        single_keys(entity)
            .find(|key| is_it && key.name() == "name" && key.kind() == field.kind())
            .map(|key| (entity, key))
    });
    found.next().filter(|_| found.next().is_none())
}

/// A list that belongs to one entity.
pub(super) struct Child<'a> {
    method: &'a Method,
    /// In the request.
    parent: FieldDescriptor,
    /// The parent's field that fills it.
    key: FieldDescriptor,
}

/// By the full name of their parent.
pub(super) fn children<'a>(
    methods: &'a [Method],
    entities: &BTreeMap<String, Entity>,
) -> BTreeMap<String, Vec<Child<'a>>> {
    let mut all: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for method in methods.iter().filter(|method| method.operation.is_query() && !method.ours.has("lookup")) {
        let is_list = words(method.descriptor.name()).iter().any(|word| word == "list") || method.reply.pages.is_some();
        let Some(items) = method.reply.result.as_ref().filter(|items| is_list && items.is_list()) else { continue };
        let parents = method
            .descriptor
            .input()
            .fields()
            .filter(|field| !field.is_list())
            .filter_map(|field| {
                let named = if field.name() == "parent" {
                    named_as_parent(entities, &field, &items.kind())
                } else {
                    named_by_id(entities, &field)
                };
                named.map(|named| (field, named))
            })
            .collect::<Vec<_>>();
        if let [(parent, (entity, key))] = &parents[..] {
            all.entry(entity.message.full_name().to_owned()).or_default().push(Child {
                method,
                parent: parent.clone(),
                key: key.clone(),
            });
        }
    }
    all
}

/// The fields that lead from a `message` with these `members` to other objects.
pub(super) fn fields(
    messages: &mut Messages<'_>,
    message: &MessageDescriptor,
    members: &Members,
    children: &[Child<'_>],
) -> Vec<Member> {
    let (id, mut added) = (type_id(message, Direction::Output), Vec::new());
    for (field, member) in members.iter().filter(|(field, _)| !options::is_private(field) && !field.is_map()) {
        let Some((entity, key)) = named_by_id(messages.entities, field) else { continue };
        let role = words(field.name()).split_last().map(|(_, role)| role.join("_")).unwrap_or_default();
        let name = field_name(&if field.is_list() { format!("{role}s") } else { role });
        let is_there = members.iter().any(|(_, other)| other.name == name)
            || member.directives.iter().any(|text| text.starts_with("@reference"));
        if is_there || key == *field || (field.is_list() && inner_id(field).is_some()) {
            continue;
        }
        let target = messages.types.named_type(&Kind::Message(entity.message.clone()), Direction::Output);
        let mut directives =
            vec![format!("@reference(key: {{ {}: \"$this.{}\" }})", messages.key_name(&key), member.name)];
        directives.extend(is_integer(&bare_kind(field)).then(|| "@proto(zeroAsNull: true)".to_owned()));
        directives.extend(Ours::of_field(field).tags());
        let wish = Wish { rank: 0, names: vec![name] };
        let name = messages.types.namer.members(&id, vec![(format!("the object of {}", field.name()), wish)]).remove(0);
        let ty = if field.is_list() { format!("[{target}]!") } else { target };
        added.push(Member { name, ty, directives, ..Member::default() });
        messages.note_reference(field, entity);
    }
    for Child { method, parent, key } in children {
        let own = format!("list {}", method.path);
        let source = (parent, format!("\"$this.{}\"", name_of(members, key)));
        let Some(field) = roots::call(messages, method, &super::settings::child_id(&id, &own), Some(source)) else {
            continue;
        };
        let names = method.reply.result.iter().map(|items| items.name()).chain([method.descriptor.name()]);
        let wish = Wish { rank: 0, names: names.map(|name| field_name(&words(name).join("_"))).collect() };
        added.push(Member { name: messages.types.namer.members(&id, vec![(own, wish)]).remove(0), ..field });
    }
    added
}
