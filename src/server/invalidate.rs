//! `POST /cache/invalidate`. A request is carried out as a whole, or not at all.

use bumpalo::Bump;
use http::header::{AUTHORIZATION, ORIGIN};
use http::{HeaderMap, HeaderValue, Request, StatusCode};
use hyper::body::Incoming;
use serde_json::json;

use super::response::{self, Response};
use super::state::{Server, State};
use super::{body, operation};
use crate::access::bearer;
use crate::blueprint::{Blueprint, Tag};
use crate::json::Json;
use crate::rejection::{Reason, Rejection};

pub(super) async fn handle(server: &Server, request: Request<Incoming>) -> Response {
    let json = |status, body: Vec<u8>| response::whole(status, HeaderValue::from_static("application/json"), body);
    match invalidate(server, request).await {
        Ok((count, is_shared)) => {
            let body = json!({ "invalidated": count, "pending": !is_shared }).to_string();
            json(if is_shared { StatusCode::OK } else { StatusCode::ACCEPTED }, body.into())
        }
        Err(rejection) => json(rejection.reason.status(false), rejection.to_json()),
    }
}

async fn invalidate(server: &Server, request: Request<Incoming>) -> Result<(usize, bool), Rejection> {
    let state = server.state().ok_or_else(|| Reason::Unavailable.because("the sidecar is not ready"))?;
    let (head, body) = request.into_parts();
    authorize(&state, &head.headers)?;
    let body = body::read(body, &head.headers, &state).await?;
    let (count, tags) = {
        let arena = Bump::new();
        let Json::List(items) = operation::parse_json(body.text()?, "the body", &state, &arena)? else {
            return Err(Reason::BadRequest.because(
                "the body must be a JSON array, such as [{\"type\": \"Product\", \"key\": {\"upc\": \"1\"}}]",
            ));
        };
        let tags = items.iter().enumerate().map(|(index, &item)| {
            tags(item, &state.engine.schema, &arena)
                .map_err(|cause| Reason::BadRequest.because(format!("item {index}: {cause}")))
        });
        (items.len(), tags.collect::<Result<Vec<_>, _>>()?.concat())
    };
    Ok((count, state.engine.invalidate(&tags).await))
}

fn authorize(state: &State, headers: &HeaderMap) -> Result<(), Rejection> {
    let token = headers.get(AUTHORIZATION).and_then(|value| bearer(value.as_bytes()));
    match state.config.admin.as_ref().map(|admin| (&admin.tokens, admin.listen.is_local())) {
        Some((Some(tokens), _)) if token.is_some_and(|token| tokens.contain(token)) => Ok(()),
        Some((Some(_), _)) => {
            Err(Reason::Unauthenticated.because("this needs `Authorization: Bearer` and the `admin.token`"))
        }
        Some((None, true)) if !headers.contains_key(ORIGIN) => Ok(()),
        _ => Err(Reason::CrossSite.because(
            "without an `admin.token`, invalidation works only on a loopback listener, and not from a web page",
        )),
    }
}

fn tags<'a>(item: Json<'a>, schema: &'a Blueprint, arena: &'a Bump) -> Result<Vec<Tag>, String> {
    let Json::Object(members) = item else { return Err("it must be an object".to_owned()) };
    if let Some((unknown, _)) = members.iter().find(|(name, _)| !["type", "key", "tag"].contains(name)) {
        return Err(format!("`{unknown}` is not one of `type`, `key` and `tag`"));
    }
    let (name, key) = match (item.get("type"), item.get("key"), item.get("tag")) {
        (None, None, Some(Json::String(tag))) if !tag.is_empty() => return Ok(Tag::invalidating_user(tag).into()),
        (Some(Json::String(name)), key, None) => (name, key),
        _ => {
            return Err(
                "it needs either a `tag`, or a `type` and perhaps a `key`; `tag` and `type` are strings".to_owned()
            );
        }
    };
    let identity = schema.identities.get(name).ok_or_else(|| format!("`{name}` is not an entity of this subgraph"))?;
    let Some(given) = key else { return Ok(vec![Tag::of_type(name)]) };
    let tags = identity.invalidating(given, arena);
    if tags.is_empty() {
        return Err(format!("`key` must hold a key of `{name}`: {}", identity.describe_keys()));
    }
    Ok(tags)
}
