//! `--update`: writes results into a file of cases, and leaves the rest of its text as it is.

use std::ops::Range;
use std::path::Path;

use serde_json::Value;

use super::{values, yaml_text};
use crate::config::Purpose;
use crate::config::reader::{File, Setting};
use crate::config::yaml::{self, Content, Node};
use crate::diagnostic::{Diagnostic, Place};
use crate::files;

#[derive(Clone)]
pub(super) struct Edit {
    bytes: Range<usize>,
    text: String,
}

impl Edit {
    /// Gives `key` this `value` in the mapping `case`, whose file has this `text`.
    pub fn set(text: &str, case: &Node, key: &str, value: &Value) -> Option<Self> {
        let Content::Table(pairs) = &case.content else { return None };
        let (first_key, end) = (&pairs.first()?.0, pairs.last()?.1.bytes.end);
        let has_braces = text[case.bytes.start..].starts_with('{');
        let indent = first_key.bytes.start - text[..first_key.bytes.start].rfind('\n').map_or(0, |at| at + 1);
        let written =
            if has_braces { format!(" {}", yaml_text::inline(value)) } else { yaml_text::after_key(value, indent) };
        if let Some((key, old)) = case.pair(key) {
            return Self::replace(text, key, old, &written, indent);
        }
        Some(if has_braces {
            Self { bytes: end..end, text: format!(", {key}:{written}") }
        } else {
            let end = text[end..].find('\n').map_or(text.len(), |rest| end + rest);
            Self { bytes: end..end, text: format!("\n{:indent$}{key}:{written}", "") }
        })
    }

    /// An anchor or a comment between the key and the value stays.
    fn replace(text: &str, key: &Node, old: &Node, written: &str, indent: usize) -> Option<Self> {
        let between = text.get(key.bytes.end..old.bytes.start)?;
        // A list that is not indented begins after its first dash.
        let kept = between
            .rsplit_once('\n')
            .filter(|(_, last)| last.trim() == "-")
            .map_or(between, |(rest, _)| rest)
            .trim_end();
        let needs_a_line = kept.contains('#') && !written.starts_with('\n');
        let line_end = if needs_a_line { format!("\n{:indent$} ", "") } else { String::new() };
        Some(Self { bytes: key.bytes.end + kept.len()..old.bytes.end, text: line_end + written })
    }
}

/// All that `text` says but the results, if it can be read.
fn without_results(path: &Path, text: &str) -> Option<Value> {
    let root = yaml::parse(path, text).and_then(values::within_bounds).ok()?;
    let file = File::new(path, "a file of cases", Purpose::Test);
    let mut all = values::json(&Setting::root(&file, &root));
    for case in all.get_mut("cases").and_then(Value::as_array_mut)?.iter_mut().filter_map(Value::as_object_mut) {
        case.retain(|key, _| key != "data" && key != "errors");
    }
    file.mistakes.take().is_empty().then_some(all)
}

pub(super) fn apply(path: &Path, mut edits: Vec<Edit>) -> Result<(), Diagnostic> {
    let refuse = |why: &str| Diagnostic::error(format!("cannot update this file: {why}")).at(Place::file(path));
    let saved = String::from_utf8(files::read_bytes(path)?).ok().filter(|saved| !saved.contains('\0'));
    let saved = saved.ok_or_else(|| refuse("it is not UTF-8").help("save it as UTF-8"))?;
    let (old, mut new, mut done) = (files::read_text(path)?, String::new(), 0);
    edits.sort_by_key(|edit| edit.bytes.start);
    for edit in edits {
        let before = old.get(done..edit.bytes.start).ok_or_else(|| refuse("two cases share their text"))?;
        new += before;
        new += &edit.text;
        done = edit.bytes.end;
    }
    new += old.get(done..).ok_or_else(|| refuse("it has changed meanwhile"))?;
    if without_results(path, &new).is_none_or(|rest| Some(rest) != without_results(path, &old)) {
        return Err(refuse("that would change more than results")
            .help("does an alias refer to a case, or to a result that changes?"));
    }
    if saved.contains("\r\n") {
        new = new.replace('\n', "\r\n");
    }
    if saved.starts_with('\u{feff}') {
        new.insert(0, '\u{feff}');
    }
    files::write_all(&vec![(files::real(path), Some(new.into()))])
}
