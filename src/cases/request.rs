//! What a case asks, and as whom.

use http::HeaderMap;
use serde_json::{Map, Value};

use super::values;
use crate::config::reader::{Setting, Table};
use crate::diagnostic::Diagnostic;
use crate::project::Project;

#[derive(Default)]
pub(super) struct Request {
    pub query: String,
    pub operation: Option<String>,
    pub variables: Map<String, Value>,
    /// Whether the query was made from `entities` and `select`, so that the result is the list itself.
    pub is_for_entities: bool,
    pub headers: HeaderMap,
    pub claims: Option<Map<String, Value>>,
    /// Whether it comes from a caller other than the router.
    pub is_direct: bool,
}

impl Request {
    pub fn read(table: &mut Table<'_>, project: &Project) -> Self {
        let config = &project.config;
        let mut request = Self {
            operation: table.read("operation", Setting::literal).map(str::to_owned),
            variables: table.get("variables").as_ref().map(values::object).unwrap_or_default(),
            headers: table.get("headers").as_ref().map(values::headers).unwrap_or_default(),
            claims: table.read("claims", |claims| match config.auth {
                Some(_) => Some(values::object(claims)),
                None => claims.reject("has no effect, since the config has no `auth`"),
            }),
            is_direct: table
                .read("direct", |direct| match config.router.is_guarded() {
                    true => direct.flag(),
                    false => direct.reject("has no effect: without `router.secret`, every caller is the router"),
                })
                .unwrap_or(false),
            ..Self::default()
        };
        match (table.get("query"), table.get("entities"), table.get("select")) {
            (Some(query), None, None) => {
                request.query = query.literal().unwrap_or_default().to_owned();
                table.get("variables").inspect(|variables| check_variables(variables, &request.query));
            }
            (None, Some(entities), Some(select)) if request.variables.is_empty() => {
                let select = select.literal().unwrap_or_default();
                request.query = format!("query($r: [_Any!]!) {{ _entities(representations: $r) {{ {select}\n}} }}");
                request.variables.insert("r".to_owned(), values::json(&entities));
                request.is_for_entities = true;
            }
            _ => {
                _ = table
                    .owner()
                    .reject::<()>("needs either `query` and perhaps `variables`, or `entities` and `select`")
            }
        }
        request
    }
}

/// GraphQL ignores a variable that the operation does not have.
fn check_variables(variables: &Setting<'_>, query: &str) {
    let words =
        query.split('$').skip(1).filter_map(|rest| rest.split(|c: char| !c.is_alphanumeric() && c != '_').next());
    let known: Vec<_> = words.collect();
    for (name, value) in variables.entries().iter().filter(|(name, _)| !known.contains(name)) {
        let unknown = Diagnostic::error(format!("the query has no variable `{name}`"));
        value.report::<()>(unknown.at(value.key_place()).suggest(name, &known));
    }
}
