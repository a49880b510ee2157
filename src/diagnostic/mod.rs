//! Set-up mistakes: what is wrong, where, and how to mend it, collected so that one run shows all.

mod render;

use std::collections::HashSet;
use std::ops::Range;
use std::path::Path;

use apollo_compiler::parser::{SourceMap, SourceSpan};

pub(crate) use render::{Format, printable};

/// A stretch of one line of a user's file.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Place {
    file: String,
    /// Counted from 1, as is `column`. Zero stands for the file as a whole.
    line: usize,
    column: usize,
    width: usize,
    text: String,
}

impl Place {
    pub fn file(path: &Path) -> Self {
        Self {
            file: path.strip_prefix(".").unwrap_or(path).display().to_string(),
            line: 0,
            column: 0,
            width: 0,
            text: String::new(),
        }
    }

    /// The place of `bytes` in `source`, cut off at the end of its first line.
    pub fn new(path: &Path, source: &str, bytes: Range<usize>) -> Self {
        let start = source.floor_char_boundary(bytes.start);
        let line_start = source[..start].rfind('\n').map_or(0, |at| at + 1);
        let line_end = source[start..].find('\n').map_or(source.len(), |at| start + at);
        let end = source.floor_char_boundary(bytes.end.clamp(start, line_end));
        Self {
            line: memchr::memchr_iter(b'\n', &source.as_bytes()[..start]).count() + 1,
            column: source[line_start..start].chars().count() + 1,
            width: source[start..end].chars().count().max(1),
            text: source[line_start..line_end].trim_end().to_owned(),
            ..Self::file(path)
        }
    }

    /// `line` and `column` count from 1.
    pub fn at_line(path: &Path, source: &str, line: usize, column: usize) -> Self {
        let start: usize = source.split_inclusive('\n').take(line.saturating_sub(1)).map(str::len).sum();
        let at = start + source[start..].chars().take(column.saturating_sub(1)).map(char::len_utf8).sum::<usize>();
        Self::new(path, source, at..at)
    }

    pub fn in_sdl(sources: &SourceMap, span: Option<SourceSpan>) -> Option<Self> {
        let span = span?;
        let file = sources.get(&span.file_id())?;
        Some(Self::new(file.path(), file.source_text(), span.offset()..span.end_offset()))
    }

    pub fn line(&self) -> usize {
        self.line
    }

    /// Drops the quoted line, for a line that may hold a secret.
    pub fn unquoted(self) -> Self {
        Self { text: String::new(), ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Severity {
    Error,
    Warning,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Diagnostic {
    severity: Severity,
    message: String,
    place: Option<Box<Place>>,
    /// The first of two definitions that clash.
    other: Option<Box<Place>>,
    /// Lines that show what is wrong, such as a diff.
    evidence: Vec<String>,
    help: Option<String>,
}

impl Diagnostic {
    pub fn error(message: impl Into<String>) -> Self {
        let message = message.into();
        Self { severity: Severity::Error, message, place: None, other: None, evidence: Vec::new(), help: None }
    }

    pub fn warning(message: impl Into<String>) -> Self {
        Self { severity: Severity::Warning, ..Self::error(message) }
    }

    pub fn message(&self) -> &str {
        &self.message
    }

    /// The same finding, as a warning.
    pub fn lenient(self) -> Self {
        Self { severity: Severity::Warning, ..self }
    }

    pub fn at(self, place: impl Into<Option<Place>>) -> Self {
        Self { place: place.into().map(Box::new), ..self }
    }

    /// Sets the place unless there is a more exact one already.
    pub fn or_at(self, place: Option<Place>) -> Self {
        if self.place.is_some() { self } else { self.at(place) }
    }

    /// Puts what was being done before the message.
    pub fn context(self, context: impl std::fmt::Display) -> Self {
        Self { message: format!("{context}: {}", self.message), ..self }
    }

    pub fn first_at(self, other: Option<Place>) -> Self {
        Self { other: other.map(Box::new), ..self }
    }

    pub fn showing(self, evidence: impl IntoIterator<Item = String>) -> Self {
        Self { evidence: evidence.into_iter().collect(), ..self }
    }

    pub fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    /// Offers the candidate that `wrong` is most likely a slip for, or lists them if they are few.
    pub fn suggest<S: AsRef<str>>(self, wrong: &str, candidates: impl IntoIterator<Item = S>) -> Self {
        const MOST_LISTED: usize = 12;
        let candidates: Vec<S> = candidates.into_iter().collect();
        let names: Vec<&str> = candidates.iter().map(AsRef::as_ref).collect();
        match nearest(wrong, &names) {
            Some(name) => self.help(format!("did you mean `{name}`?")),
            None if (1..=MOST_LISTED).contains(&names.len()) => {
                self.help(format!("the choices are `{}`", names.join("`, `")))
            }
            None => self,
        }
    }

    /// Sets the help unless there is a better one already.
    pub fn or_help(self, help: impl Into<String>) -> Self {
        if self.help.is_some() { self } else { self.help(help) }
    }
}

/// The candidate that `wrong` is most likely a slip for.
pub(crate) fn nearest<'a>(wrong: &str, candidates: &[&'a str]) -> Option<&'a str> {
    let fold = |name: &str| name.to_lowercase().replace(['_', '-'], "");
    let wrong = fold(wrong);
    let tolerance = (wrong.len() / 3).max(1);
    candidates
        .iter()
        .map(|&name| (strsim::damerau_levenshtein(&wrong, &fold(name)), name))
        .filter(|&(distance, _)| distance <= tolerance)
        .min()
        .map(|(_, name)| name)
}

/// Every mistake found while loading a sidecar. Its `Display` form is meant for a terminal.
#[derive(Clone, Debug, Default)]
pub struct Report {
    diagnostics: Vec<Diagnostic>,
    seen: HashSet<Diagnostic>,
}

impl Report {
    /// Adds a diagnostic once: a type that several messages feed is checked several times.
    pub(crate) fn push(&mut self, diagnostic: Diagnostic) {
        if self.seen.insert(diagnostic.clone()) {
            self.diagnostics.push(diagnostic);
        }
    }

    /// Keeps the value, or records why there is none.
    pub(crate) fn keep<T>(&mut self, result: Result<T, Diagnostic>) -> Option<T> {
        result.map_err(|diagnostic| self.push(diagnostic)).ok()
    }

    pub(crate) fn into_errors(self) -> impl Iterator<Item = Diagnostic> {
        self.diagnostics.into_iter().filter(|found| found.severity == Severity::Error)
    }

    pub(crate) fn error_count(&self) -> usize {
        self.diagnostics.iter().filter(|found| found.severity == Severity::Error).count()
    }
}

impl Extend<Diagnostic> for Report {
    fn extend<I: IntoIterator<Item = Diagnostic>>(&mut self, diagnostics: I) {
        for diagnostic in diagnostics {
            self.push(diagnostic);
        }
    }
}

impl From<Diagnostic> for Report {
    fn from(diagnostic: Diagnostic) -> Self {
        let mut report = Self::default();
        report.push(diagnostic);
        report
    }
}

impl std::error::Error for Report {}
