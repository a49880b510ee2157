//! GraphQL over HTTP.

use std::sync::Arc;

use bumpalo::Bump;
use http::header::{ACCESS_CONTROL_REQUEST_HEADERS, UPGRADE};
use http::{HeaderName, HeaderValue, Method, Request, StatusCode};
use hyper::body::Incoming;
use tokio::time::Instant;
use tracing::Instrument;

use super::media::{self, Accepted, JsonKind};
use super::operation::{self, Asking};
use super::peer::Peer;
use super::response::{self, Response};
use super::state::{Server, State};
use super::subscription::Subscription;
use super::{body, browser, callback, framing, graphiql, websocket};
use crate::backend::Returned;
use crate::execute::Freshness;
use crate::json::Json;
use crate::rejection::{Reason, Rejection};
use crate::telemetry;

pub(super) async fn handle(server: &Arc<Server>, request: Request<Incoming>, peer: &Arc<Peer>) -> Response {
    let accepted = Accepted::of(request.headers());
    let refuse = |rejection: Rejection| response::refusal(&rejection, accepted.json.unwrap_or(JsonKind::Legacy));
    let Some(state) = server.state() else {
        return refuse(Reason::Unavailable.because("the sidecar is waiting for its backend's descriptors"));
    };
    let http = &state.config.http;
    let is_page = request.method() == Method::GET && accepted.html && request.uri().query().is_none();
    match (request.uri().path(), &http.graphiql) {
        ("/graphql" | "/", Some(graphiql)) if is_page => return graphiql::page(graphiql),
        ("/graphql", _) => {}
        (path, graphiql) => {
            let asset = graphiql.as_ref().and_then(|graphiql| graphiql::asset(graphiql, path));
            return asset.unwrap_or_else(|| response::text(StatusCode::NOT_FOUND, "GraphQL is at /graphql"));
        }
    }
    let cors = browser::allowed_origin(request.headers(), &http.cors_origins)
        .map(|origin| (origin, request.headers().get(ACCESS_CONTROL_REQUEST_HEADERS).cloned()));
    let span = telemetry::request_span(request.method(), request.headers());
    let mut response = match state.admit() {
        _ if request.method() == Method::OPTIONS && cors.is_some() => response::text(StatusCode::OK, "OK"),
        Err(rejection) => refuse(rejection),
        Ok(_counted) => {
            let trace = telemetry::caller_trace(request.headers());
            let answer = std::pin::pin!(answer(server, &state, request, peer, accepted));
            telemetry::in_trace(trace, answer).instrument(span.clone()).await.unwrap_or_else(refuse)
        }
    };
    telemetry::end_request_span(&span, response.status());
    if state.is_mock() {
        response.headers_mut().insert("outrigger-mock", HeaderValue::from_static("true"));
    }
    if let Some((origin, asked_headers)) = cors {
        browser::allow(origin, asked_headers, response.headers_mut());
    }
    response
}

async fn answer(
    server: &Arc<Server>,
    state: &Arc<State>,
    request: Request<Incoming>,
    peer: &Arc<Peer>,
    accepted: Accepted,
) -> Result<Response, Rejection> {
    let is_get = request.method() == Method::GET;
    if is_get
        && request.headers().get(UPGRADE).is_some_and(|protocol| protocol.as_bytes().eq_ignore_ascii_case(b"websocket"))
    {
        return websocket::upgrade(server, state, request, peer);
    }
    let (head, body) = request.into_parts();
    let headers = &head.headers;
    let caller = state.gate.caller(headers, peer.has_certificate(state)).await?;
    let body = match head.method {
        _ if accepted.json.is_none() && accepted.stream.is_none() => {
            return Err(Reason::NotAcceptable
                .because("`Accept` must allow application/json or application/graphql-response+json"));
        }
        Method::GET => None,
        Method::POST if media::is_json(headers) => Some(body::read(body, headers, state).await?),
        Method::POST => return Err(Reason::WrongMediaType.because("`Content-Type` must be application/json, in UTF-8")),
        _ => return Err(Reason::WrongMethod.because("use GET or POST")),
    };
    let asking = Asking { state, caller: &caller, headers, peer, started: Instant::now() };
    let text = body.as_ref().map(body::Body::text).transpose()?;
    let arena = Bump::with_capacity(text.map_or(0, |text| 3 * text.len()).min(1 << 20));
    let parameters = match text {
        Some(text) => operation::parse_json(text, "the body", state, &arena)?,
        None => query_parameters(head.uri.query().unwrap_or_default(), state, &arena)?,
    };

    let kind = accepted.json.unwrap_or(JsonKind::Legacy);
    let may_compress = state.config.http.compresses_replies && media::accepts_gzip(headers);
    if let Json::List(batch) = parameters {
        let (body, returned) = Box::pin(answer_batch(&asking, batch)).await?;
        return Ok(response::with_returned(response::graphql(body, Freshness::NONE, kind, may_compress), returned));
    }
    let prepared = asking.prepare(parameters);
    let reply = match (&prepared, accepted.stream) {
        (Ok(prepared), _) if is_get && prepared.plan.operation_type().is_mutation() => {
            return Err(Reason::WrongMethod.because("a mutation needs POST"));
        }
        (Ok(prepared), _)
            if prepared.plan.operation_type().is_subscription()
                && !is_get
                && let Some(wish) = callback::wish(parameters) =>
        {
            Box::pin(callback::start(server, &asking, prepared, wish)).await?;
            return Ok(response::graphql(br#"{"data":null}"#.into(), Freshness::NONE, kind, false));
        }
        (Ok(prepared), Some(stream)) if prepared.plan.operation_type().is_subscription() => {
            return Ok(framing::respond(stream, Subscription::new(server, &asking, prepared)?.into_stream()));
        }
        (Ok(prepared), _) => asking.execute(prepared).await,
        (Err(rejection), _) => Err(rejection.clone()),
    };
    // A caller that takes only a stream gets the one result as a stream.
    let is_result = reply.as_ref().err().is_none_or(|rejection| rejection.reason.status(true) == StatusCode::OK);
    if let Some(stream) = accepted.stream
        && accepted.json.is_none()
        && is_result
    {
        return Ok(framing::respond(stream, futures_util::stream::iter([operation::into_body(reply)])));
    }
    let mut reply = reply?;
    // A proxy may keep the answer to a GET, and would give it to callers who never passed the gate.
    reply.freshness.is_personal |= is_get;
    Ok(response::with_returned(response::graphql(reply.body, reply.freshness, kind, may_compress), reply.headers))
}

fn query_parameters<'a>(query: &str, state: &State, arena: &'a Bump) -> Result<Json<'a>, Rejection> {
    let mut members = bumpalo::collections::Vec::new_in(arena);
    for (name, value) in form_urlencoded::parse(query.as_bytes()).filter(|(_, value)| !value.is_empty()) {
        let (name, value) = (&*arena.alloc_str(&name), &*arena.alloc_str(&value));
        let is_json = name == "variables" || name == "extensions";
        members.push((
            name,
            if is_json { operation::parse_json(value, name, state, arena)? } else { Json::String(value) },
        ));
    }
    Ok(Json::Object(members.into_bump_slice()))
}

/// A few operations run at a time, and their replies together are held to `limits.reply_size`.
async fn answer_batch(
    asking: &Asking<'_>,
    batch: &[Json<'_>],
) -> Result<(Vec<u8>, Vec<(HeaderName, HeaderValue)>), Rejection> {
    use futures_util::StreamExt;
    const AT_ONCE: usize = 16;
    let limits = &asking.state.config.limits;
    if batch.is_empty() {
        return Err(Reason::BadRequest.because("the batch is empty"));
    } else if batch.len() > limits.batch_length {
        return Err(Reason::TooLarge.limit("the batch has too many operations", "batch_length", limits.batch_length));
    }
    let one = |index: usize| async move { asking.execute(&asking.prepare(batch[index])?).await };
    let mut replies = futures_util::stream::iter(0..batch.len()).map(one).buffered(AT_ONCE);
    let (mut out, returned) = (Vec::new(), Returned::default());
    while let Some(mut reply) = replies.next().await {
        returned.add(reply.iter_mut().flat_map(|reply| std::mem::take(&mut reply.headers)));
        out.push(if out.is_empty() { b'[' } else { b',' });

        let body = operation::into_body(match reply {
            Ok(reply) if out.len() + reply.body.len() > limits.reply_size => {
                Err(Rejection::reply_too_large(limits.reply_size))
            }
            reply => reply,
        });
        out.extend_from_slice(&body);
    }
    out.push(b']');
    Ok((out, returned.take()))
}
