//! What a call is made with beside its request. Calls go in one batch, and share a cache entry, only on equal terms.

use bumpalo::Bump;
use http::HeaderName;
use prost::Message;

use super::{Context, Need, Presence, Source, Stop, Window};
use crate::json::Json;
use crate::metadata::{self, SENDABLE};

/// Its encoding is part of cache keys, and so a stored format.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct Terms {
    #[prost(message, repeated, tag = "1")]
    pub metadata: Vec<Pair>,
    #[prost(message, optional, tag = "2")]
    pub window: Option<Window>,
}

#[derive(Clone, PartialEq, Message)]
pub(crate) struct Pair {
    #[prost(string, tag = "1")]
    pub name: String,
    /// As it is sent.
    #[prost(string, tag = "2")]
    pub value: String,
}

/// One entry of a binding's `metadata`.
#[derive(Clone, Debug)]
pub(crate) struct Metadatum {
    pub name: HeaderName,
    pub source: Source,
    pub need: Need,
    /// Whether the source gives bytes in base64, as a `-bin` name wants them.
    pub is_base64: bool,
}

impl Terms {
    pub fn new<'a>(metadata: &'a [Metadatum], context: &Context<'a>, arena: &'a Bump) -> Result<Self, Stop<'a>> {
        let mut terms = Self::default();
        for metadatum in metadata {
            terms.metadata.extend(metadatum.eval(context, arena)?);
        }
        Ok(terms)
    }
}

impl Metadatum {
    /// `None` if the caller left its value out.
    fn eval<'a>(&'a self, context: &Context<'a>, arena: &'a Bump) -> Result<Option<Pair>, Stop<'a>> {
        let text = match self.source.get(self.need, context, Json::Null, arena)? {
            Presence::Given(value) => self.source.text_of(value, arena)?,
            Presence::LeftOut => return Ok(None),
            Presence::Null => return Err(Stop::Null),
        };
        let value = if self.is_base64 { metadata::from_base64(text) } else { metadata::value(&self.name, text) };
        let expected = if self.is_base64 { "base64 text" } else { SENDABLE };
        let value = value.ok_or_else(|| self.source.refused(expected, arena))?;
        Ok(Some(Pair { name: self.name.as_str().to_owned(), value }))
    }
}
