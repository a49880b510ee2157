//! Reads a file of cases, in format 1.

use std::path::Path;

use serde_json::Value;

use super::canned::Canned;
use super::request::Request;
use super::{rig, values};
use crate::config::reader::{Setting, Table};
use crate::config::yaml::{Content, Node};
use crate::diagnostic::{Place, Report};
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
