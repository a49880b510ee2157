//! Puts a reply together: its data, its errors, its extensions, and how long a router may keep it.

use std::collections::BTreeSet;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bumpalo::Bump;

use super::run::Run;
use super::write::{Halt, Writer};
use crate::ftv1::{Trace, Tracer};
use crate::rejection::Rejection;

pub(crate) struct Reply {
    pub body: Vec<u8>,
    pub has_errors: bool,
    pub freshness: Freshness,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Freshness {
    pub max_age: Duration,
    /// Whether another caller could get another answer.
    pub is_private: bool,
}

impl Freshness {
    pub const NONE: Self = Self { max_age: Duration::ZERO, is_private: false };

    pub fn and(self, other: Self) -> Self {
        Self { max_age: self.max_age.min(other.max_age), is_private: self.is_private || other.is_private }
    }
}

pub(super) fn write<'a>(run: &Run<'a>, arena: &'a Bump) -> Result<Reply, Rejection> {
    let mut extensions = Vec::new();
    let (mut body, has_errors) = if run.request.wants_trace {
        let (body, has_errors, trace) = data_and_errors(run, Trace::default(), arena)?;
        let trace = STANDARD.encode(trace.finish(run.request.started.elapsed()));
        extensions.extend([",\"ftv1\":\"".to_owned(), trace, "\"".to_owned()]);
        (body, has_errors)
    } else {
        data_and_errors(run, (), arena).map(|(body, has_errors, ())| (body, has_errors))?
    };
    let mut freshness =
        run.gatherer.freshness.filter(|_| !has_errors && !run.request.wants_trace).unwrap_or(Freshness::NONE);
    // What a login may see can differ even where the data does not.
    freshness.is_private |= run.request.caller.login.is_some() || run.gatherer.is_personal;
    if run.request.caller.is_router && !freshness.max_age.is_zero() && !run.gatherer.router_tags.is_empty() {
        extensions.push(router_tags(run));
    }
    if let Some((first, rest)) = extensions.split_first() {
        body.extend_from_slice(b",\"extensions\":{");
        body.extend_from_slice(&first.as_bytes()[1..]);
        rest.iter().for_each(|text| body.extend_from_slice(text.as_bytes()));
        body.push(b'}');
    }
    body.push(b'}');
    Ok(Reply { body, has_errors, freshness })
}

/// The reply up to its extensions.
fn data_and_errors<'a, T: Tracer>(run: &Run<'a>, tracer: T, arena: &'a Bump) -> Result<(Vec<u8>, bool, T), Rejection> {
    const START: &[u8] = b"{\"data\":";
    let mut out = Vec::with_capacity(run.request.plan.expected_size());
    out.extend_from_slice(START);
    let mut writer = Writer::new(run, tracer, out, arena);
    match writer.root() {
        Ok(()) => {}
        Err(Halt::TooLarge) => return Err(Rejection::reply_too_large(run.engine.limits.reply_size)),
        Err(Halt::Null | Halt::Waiting(_)) => _ = writer.out.splice(START.len().., *b"null"),
    }
    if let Some((_comma, errors)) = writer.errors.split_first() {
        writer.out.extend_from_slice(&[b",\"errors\":[", errors, b"]"].concat());
    }
    run.request.plan.note_size(writer.out.len());
    Ok((writer.out, !writer.errors.is_empty(), writer.tracer))
}

fn router_tags(run: &Run<'_>) -> String {
    let tags = &run.gatherer.router_tags;
    if run.gatherer.representations == 0 {
        let all: BTreeSet<&str> = tags.iter().map(|(_, tag)| tag.as_str()).collect();
        return format!(",\"apolloCacheTags\":{}", serde_json::json!(all));
    }
    let mut lists = vec![BTreeSet::new(); run.gatherer.representations];
    for (position, tag) in tags {
        position.and_then(|position| lists.get_mut(position)).into_iter().for_each(|list| _ = list.insert(tag));
    }
    format!(",\"apolloEntityCacheTags\":{}", serde_json::json!(lists))
}
