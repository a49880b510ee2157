//! Reads schema files, and explains the first syntax error in each.

use std::path::Path;

use apollo_compiler::ast::Document;
use apollo_compiler::diagnostic::ToCliReport;

use crate::diagnostic::{Diagnostic, Place, Report};
use crate::files;

const EXTENSIONS: [&str; 3] = ["graphql", "graphqls", "gql"];

/// Gives nothing if any file fails to parse: what is missing from it would show as false errors.
pub(super) fn read_all(root: &Path, report: &mut Report) -> Option<Vec<Document>> {
    let paths = report.keep(files::find(root, &EXTENSIONS))?;
    if paths.is_empty() {
        report.push(Diagnostic::error("there is no .graphql, .graphqls or .gql file here").at(Place::file(root)));
        return None;
    }
    let documents: Vec<_> =
        paths.iter().map(|path| report.keep(files::read_text(path).and_then(|text| parse(&text, path)))).collect();
    documents.into_iter().collect()
}

pub(crate) fn parse(text: &str, path: &Path) -> Result<Document, Diagnostic> {
    if text.lines().map(str::trim).all(|line| line.is_empty() || line.starts_with('#')) {
        return Ok(Document::new());
    }
    Document::parse(text, path).map_err(|failed| {
        let offsets = failed.errors.iter().map(|found| {
            let bytes = found.error.location().map_or(0..0, |span| span.offset()..span.end_offset());
            (bytes, found.error.to_string())
        });
        let (bytes, message) = offsets.min_by_key(|(bytes, _)| bytes.start).unwrap_or_default();
        let lookalike = text.get(bytes.start..).and_then(|rest| rest.chars().next()).and_then(files::lookalike);
        let diagnostic = Diagnostic::error(message).at(Place::new(path, text, bytes));
        lookalike.into_iter().fold(diagnostic, Diagnostic::help)
    })
}

/// Parses SDL that is part of Outrigger.
pub(super) fn built_in(text: &str) -> Document {
    Document::parse(text, "built-in").expect("built-in SDL parses")
}
