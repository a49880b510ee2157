//! Cache tags, and the templates that they are made from.
//!
//! Everything that can be invalidated is a tag. Its first word says which kind it is.

use bumpalo::Bump;

use super::{Context, Read, Source};
use crate::json::Json;
use crate::wire::Raw;

/// The tag that every entry has.
pub(crate) const EVERYTHING: &str = "all";
/// What a tag that a user wrote starts with.
pub(crate) const USER_TAG: &str = "tag ";
/// Lists multiply the tags of one template. Past this many, its fallback stands in for them.
const MAX_TAGS: usize = 10_000;

#[derive(Clone, Debug)]
pub(crate) struct Template {
    pub segments: Vec<Segment>,
    /// A wider tag, for a mutation that cannot tell what it changed.
    pub fallback: String,
}

#[derive(Clone, Debug)]
pub(crate) enum Segment {
    /// One tag is made for each of these texts.
    Texts(Vec<String>),
    Request(Source),
    Reply(Read),
    /// A value that could not be read.
    Unknown,
}

impl Template {
    /// Fills in what the request says, so that the rest can be filled in after the request is gone.
    pub fn with_request<'a>(&'a self, context: &Context<'a>, arena: &'a Bump) -> Self {
        let segments = self.segments.iter().map(|segment| match segment {
            Segment::Request(source) => match source.eval(context, Json::Null, arena) {
                Ok(value) => Segment::Texts(texts(value.unwrap_or_default(), arena)),
                Err(_) => Segment::Unknown,
            },
            other => other.clone(),
        });
        Self { segments: segments.collect(), fallback: self.fallback.clone() }
    }

    pub fn known_texts(&self) -> impl Iterator<Item = &String> {
        self.segments.iter().flat_map(|segment| if let Segment::Texts(texts) = segment { &texts[..] } else { &[] })
    }

    /// The tags, of which `null` makes none; or `None` if they cannot be known.
    pub fn with_reply(&self, reply: Option<&[u8]>, arena: &Bump) -> Option<Vec<String>> {
        self.segments.iter().try_fold(vec![String::new()], |starts, segment| {
            let ends = match segment {
                Segment::Texts(texts) => texts,
                Segment::Reply(read) => &texts(read.eval(Raw::Bytes(reply?), arena).into_json(arena).ok()?, arena),
                Segment::Request(_) | Segment::Unknown => return None,
            };
            let tags = starts.iter().flat_map(|start| ends.iter().map(move |end| format!("{start}{end}")));
            (starts.len() * ends.len() <= MAX_TAGS).then(|| tags.collect())
        })
    }
}

fn texts<'a>(value: Json<'a>, arena: &'a Bump) -> Vec<String> {
    match value {
        Json::List(items) => items.iter().flat_map(|&item| texts(item, arena)).collect(),
        _ => value.to_text(arena).map(str::to_owned).into_iter().collect(),
    }
}
