//! `outrigger test`: runs a real sidecar against a stand-in for its backends, and compares what it does with a case.
//!
//! The cases of one file run in order on one sidecar, so a later one sees what an earlier one has cached.

mod canned;
mod case;
mod coverage;
mod first;
mod judge;
mod outcome;
mod request;
mod rig;
mod sealed;
mod seen;
mod stand_in;
mod update;
mod values;
mod yaml_text;

use std::path::{Path, PathBuf};
use std::time::Instant;

use crate::config::reader::{File, Setting};
use crate::config::{Purpose, yaml};
use crate::diagnostic::Diagnostic;
use crate::files;
use case::Case;
use coverage::Coverage;
pub(crate) use first::first_case;
pub(crate) use outcome::Format;
use outcome::{CaseOutcome, FileOutcome, Run};
use rig::Rig;
use update::Edit;

/// Where a project keeps its cases, beside its config.
pub(crate) const FOLDER: &str = "tests";
/// The cache answers a first, a second and a later hit in different ways.
const TIMES_WITHOUT_CALLS: usize = 3;
/// A change to a value with an anchor changes its aliases, which a further round then mends.
const ROUNDS_OF_UPDATES: usize = 3;

pub(crate) async fn run(config: &Path, paths: &[PathBuf], update: bool) -> Run {
    let mut run = Run::default();
    let mut coverage = Coverage::default();
    // Its mistakes would otherwise be those of every file.
    if rig::load(config, None, &mut run.mistakes).is_none() {
        return run;
    }
    for path in paths {
        let mut outcome = run_file(config, path, &mut coverage).await;
        let mut updated = 0;
        for _ in 0..if update { ROUNDS_OF_UPDATES } else { 0 } {
            let edits: Vec<Vec<Edit>> = outcome.cases.iter_mut().filter_map(|case| case.mending.take()).collect();
            if edits.is_empty() || outcome.mistakes.keep(update::apply(path, edits.concat())).is_none() {
                break;
            }
            updated += edits.len();
            outcome = run_file(config, path, &mut coverage).await;
        }
        run.files.push(FileOutcome { updated, ..outcome });
    }
    run.coverage = coverage;
    run
}

async fn run_file(config: &Path, path: &Path, coverage: &mut Coverage) -> FileOutcome {
    let mut outcome = FileOutcome { path: path.to_owned(), ..FileOutcome::default() };
    let mistakes = &mut outcome.mistakes;
    let Some(text) = mistakes.keep(files::read_with_comments(path, files::Comments::Yaml)) else { return outcome };
    let Some(root) = mistakes.keep(yaml::parse(path, &text).and_then(values::within_bounds)) else { return outcome };
    let file = File::new(path, "a file of cases", Purpose::Test);
    let stages = case::read_all(&Setting::root(&file, &root), config, mistakes);
    mistakes.extend(file.mistakes.take());
    if mistakes.error_count() > 0 {
        return outcome;
    }
    for (project, cases) in stages {
        let Some(rig) = outcome.mistakes.keep(Rig::start(project).await) else { return outcome };
        for case in &cases {
            outcome.cases.push(run_case(&rig, case, &text).await);
        }
        coverage.add(&rig.blueprint, &rig.subgraph);
    }
    outcome
}

/// `text` is that of the case's file.
async fn run_case(rig: &Rig, case: &Case, text: &str) -> CaseOutcome {
    let started = Instant::now();
    let mut outcome = CaseOutcome { name: case.name.clone(), line: case.node.place().line(), ..CaseOutcome::default() };
    let problems = attempt(rig, case, text, &mut outcome).await.unwrap_or_else(|problem| vec![problem]);
    let named = problems.into_iter().map(|problem| problem.or_at(Some(case.node.place())).context(&case.name));
    outcome.problems.extend(named);
    outcome.took = started.elapsed();
    outcome
}

async fn attempt(rig: &Rig, case: &Case, text: &str, outcome: &mut CaseOutcome) -> Result<Vec<Diagnostic>, Diagnostic> {
    if let Some((items, place)) = &case.invalidate {
        rig.invalidate(items).await.map_err(|problem| problem.at(place.clone()))?;
    }
    for _ in 0..if case.calls.is_empty() { TIMES_WITHOUT_CALLS } else { 1 } {
        let seen = rig.send(&case.request, case.calls.clone()).await?;
        outcome.calls = seen.calls.made.iter().map(|call| call.method.clone()).collect();
        // A result that follows from a mistake in the case says nothing more, and must not be written down.
        let mistakes = [
            judge::operation(case, &seen, &rig.subgraph),
            judge::type_names(case, &rig.subgraph),
            judge::calls(case, &seen.calls),
        ]
        .concat();
        if !mistakes.is_empty() {
            return Ok(mistakes);
        }
        let (data, errors) = (judge::data(case, &seen), judge::errors(case, &seen));
        let changes = [
            data.as_ref().map(|_| ("data", seen.data.clone())),
            errors.as_ref().map(|_| ("errors", seen.errors.iter().map(ToString::to_string).collect())),
        ];
        let edits: Vec<_> =
            changes.iter().flatten().filter_map(|(key, value)| Edit::set(text, &case.node, key, value)).collect();
        outcome.mending = Some(edits).filter(|edits| !edits.is_empty());
        let problems: Vec<_> = data.into_iter().chain(errors).chain(judge::texts(case, &seen)).collect();
        if !problems.is_empty() {
            return Ok(problems);
        }
    }
    Ok(Vec::new())
}
