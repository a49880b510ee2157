//! Puts a reply together: its data, its errors, its extensions, and how long a router may keep it.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bumpalo::Bump;

use super::Request;
use super::freshness::{CacheHints, Freshness};
use super::write::{Halt, Scene, Writer};
use crate::ftv1::{Trace, Tracer};
use crate::rejection::Rejection;

pub(crate) struct Reply {
    pub body: Vec<u8>,
    pub has_errors: bool,
    pub freshness: Freshness,
    /// What backends have given for `headers.return`.
    pub headers: Vec<(http::HeaderName, http::HeaderValue)>,
}

pub(super) fn write<'a>(
    scene: Scene<'a, '_>,
    request: Request<'_>,
    hints: &CacheHints,
    representations: usize,
    arena: &'a Bump,
) -> Result<Reply, Rejection> {
    let mut reply = if request.wants_trace {
        let (mut reply, trace) = data_and_errors(scene, Trace::default(), arena)?;
        let trace = STANDARD.encode(trace.finish(request.started.elapsed()));
        add_extensions(&["\"ftv1\":\"", &trace, "\""], &mut reply.body);
        reply
    } else {
        let (mut reply, ()) = data_and_errors(scene, (), arena)?;
        if !reply.has_errors {
            reply.freshness = hints.freshness();
        }
        if request.caller.is_router
            && !reply.freshness.max_age.is_zero()
            && let Some(tags) = hints.tags_as_json(representations)
        {
            add_extensions(&[&tags], &mut reply.body);
        }
        reply
    };
    // What a login may see can differ even where the data does not.
    reply.freshness.is_personal |= request.caller.login.is_some();
    reply.body.push(b'}');
    Ok(reply)
}

/// The reply up to its extensions.
fn data_and_errors<'a, T: Tracer>(scene: Scene<'a, '_>, tracer: T, arena: &'a Bump) -> Result<(Reply, T), Rejection> {
    const START: &[u8] = b"{\"data\":";
    let mut out = Vec::with_capacity(scene.plan.expected_size());
    out.extend_from_slice(START);
    let mut writer = Writer::new(scene, tracer, out, arena);
    match writer.root() {
        Ok(()) => {}
        Err(Halt::TooLarge) => return Err(Rejection::reply_too_large(scene.engine.limits.reply_size)),
        Err(Halt::Null | Halt::Waiting(_)) => {
            writer.out.truncate(START.len());
            writer.out.extend_from_slice(b"null");
        }
    }
    let Writer { mut out, errors, tracer, .. } = writer;
    errors.write_member(&mut out);
    scene.plan.note_size(out.len());
    Ok((Reply { body: out, has_errors: !errors.is_empty(), freshness: Freshness::NONE, headers: Vec::new() }, tracer))
}

/// `pieces` together are the members.
fn add_extensions(pieces: &[&str], body: &mut Vec<u8>) {
    body.extend_from_slice(b",\"extensions\":{");
    for piece in pieces {
        body.extend_from_slice(piece.as_bytes());
    }
    body.push(b'}');
}
