//! A lookup, and those that only the idiomatic style finds: through envelopes, in flat replies, and by wrapped or several ids.

use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor};

use super::methods::{Method, is_mask};
use super::options::{Ours, behaves, flag, is_required};
use super::replies::is_integer;
use super::scalars::{bare_kind, inner_id, is_id};
use super::secrets::looks_secret;
use super::words::{FETCHING, first_named, is_in, singular, subject, topic, without_version, words};

pub(super) struct Lookup {
    pub method: String,
    /// Each field of the request, and the entity's field that fills it.
    pub key: Vec<(FieldDescriptor, FieldDescriptor)>,
    pub result: Option<FieldDescriptor>,
    pub mask: Option<FieldDescriptor>,
    /// The value of `error`.
    pub error: Option<String>,
    pub is_batch: bool,
    /// What the method's own options add.
    pub directives: Vec<String>,
}

impl Lookup {
    pub fn key_fields(&self) -> Vec<FieldDescriptor> {
        let mut fields: Vec<_> = self.key.iter().map(|(_, field)| field.clone()).collect();
        fields.sort_by_key(FieldDescriptor::number);
        fields
    }
}

/// Words after which a name still means the same thing.
const FILLERS: &str = "info details detail stat";

fn core(words: impl IntoIterator<Item = String>) -> Vec<String> {
    words
        .into_iter()
        .filter(|word| !is_in(FETCHING, word) && !is_in(FILLERS, word))
        .map(|word| singular(&word))
        .collect()
}

/// What an entity is called in the names of fields: `group`, for `GroupInfo`.
pub(super) fn noun_of(entity: &MessageDescriptor) -> String {
    core(subject(entity)).join("_")
}

/// The entity's field that a field of this name and kind stands for.
pub(super) fn key_field(entity: &MessageDescriptor, name: &str, kind: &Kind) -> Option<FieldDescriptor> {
    let prefix = noun_of(entity) + "_";
    let names = format!("{name} {} {prefix}{name}", name.strip_prefix(&prefix).unwrap_or(name));
    names.split(' ').filter_map(|name| first_named(entity, name)).find(|own| {
        let (ours, own_kind) = (Ours::of_field(own), bare_kind(own));
        let is_hidden = behaves(own, "INPUT_ONLY") || ours.has("skip") || ours.has("sealed") || looks_secret(own);
        let can_identify = matches!(own_kind, Kind::String | Kind::Bytes) || is_integer(&own_kind);
        own_kind == *kind && can_identify && !own.is_list() && !is_hidden
    })
}

/// Whether a request's field only says how to answer, so that a lookup can leave it out.
fn is_an_option(field: &FieldDescriptor) -> bool {
    let is_view = field.kind().as_enum().is_some() && field.name().ends_with("view");
    // Left out, such a number means the latest.
    let is_moment =
        is_integer(&field.kind()) && words(field.name()).iter().any(|word| is_in("at since revision", word));
    let is_outdated = flag(&field.options(), "deprecated");
    (is_mask(field) || is_view || is_moment || is_outdated || field.kind() == Kind::Bool) && !is_required(field)
}

pub(super) fn find(method: &Method) -> Option<(MessageDescriptor, Lookup)> {
    let (request, result) = (method.descriptor.input(), method.reply.result.clone());
    let entity =
        result.as_ref().map_or(Some(method.descriptor.output()), |field| field.kind().as_message().cloned())?;
    let is_batch = result.as_ref().is_some_and(FieldDescriptor::is_list);
    if entity.is_map_entry() || entity.package_name() == "google.protobuf" || method.reply.pages.is_some() {
        return None;
    }
    let own_id = first_named(&entity, &format!("id {}_id uuid", noun_of(&entity)));
    let mut fields: Vec<_> = request.fields().filter(|field| !is_an_option(field)).collect();
    // A thing may stand for its own request.
    fields.retain(|field| request != entity || Some(field) == own_id.as_ref());
    // Of several ways to name one thing, the first is taken.
    if let Some(choice) = fields.first().and_then(FieldDescriptor::containing_oneof) {
        let first = fields[0].clone();
        fields.retain(|field| *field == first || field.containing_oneof().as_ref() != Some(&choice));
    }
    let pair = |field: FieldDescriptor| {
        let name = words(field.name()).join("_");
        let name = if is_batch { singular(&name) } else { name };
        // The request may itself be the id's wrapper.
        let wrapped = own_id.clone().filter(|own| inner_id(own).as_ref() == Some(&field));
        let own = wrapped.or_else(|| key_field(&entity, &name, &bare_kind(&field)))?;
        (field.is_list() == is_batch).then_some((field, own))
    };
    let key: Vec<_> = fields.into_iter().map(pair).collect::<Option<_>>()?;

    let name = without_version(method.descriptor.name());
    let (asked, by) = name.split_at(name.iter().position(|word| word == "by").unwrap_or(name.len()));
    let asked = Some(core(asked.to_vec())).filter(|asked| !asked.is_empty());
    let asked = asked.unwrap_or_else(|| core(topic(method.descriptor.parent_service()))).join("_");
    let has_own_id = key.iter().any(|(_, own)| Some(own) == own_id.as_ref());
    let is_plain_get =
        name.len() == 1 && is_in(FETCHING, &name[0]) && key.iter().all(|(_, own)| is_in("key name", own.name()));
    let is_about_it = is_plain_get || asked == noun_of(&entity) || noun_of(&entity).is_empty();
    let is_distinct =
        key.iter().enumerate().all(|(index, (_, own))| key[..index].iter().all(|(_, other)| other != own));
    let names_one = match own_id {
        // `GetLatestOrder(user_id)` gives an order that has an id of its own.
        Some(_) => has_own_id || (is_about_it && !by.is_empty() && !is_batch && key.iter().all(|(_, own)| !is_id(own))),
        None => is_about_it && !is_batch,
    };
    let has_more = entity.fields().len() > key.len();
    (names_one && is_distinct && has_more && !key.is_empty() && (!is_batch || key.len() == 1)).then(|| {
        let (mask, error) = (method.read_mask(), method.reply.error.clone());
        (entity, Lookup { method: method.path.clone(), key, result, mask, error, is_batch, directives: Vec::new() })
    })
}
