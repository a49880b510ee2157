//! Says what the answer to one call depends on: the object that asked, all entities in it, and all that could be.

use std::collections::VecDeque;
use std::sync::Arc;

use apollo_compiler::Name;
use bumpalo::Bump;
use foldhash::HashSet;
use smallvec::SmallVec;

use super::identity::Identity;
use super::spelling::Spelled;
use super::tag::{self, Tag, TagId, TagIds};
use super::template::{Template, TemplateKind};
use crate::blueprint::{
    Binding, Blueprint, CachePolicy, Call, Context, Holder, Object, Origin, Read, Resolver, Rpc, ShapeId, This, Value,
};
use crate::config::Limits;
use crate::fault::Code;
use crate::json::Json;
use crate::wire::{Raw, Stretch, put_bytes};

type Tags = SmallVec<[Tag; 1]>;

/// What the request of one call says about its tags. It owns all of it, since a load outlives its caller.
#[derive(Clone, Default)]
pub(crate) struct Question {
    /// Those of the object that asks.
    tags: Tags,
    /// For a lookup, the keys by which it knows its entity. The reply need not repeat them.
    known_keys: SmallVec<[Arc<str>; 1]>,
    templates: Vec<Template>,
}

pub(crate) struct Dependencies {
    /// Beside those that [all answers of its binding](CachePolicy::common_tags) have.
    pub tags: TagIds,
    /// The texts of the user's tags that the router may have.
    pub router_tags: Vec<String>,
    pub is_absent: bool,
    /// Whether it is valid protobuf in all the fields that the schema reads, and all its tags are known.
    pub is_sound: bool,
}

impl CachePolicy {
    /// What every answer under this policy depends on.
    pub fn common_tags(&self, blueprint: &Blueprint) -> Vec<TagId> {
        let watched = self.watches.iter().map(|&watch| Tag::watched(&blueprint.watches[watch].type_name));
        let types =
            self.entities.iter().filter_map(|name| blueprint.identities.get(name)).flat_map(Identity::type_tags);
        watched.chain(types).chain([Tag::everything()]).map(|tag| tag.id()).collect()
    }
}

impl Question {
    /// `shape` is that of the object in `context`.
    pub fn new<'a>(
        blueprint: &'a Blueprint,
        call: &'a Call,
        shape: ShapeId,
        context: &Context<'a>,
        arena: &'a Bump,
    ) -> Self {
        let templates = call.tags.iter().map(|template| template.with_request(context, arena)).collect();
        let mut question = Self { templates, ..Self::default() };
        let Some(policy) = &call.rpc.cache else { return question };
        let asker = Asker { blueprint, shape, this: context.this, arena };
        if call.is_field {
            if let Some(identity) = asker.identity() {
                question.tags.extend(identity.type_tags());
                asker.add_tags(identity, &[], &mut question.tags);
            }
            return question;
        }
        // An interface's lookup may find any of its implementations.
        for identity in policy.outermost.iter().filter_map(|name| blueprint.identities.get(name)) {
            for key in &identity.keys {
                let values = key.values(|path| asker.key_value(path), arena);
                identity.add_entity_tags(key, &values, &mut question.tags);
                question.known_keys.extend((!values.is_doubtful).then(|| key.name.clone()));
            }
        }
        question
    }

    /// What tells its cache entry from those of other objects or callers that make the same request.
    pub fn subject(&self, call: &Call) -> Vec<u8> {
        let mut subject = Vec::new();
        if call.is_field {
            for tag in &self.tags {
                put_bytes(1, tag.as_bytes(), &mut subject);
            }
        }
        for template in &self.templates {
            put_bytes(1, tag::USER.as_bytes(), &mut subject);
            for text in template.known_texts() {
                put_bytes(1, text.given.as_bytes(), &mut subject);
            }
        }
        subject
    }

    /// What a mutation invalidates. `reply` is `None` if it failed.
    pub fn invalidated(&self, reply: Option<&[u8]>) -> Vec<Tag> {
        let mut tags = Vec::new();
        for template in &self.templates {
            template.add_invalidated(reply, &mut tags);
        }
        tags
    }

    /// `answer` is `None` if the backend has nothing for this question.
    pub fn dependencies<'a>(
        &'a self,
        blueprint: &'a Blueprint,
        rpc: &'a Rpc,
        policy: &CachePolicy,
        answer: Option<&'a [u8]>,
        arena: &'a Bump,
    ) -> Dependencies {
        let value = answer.map_or(Value::NULL, |answer| rpc.output.eval(Raw::Bytes(answer), arena));
        let (tags, types, stretches) = Default::default();
        let mut contents = Contents { blueprint, arena, tags, types, stretches, is_sound: true };
        contents.read(value, &self.known_keys);
        let Contents { mut tags, types, mut is_sound, .. } = contents;

        // Where an answer has no entity of a type, any one that is made could be the one that it lacks.
        let lacking = policy.outermost.iter().filter(|name| !types.contains(name));
        for identity in lacking.filter_map(|name| blueprint.identities.get(name)) {
            let unknown = identity.keys.iter().filter(|key| !self.known_keys.contains(&key.name));
            tags.extend(unknown.flat_map(|key| identity.any_entity_tags(key)));
        }

        let mut router_tags = Vec::new();
        for template in &self.templates {
            let texts = template.texts(answer, arena);
            is_sound &= texts.is_some() || value.is_null();
            let texts = texts.unwrap_or_default();
            if template.reads_reply() && (value.is_null() || texts.is_empty()) {
                tags.push(Tag::any_user());
            }
            tags.extend(texts.iter().flat_map(Spelled::each).map(Tag::user));
            if let TemplateKind::User { is_for_router: true } = template.kind {
                router_tags.extend(texts.iter().map(|text| text.canonical().to_owned()));
            }
        }
        // An entity has as a rule the very key that was asked for, which is not hashed twice.
        let own = self.tags.iter().filter(|&tag| tags.first() != Some(tag));
        Dependencies {
            tags: own.chain(&tags).map(Tag::id).collect(),
            router_tags,
            is_absent: value.is_null(),
            is_sound,
        }
    }
}

/// An object whose keys are read.
#[derive(Clone, Copy)]
struct Asker<'a> {
    blueprint: &'a Blueprint,
    shape: ShapeId,
    this: This<'a>,
    arena: &'a Bump,
}

impl<'a> Asker<'a> {
    fn identity(&self) -> Option<&'a Identity> {
        self.blueprint.identities.get(&self.blueprint[self.shape].type_name)
    }

    /// A key that it does not have for certain could be any, unless it is among `known_keys`.
    fn add_tags(&self, identity: &'a Identity, known_keys: &[Arc<str>], tags: &mut Tags) {
        for key in &identity.keys {
            let values = key.values(|path| self.key_value(path), self.arena);
            identity.add_entity_tags(key, &values, tags);
            if values.is_doubtful && !known_keys.contains(&key.name) {
                tags.extend(identity.any_entity_tags(key));
            }
        }
    }

    fn key_value(&self, path: &str) -> Option<Json<'a>> {
        if let Some(given) = path.split('.').try_fold(self.this.given(), Json::get) {
            return Some(given);
        }
        let (name, rest) = path.split_once('.').unwrap_or((path, ""));
        match self.field(self.blueprint[self.shape].fields.get(name)?)? {
            Value::Leaf(json) => Some(json),
            Value::Object(inner) => Self { shape: inner.shape, this: This::new(inner.origin), ..*self }.key_value(rest),
            _ => None,
        }
    }

    /// The value of a field, if it follows from the object's messages alone.
    fn field(&self, binding: &'a Binding) -> Option<Value<'a>> {
        match &binding.resolver {
            _ if binding.needs_lookup() && self.this.loaded.is_empty() => None,
            Resolver::Read(holder, read) => Some(read.eval(Raw::Bytes(self.this.message(*holder)), self.arena)),
            Resolver::Reference(reference) => reference.eval(&Context::alone(self.this), self.arena).ok(),
            Resolver::Computed(computed) if !computed.is_personal => {
                Some(computed.eval(&Context::alone(self.this), self.arena))
            }
            _ => None,
        }
    }
}

/// The entities in an answer, whether it holds their data or only refers to them.
struct Contents<'a> {
    blueprint: &'a Blueprint,
    arena: &'a Bump,
    tags: Tags,
    /// The entity types that have been met.
    types: SmallVec<[&'a Name; 2]>,
    stretches: Vec<Stretch>,
    is_sound: bool,
}

impl<'a> Contents<'a> {
    /// `known_keys` are those of the outermost object.
    fn read(&mut self, answer: Value<'a>, known_keys: &[Arc<str>]) {
        // Two fields may read the same message. Reading it once for each would double the work at each level.
        let mut seen = HashSet::default();
        let (mut first, mut waiting) = (Some((answer, 0)), VecDeque::new());
        while let Some((value, depth)) = first.take().or_else(|| waiting.pop_front()) {
            match value {
                Value::Failed(fault) => self.is_sound &= fault.code != Code::Internal,
                Value::List(items) => waiting.extend(items.iter().map(|&item| (item, depth))),
                Value::Object(Object { shape, origin: Origin::Message(message) })
                    if depth > 0 && !seen.insert((shape, message)) => {}
                // No operation can select what lies deeper.
                Value::Object(object) if depth <= Limits::MAX_DEPTH => {
                    let known_keys = if depth == 0 { known_keys } else { &[] };
                    self.object(object, known_keys, |inner| waiting.push_back((inner, depth + 1)));
                }
                _ => {}
            }
        }
    }

    /// `visit` gets the values of its fields, but for those that are sound leaves.
    fn object(&mut self, object: Object<'a>, known_keys: &[Arc<str>], mut visit: impl FnMut(Value<'a>)) {
        let asker =
            Asker { blueprint: self.blueprint, shape: object.shape, this: This::new(object.origin), arena: self.arena };
        if let Some(identity) = asker.identity() {
            asker.add_tags(identity, known_keys, &mut self.tags);
            if !self.types.contains(&&identity.names[0]) {
                self.types.push(&identity.names[0]);
            }
        }
        let Origin::Message(message) = object.origin else { return };
        let (layout, fields) = self.blueprint[object.shape].survey();
        self.stretches.clear();
        if layout.scan_whole(message, &mut self.stretches).is_err() {
            self.is_sound = false;
            return;
        }
        for (binding, slot) in fields {
            let value = match (&binding.resolver, slot) {
                (Resolver::Read(Holder::Own, read), Some(slot)) => {
                    let stretch = &message[self.stretches[*slot].clone()];
                    if let Read::Field(field, inner) = read
                        && let Read::Leaf(leaf) = &**inner
                        && field.get_plain(stretch).is_some_and(|raw| leaf.is_plainly_sound(raw))
                    {
                        continue;
                    }
                    Some(read.eval(Raw::Bytes(stretch), self.arena))
                }
                _ => asker.field(binding),
            };
            value.into_iter().filter(|value| !matches!(value, Value::Leaf(_))).for_each(&mut visit);
        }
    }
}
