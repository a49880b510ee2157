//! Compiles small projects for unit tests. No backend is ever called.

use std::sync::Arc;

use crate::access::Caller;
use crate::config::{Config, Purpose};
use crate::diagnostic::Report;
use crate::json::Json;
use crate::plan::{Plan, Planner};
use crate::project::{Project, Reflected};
use crate::schema::View;

pub(crate) const ROUTER: &Caller = &Caller { is_router: true, login: None };

/// `config` is YAML to add to the least that a project needs. An error is what `check` would print.
pub(crate) fn try_project(proto: &str, schema: &str, config: &str) -> Result<Project, String> {
    let folder = tempfile::tempdir().unwrap();
    let config =
        format!("schema: api.graphql\nbackends: {{main: {{address: 127.0.0.1:1, protos: api.proto}}}}\n{config}");
    let proto = format!("syntax = \"proto3\";\n{proto}");
    for (name, text) in [("api.proto", &*proto), ("api.graphql", schema), ("outrigger.yaml", &config)] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let mut report = Report::default();
    let config = Config::load(&folder.path().join("outrigger.yaml"), Purpose::Serve, &mut report);
    config
        .and_then(|config| Project::compile(config, &Reflected::default(), &mut report))
        .ok_or_else(|| report.to_string())
}

#[track_caller]
pub(crate) fn project(proto: &str, schema: &str) -> Project {
    try_project(proto, schema, "").unwrap_or_else(|report| panic!("{report}"))
}

/// The router's plan for `query`, and the blueprint that it refers to.
#[track_caller]
pub(crate) fn plan(project: Project, query: &str) -> (Arc<Plan>, Arc<crate::blueprint::Blueprint>) {
    let (blueprint, view) = (Arc::new(project.schema), View::for_router(&project.subgraph).unwrap());
    let planner = Planner::new(blueprint.clone(), view, None, project.config.limits);
    (planner.plan(query, None, Json::Null, ROUTER).unwrap(), blueprint)
}
