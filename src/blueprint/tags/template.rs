//! A tag in `@cache` or `@invalidates`, or an entity that `@invalidates` names, with sources in place of values.

use std::sync::Arc;

use apollo_compiler::Name;
use bumpalo::Bump;

use super::spelling::{Spelled, Spelling};
use super::tag::Tag;
use crate::blueprint::{Context, Read, Source};
use crate::json::Json;
use crate::wire::Raw;

/// Lists multiply the tags of one template. Past this many, they count as unknown.
const MAX_TAGS: usize = 10_000;

#[derive(Clone, Debug)]
pub(crate) struct Template {
    pub kind: TemplateKind,
    pub segments: Vec<Segment>,
}

#[derive(Clone, Debug)]
pub(crate) enum TemplateKind {
    /// A router may pass tags on to clients, so it gets only those that are made of public values.
    User { is_for_router: bool },
    /// All entities of a type. It has no segments.
    Type(Name),
    /// One entity of a type, by the key of this name.
    Entity(Name, Arc<str>),
}

#[derive(Clone, Debug)]
pub(crate) enum Segment {
    /// One tag is made for each of these texts.
    Known(Vec<Spelled>),
    Request(Source, Option<Spelling>),
    Reply(Read, Option<Spelling>),
    /// A value that could not be read.
    Unknown,
}

impl Segment {
    pub fn literal(text: &str) -> Self {
        Self::Known(vec![Spelled::literal(text)])
    }
}

impl Template {
    /// Fills in what the request says, so that the rest can be filled in after the request is gone.
    pub(super) fn with_request<'a>(&'a self, context: &Context<'a>, arena: &'a Bump) -> Self {
        let segments = self.segments.iter().map(|segment| match segment {
            Segment::Request(source, spelling) => {
                let value = source.eval(context, Json::Null, arena).ok().map(Option::unwrap_or_default);
                value
                    .and_then(|value| self.spell(value, spelling.as_ref(), arena))
                    .map_or(Segment::Unknown, Segment::Known)
            }
            other => other.clone(),
        });
        Self { kind: self.kind.clone(), segments: segments.collect() }
    }

    pub(super) fn reads_reply(&self) -> bool {
        self.segments.iter().any(|segment| matches!(segment, Segment::Reply(..)))
    }

    pub(super) fn known_texts(&self) -> impl Iterator<Item = &Spelled> {
        self.segments.iter().flat_map(|segment| if let Segment::Known(texts) = segment { &texts[..] } else { &[] })
    }

    /// The text of each tag, or `None` if they cannot be known.
    pub(super) fn texts<'a>(&'a self, reply: Option<&'a [u8]>, arena: &'a Bump) -> Option<Vec<Spelled>> {
        let mut starts = vec![Spelled::default()];
        for segment in &self.segments {
            let ends = match segment {
                Segment::Known(texts) => texts,
                Segment::Reply(read, spelling) => &self.spell(
                    read.eval(Raw::Bytes(reply?), arena).into_json(arena).ok()?,
                    spelling.as_ref(),
                    arena,
                )?,
                Segment::Request(..) | Segment::Unknown => return None,
            };
            if starts.len() * ends.len() > MAX_TAGS {
                return None;
            }
            let joined = |start: &Spelled, end| {
                let mut text = start.clone();
                text.push(end);
                text
            };
            starts = starts.iter().flat_map(|start| ends.iter().map(move |end| joined(start, end))).collect();
        }
        Some(starts)
    }

    /// A `null` makes no tag. But a mutation without a key may have changed any entity, or made one.
    fn spell<'a>(&self, value: Json<'a>, spelling: Option<&'a Spelling>, arena: &'a Bump) -> Option<Vec<Spelled>> {
        if matches!((&self.kind, value), (TemplateKind::Entity(..), Json::Null | Json::String(""))) {
            return None;
        }
        let (mut texts, mut waiting) = (Vec::new(), vec![value]);
        while let Some(value) = waiting.pop() {
            match value {
                Json::List(items) => waiting.extend(items.iter().rev()),
                _ => texts.extend(Spelled::of(value, spelling, arena)),
            }
        }
        Some(texts)
    }

    /// Adds what a mutation invalidates. If it cannot tell, that is something wider.
    pub(super) fn add_invalidated(&self, reply: Option<&[u8]>, tags: &mut Vec<Tag>) {
        match (&self.kind, self.texts(reply, &Bump::new())) {
            (TemplateKind::Type(name), _) | (TemplateKind::Entity(name, _), None) => tags.push(Tag::of_type(name)),
            // An empty list names no entity, as in a watch's message that only shows that it is alive.
            (TemplateKind::Entity(..), Some(texts)) if texts.is_empty() => {}
            (TemplateKind::Entity(name, key), Some(texts)) => {
                tags.extend(texts.iter().flat_map(Spelled::each).map(|text| Tag::entity(name, key, text)));
                tags.push(Tag::any_entity(name, key));
            }
            (TemplateKind::User { .. }, None) => tags.push(Tag::everything()),
            (TemplateKind::User { .. }, Some(texts)) => {
                tags.extend(texts.iter().flat_map(Spelled::each).map(Tag::user));
                tags.push(Tag::any_user());
            }
        }
    }
}
