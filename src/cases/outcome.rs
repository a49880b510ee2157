//! How a run of cases went, for a terminal, for CI or for a script.

use std::path::PathBuf;
use std::time::Duration;

use serde_json::{Value, json};

use super::coverage::{Binding, Coverage};
use super::update::Edit;
use crate::diagnostic::{self, Report, printable};

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum Format {
    /// For people, with a diff for each failure
    Text,
    /// The same, with failures as GitHub Actions annotations
    Github,
    /// JUnit's XML
    Junit,
    /// One JSON object
    Json,
}

#[derive(Default)]
pub(crate) struct Run {
    /// Those of the project itself, with which no case runs.
    pub(super) mistakes: Report,
    pub(super) files: Vec<FileOutcome>,
    pub(super) coverage: Coverage,
}

#[derive(Default)]
pub(super) struct FileOutcome {
    pub path: PathBuf,
    pub mistakes: Report,
    pub cases: Vec<CaseOutcome>,
    pub updated: usize,
}

#[derive(Default)]
pub(super) struct CaseOutcome {
    pub name: String,
    pub line: usize,
    pub took: Duration,
    /// The methods that were called, in the order in which the calls arrived.
    pub calls: Vec<String>,
    pub problems: Report,
    /// What `--update` would change.
    pub mending: Option<Vec<Edit>>,
}

impl FileOutcome {
    fn reports(&self) -> impl Iterator<Item = &Report> {
        [&self.mistakes].into_iter().chain(self.cases.iter().map(|case| &case.problems))
    }
}

fn is_clean(report: &Report) -> bool {
    report.error_count() == 0
}

impl Run {
    fn reports(&self) -> impl Iterator<Item = &Report> {
        [&self.mistakes].into_iter().chain(self.files.iter().flat_map(FileOutcome::reports))
    }

    pub fn has_passed(&self) -> bool {
        self.reports().all(is_clean)
    }

    pub fn render(&self, format: Format) -> String {
        match format {
            Format::Text => self.to_text(diagnostic::Format::Text),
            Format::Github => self.to_text(diagnostic::Format::Github),
            Format::Junit => self.to_junit(),
            Format::Json => format!("{:#}\n", self.to_json()),
        }
    }

    /// Failures come last but for the sum, so that a long list of bindings does not hide them.
    fn to_text(&self, format: diagnostic::Format) -> String {
        let mut lines = Vec::new();
        let unreached: Vec<_> = self.coverage.unreached().collect();
        if !unreached.is_empty() {
            lines.push("No case reaches:".to_owned());
            for Binding { place, coordinate, method } in &unreached {
                lines.push(format!(
                    "  {coordinate}  {method}  {}",
                    place.iter().map(ToString::to_string).collect::<String>()
                ));
            }
            lines.push(String::new());
        }
        for file in &self.files {
            let verdict = if file.reports().all(is_clean) { "ok    " } else { "FAILED" };
            let updated = if file.updated > 0 { format!(", {} updated", file.updated) } else { String::new() };
            lines.push(format!(
                "{verdict}  {} ({}{updated})",
                printable(&file.path.display().to_string()),
                count(file.cases.len(), "case")
            ));
        }
        let failures: String = self.reports().map(|report| report.render(format)).collect();
        let cases = || self.files.iter().flat_map(|file| &file.cases);
        let passed = cases().filter(|case| is_clean(&case.problems)).count();
        let mut sum = format!("{passed} passed, {} failed", cases().count() - passed);
        match self.files.iter().filter(|file| !is_clean(&file.mistakes)).count() {
            _ if !is_clean(&self.mistakes) => return failures + "no case was run, since the project has mistakes\n",
            0 => {
                sum += &format!(
                    "; {} of {} reached",
                    self.coverage.count() - unreached.len(),
                    count(self.coverage.count(), "binding")
                )
            }
            broken => sum += &format!("; {} with mistakes", count(broken, "file")),
        }
        format!("{}\n\n{failures}{sum}\n", lines.join("\n"))
    }

    fn to_json(&self) -> Value {
        let file = |file: &FileOutcome| {
            let cases = file.cases.iter().map(|case| {
                json!({ "name": case.name, "line": case.line, "calls": case.calls, "problems": case.problems.to_json() })
            });
            json!({ "path": file.path.to_string_lossy(), "problems": file.mistakes.to_json(), "cases": cases.collect::<Value>() })
        };
        let unreached = self.coverage.unreached().map(|one| json!({ "binding": one.coordinate, "method": one.method }));
        json!({
            "version": 1,
            "passed": self.has_passed(),
            "problems": self.mistakes.to_json(),
            "files": self.files.iter().map(file).collect::<Value>(),
            "unreached": unreached.collect::<Value>(),
        })
    }

    fn to_junit(&self) -> String {
        let project = (!is_clean(&self.mistakes)).then(|| suite("the project", &self.mistakes, &[]));
        let files = self.files.iter().map(|file| suite(&file.path.to_string_lossy(), &file.mistakes, &file.cases));
        let suites: String = project.into_iter().chain(files).collect();
        format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites name=\"outrigger\">\n{suites}</testsuites>\n")
    }
}

fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// A file that cannot be read counts as one test with an error.
fn suite(name: &str, mistakes: &Report, cases: &[CaseOutcome]) -> String {
    let name = xml(name);
    let element = |tag: &str, report: &Report| {
        let text = report.to_string();
        let message = text.lines().next().unwrap_or_default().trim_start_matches("error: ");
        if is_clean(report) {
            String::new()
        } else {
            format!("<{tag} message=\"{}\">{}</{tag}>", xml(message), xml(&text))
        }
    };
    let mut tests = Vec::new();
    if !is_clean(mistakes) {
        tests.push(format!(
            "    <testcase name=\"it loads\" classname=\"{name}\">{}</testcase>\n",
            element("error", mistakes)
        ));
    }
    let (errors, failures) = (tests.len(), cases.iter().filter(|case| !is_clean(&case.problems)).count());
    tests.extend(cases.iter().map(|case| {
        let place = format!("classname=\"{name}\" file=\"{name}\" line=\"{}\"", case.line);
        let (seconds, failure) = (case.took.as_secs_f64(), element("failure", &case.problems));
        format!("    <testcase name=\"{}\" {place} time=\"{seconds:.3}\">{failure}</testcase>\n", xml(&case.name))
    }));
    let counts = format!("tests=\"{}\" failures=\"{failures}\" errors=\"{errors}\"", tests.len());
    format!("  <testsuite name=\"{name}\" {counts}>\n{}  </testsuite>\n", tests.concat())
}

fn xml(text: &str) -> String {
    let is_forbidden = |c: char| (c.is_control() && c != '\n') || matches!(c, '\u{fffe}' | '\u{ffff}');
    text.replace(is_forbidden, " ")
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}
