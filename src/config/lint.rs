//! The house rules that a team can switch on for its schema.

use regex_lite::{Regex, RegexBuilder};

use super::reader::{Setting, Table};

#[derive(Clone, Debug)]
pub(crate) struct LintConfig {
    pub requires_descriptions: bool,
    /// What the description of each query and mutation must have somewhere.
    pub descriptions: Option<Regex>,
    pub input_names: Option<Pattern>,
    pub enum_names: Option<Pattern>,
    pub enum_values: Option<Pattern>,
    pub file_names: Vec<String>,
    /// File names, each with the [kinds](DEFINITION_KINDS) that it is for.
    pub file_contents: Vec<(String, Vec<&'static str>)>,
}

/// The first three are the fields of those roots.
const DEFINITION_KINDS: [&str; 10] =
    ["query", "mutation", "subscription", "type", "interface", "union", "enum", "input", "scalar", "directive"];

/// A regular expression that must match a whole name.
#[derive(Clone, Debug)]
pub(crate) struct Pattern {
    pub written: String,
    pub whole: Regex,
}

impl LintConfig {
    pub(super) fn read(table: &mut Table<'_>) -> Self {
        let pattern = |setting: &Setting<'_>| {
            setting.parse(|text| {
                let whole = Regex::new(text).and_then(|_| Regex::new(&format!("^(?:{text})$")));
                whole.map(|whole| Pattern { written: text.to_owned(), whole }).map_err(|_| "a regular expression")
            })
        };
        let within_lines =
            |text: &str| RegexBuilder::new(text).multi_line(true).build().map_err(|_| "a regular expression");
        let kinds =
            |file: &Setting<'_>| file.nonempty_list(|kind| kind.choice(&DEFINITION_KINDS.map(|kind| (kind, kind))));
        let files = table.get("file_contents").map(|files| files.entries()).unwrap_or_default();
        Self {
            descriptions: table.read("descriptions", |setting| setting.parse(within_lines)),
            file_contents: files.iter().map(|(name, file)| ((*name).to_owned(), kinds(file))).collect(),
            requires_descriptions: table.read("require_descriptions", Setting::flag).unwrap_or(false),
            input_names: table.read("input_names", pattern),
            enum_names: table.read("enum_names", pattern),
            enum_values: table.read("enum_values", pattern),
            file_names: table.list("file_names", Setting::text),
        }
    }
}
