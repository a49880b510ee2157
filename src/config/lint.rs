//! The house rules that a team can switch on for its schema.

use regex_lite::Regex;

use super::reader::{Setting, Table};

#[derive(Clone, Debug)]
pub(crate) struct LintConfig {
    pub requires_descriptions: bool,
    pub input_names: Option<Pattern>,
    pub enum_names: Option<Pattern>,
    pub enum_values: Option<Pattern>,
    pub file_names: Vec<String>,
}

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
        Self {
            requires_descriptions: table.read("require_descriptions", Setting::flag).unwrap_or(false),
            input_names: table.read("input_names", pattern),
            enum_names: table.read("enum_names", pattern),
            enum_values: table.read("enum_values", pattern),
            file_names: table.list("file_names", Setting::text),
        }
    }
}
