//! `outrigger check` and `outrigger sdl`.

use std::path::{Path, PathBuf};

use super::{note, print};
use crate::config::{Config, Purpose};
use crate::diagnostic::{Diagnostic, Format, Report};
use crate::project::{Project, Reflected};
use crate::schema::Subgraph;

pub(super) async fn check(path: &Path, against: Option<&Path>, format: Format) -> Result<(), Report> {
    let mut report = Report::default();
    let project = Project::load(path, Purpose::Inspect, &mut report).await;
    let old = against.and_then(|path| Subgraph::read(path, &mut report));
    if let Some((project, old)) = project.as_ref().zip(old) {
        project.subgraph.check_against(&old, &mut report);
    }
    match format {
        Format::Text => note(&report),
        _ => print(report.render(format))?,
    }
    match report.error_count() {
        0 => note(format_args!("{} is fine\n", path.display())),
        1 => note("found 1 error\n"),
        count => note(format_args!("found {count} errors\n")),
    }
    // Freeing a large schema piece by piece takes a tenth of the whole run.
    std::mem::forget(project);
    if report.error_count() == 0 { Ok(()) } else { Err(Report::default()) }
}

/// The SDL does not depend on descriptors, so a backend with reflection need not be running.
pub(super) fn sdl(path: &Path, contract: Option<&str>, others: &[PathBuf]) -> Result<(), Report> {
    let mut report = Report::default();
    let text = Config::load(path, Purpose::Inspect, &mut report).and_then(|mut config| {
        // Only the contract that is asked for is checked, and with the subgraphs that are given here.
        let contracts = std::mem::take(&mut config.contracts);
        let project = Project::compile(config.clone(), &Reflected::default(), &mut report);
        let subgraph = project
            .map(|project| project.subgraph)
            .or_else(|| Subgraph::load(config.schema.as_ref()?, config.private_names, &mut report).map(Into::into))?;
        let Some(name) = contract else { return Some(subgraph.published()) };
        let unknown = || {
            Diagnostic::error(format!("the config has no contract `{name}`"))
                .suggest(name, contracts.iter().map(|contract| &contract.name))
        };
        let mut contract =
            report.keep(contracts.iter().find(|contract| contract.name == name).ok_or_else(unknown))?.clone();
        contract.subgraphs.extend_from_slice(others);
        Some(subgraph.published_under(&contract, &mut report))
    });
    match text {
        Some(text) if report.error_count() == 0 => print(text),
        _ => Err(report),
    }
}
