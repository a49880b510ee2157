//! The GraphiQL page, and its scripts if they are served from here.

use http::{HeaderValue, StatusCode};

use super::response::{self, Response};
use crate::config::Graphiql;

const CDN: &str = "https://unpkg.com/";
const LOCAL: &str = "/graphiql/";
const PAGE: &str = include_str!("graphiql.html");

/// Each file's path in the page, and in `node_modules`. No other path is ever read.
const ASSETS: [(&str, &str); 4] = [
    ("react@18/umd/react.production.min.js", "react/umd/react.production.min.js"),
    ("react-dom@18/umd/react-dom.production.min.js", "react-dom/umd/react-dom.production.min.js"),
    ("graphiql@3.9.0/graphiql.min.js", "graphiql/graphiql.min.js"),
    ("graphiql@3.9.0/graphiql.min.css", "graphiql/graphiql.min.css"),
];

pub(super) fn page(config: &Graphiql) -> Response {
    let page = if config.assets.is_some() { PAGE.replace(CDN, LOCAL) } else { PAGE.to_owned() };
    response::whole(StatusCode::OK, HeaderValue::from_static("text/html; charset=utf-8"), page)
}

pub(super) fn asset(config: &Graphiql, path: &str) -> Option<Response> {
    let (_, file) = ASSETS.iter().find(|(name, _)| path.strip_prefix(LOCAL) == Some(name))?;
    let content_type =
        if file.ends_with(".css") { "text/css; charset=utf-8" } else { "text/javascript; charset=utf-8" };
    Some(match std::fs::read(config.assets.as_ref()?.join(file)) {
        Ok(bytes) => response::whole(StatusCode::OK, HeaderValue::from_static(content_type), bytes),
        Err(error) => {
            response::text(StatusCode::NOT_FOUND, format_args!("cannot read {file} in `graphiql.assets`: {error}"))
        }
    })
}
