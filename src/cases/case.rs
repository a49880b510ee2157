//! Reads a file of cases, in format 1.

use std::path::Path;

use http::{HeaderMap, HeaderName, HeaderValue};
use serde_json::{Map, Value};

use super::canned::Canned;
use super::{rig, values};
use crate::config::reader::{Setting, Table};
use crate::config::yaml::{Content, Node};
use crate::diagnostic::{Diagnostic, Place, Report};
use crate::project::Project;

pub(super) const FORMAT_VERSION: usize = 1;

pub(super) struct Case {
    pub name: String,
    /// The mapping that it was read from.
    pub node: Node,
    /// A body for the admin route, which is sent before the request.
    pub invalidate: Option<(Value, Place)>,
    pub request: Request,
    pub calls: Vec<Canned>,
    pub data: Value,
    /// Each as `path CODE`, and then perhaps a part of its message.
    pub errors: Vec<String>,
    /// Text that must be in the reply or its headers, and text that must not.
    pub has: Vec<(String, Place)>,
    pub lacks: Vec<(String, Place)>,
}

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

/// The cases, in groups that each share a sidecar. A case with a `config` begins a group.
pub(super) fn read_all(root: &Setting<'_>, config: &Path, report: &mut Report) -> Vec<(Project, Vec<Case>)> {
    if matches!(root.node.content, Content::List(_)) {
        return root.reject("must have its list under the key `cases`, beside `version: 1`").unwrap_or_default();
    }
    let cases = root.table(|table| {
        let (version, cases) = (table.require("version"), table.require("cases"));
        match version.as_ref().and_then(Setting::count) {
            Some(FORMAT_VERSION) | None => cases,
            Some(_) => version?.reject(&format!("is newer than this release, which reads version {FORMAT_VERSION}")),
        }
    });
    let mut stages: Vec<(Project, Vec<Case>)> = Vec::new();
    for setting in cases.iter().flat_map(|cases| cases.nonempty_list(|case| Some(case.clone()))) {
        let changes = setting.entries().into_iter().find(|(key, _)| *key == "config").map(|(_, changes)| changes);
        if changes.is_some() || stages.is_empty() {
            let changes = changes.and_then(|changes| {
                if changes.is_table() { Some(changes.node) } else { changes.reject("must be a mapping") }
            });
            let Some(project) = rig::load(config, changes, report) else { break };
            stages.push((project, Vec::new()));
        }
        if let Some((project, cases)) = stages.last_mut() {
            cases.push(setting.table(|table| Case::read(table, project)));
        }
    }
    stages
}

impl Case {
    fn read(table: &mut Table<'_>, project: &Project) -> Self {
        // It has made the project.
        table.get("config");
        let text = |setting: &Setting<'_>| Some((setting.literal()?.to_owned(), setting.place()));
        Self {
            name: table.require("name").and_then(|name| name.literal()).unwrap_or_default().to_owned(),
            node: table.owner().node.clone(),
            invalidate: table.get("invalidate").map(|items| (values::json(&items), items.place())),
            request: Request::read(table, project),
            calls: table.list("calls", |call| call.table(|call| Canned::read(call, project))),
            data: table.get("data").as_ref().map(values::json).unwrap_or_default(),
            errors: table.list("errors", |error| error.literal().map(str::to_owned)),
            has: table.list("has", text),
            lacks: table.list("lacks", text),
        }
    }

    /// Where `key` stands, or else the case.
    pub fn place_of(&self, key: &str) -> Place {
        self.node.pair(key).map_or(&self.node, |(key, _)| key).place()
    }
}

impl Request {
    fn read(table: &mut Table<'_>, project: &Project) -> Self {
        let config = &project.config;
        let mut request = Self {
            operation: table.read("operation", Setting::literal).map(str::to_owned),
            variables: table.get("variables").as_ref().map(values::object).unwrap_or_default(),
            headers: table.get("headers").as_ref().map(headers).unwrap_or_default(),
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

/// A list gives a header several times.
pub(super) fn headers(setting: &Setting<'_>) -> HeaderMap {
    let mut headers = HeaderMap::new();
    for (name, values) in setting.entries() {
        let Some(name) = HeaderName::try_from(name).ok().or_else(|| values.reject("is not a header's name")) else {
            continue;
        };
        let read = |value: &Setting<'_>| {
            HeaderValue::try_from(value.literal()?).ok().or_else(|| value.reject("must be one line of text"))
        };
        for value in values.list(read) {
            if headers.try_append(&name, value).is_err() {
                return setting.reject("are too many").unwrap_or_default();
            }
        }
    }
    headers
}
