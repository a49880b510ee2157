//! Writes a report for a terminal, for a script, or as GitHub Actions annotations.

use std::fmt::{self, Display, Formatter};

use serde_json::json;

use super::{Diagnostic, Place, Report, Severity};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    /// For people, with the text underlined
    Text,
    /// One JSON array
    Json,
    /// GitHub Actions annotations
    Github,
}

impl Report {
    pub(crate) fn render(&self, format: Format) -> String {
        match format {
            Format::Text => self.to_string(),
            Format::Json => format!("{:#}\n", self.to_json()),
            Format::Github => self.sorted().map(Diagnostic::to_annotation).collect(),
        }
    }

    pub(crate) fn to_json(&self) -> serde_json::Value {
        self.sorted().map(Diagnostic::to_json).collect()
    }

    fn sorted(&self) -> impl Iterator<Item = &Diagnostic> {
        let mut sorted: Vec<_> = self.diagnostics.iter().collect();
        sorted.sort_by(|a, b| a.place.cmp(&b.place));
        sorted.into_iter()
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.sorted().try_for_each(|diagnostic| writeln!(f, "{diagnostic}"))
    }
}

impl Severity {
    fn name(self) -> &'static str {
        match self {
            Self::Error => "error",
            Self::Warning => "warning",
        }
    }
}

impl Diagnostic {
    fn to_json(&self) -> serde_json::Value {
        let place = self.place.as_ref();
        let in_line = place.filter(|place| place.line > 0);
        json!({
            "severity": self.severity.name(),
            "message": self.message,
            "file": place.map(|place| &place.file),
            "line": in_line.map(|place| place.line),
            "column": in_line.map(|place| place.column),
            "first_defined_at": self.other.as_deref().map(Place::to_string),
            "help": self.help,
        })
    }

    fn to_annotation(&self) -> String {
        let escape = |text: &str| text.replace('%', "%25").replace('\r', "%0D").replace('\n', "%0A");
        let position = self.place.as_ref().map_or_else(String::new, |place| {
            let file = escape(&place.file).replace(':', "%3A").replace(',', "%2C");
            format!(" file={file},line={},col={}", place.line.max(1), place.column.max(1))
        });
        let other = self.other.iter().map(|place| format!("first defined at {place}"));
        let further = other.chain(self.evidence.clone()).chain(self.help.clone());
        let lines: Vec<_> = [self.message.clone()].into_iter().chain(further).collect();
        format!("::{}{position}::{}\n", self.severity.name(), escape(&lines.join("\n")))
    }
}

impl Display for Diagnostic {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}: {}", self.severity.name(), printable(&self.message))?;
        if let Some(place) = &self.place {
            writeln!(f, "  --> {place}")?;
            place.quote(f)?;
        }
        if let Some(place) = &self.other {
            writeln!(f, "  first defined at {place}")?;
            place.quote(f)?;
        }
        self.evidence.iter().try_for_each(|line| writeln!(f, "  {}", printable(line)))?;
        self.help.iter().try_for_each(|help| writeln!(f, "  help: {}", printable(help)))
    }
}

impl Place {
    fn quote(&self, f: &mut Formatter<'_>) -> fmt::Result {
        /// How much of a long line is shown on each side of the mistake.
        const CONTEXT: usize = 100;
        if self.text.is_empty() {
            return Ok(());
        }
        let skipped = (self.column - 1).saturating_sub(CONTEXT);
        let shown: String = printable(&self.text).chars().skip(skipped).take(2 * CONTEXT).collect();
        let indent = " ".repeat(self.column - 1 - skipped);
        writeln!(f, "{:>5} | {shown}", self.line)?;
        writeln!(f, "      | {indent}{}", "^".repeat(self.width.min(CONTEXT)))
    }
}

impl Display for Place {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.line {
            0 => write!(f, "{}", printable(&self.file)),
            line => write!(f, "{}:{line}:{}", printable(&self.file), self.column),
        }
    }
}

/// Users' text must not be able to steer a terminal.
pub(crate) fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}
