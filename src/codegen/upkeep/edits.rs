//! Changes to the text of the user's files. What they do not name stays byte for byte.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;
use std::path::PathBuf;

use super::tree::Tree;
use crate::codegen::Style;
use crate::codegen::output::{has_header, with_header};

pub(super) struct Edits<'a> {
    tree: &'a Tree,
    /// By file.
    replacements: BTreeMap<usize, Vec<(Range<usize>, String)>>,
    /// New children, by their parent.
    insertions: BTreeMap<usize, Vec<String>>,
    pub removed: HashSet<usize>,
    /// New definitions, by file.
    appended: BTreeMap<PathBuf, Vec<String>>,
}

/// The start of the line that `at` is in, if only spaces lie between.
fn line_start(text: &str, at: usize) -> Option<usize> {
    let before = text[..at].trim_end_matches([' ', '\t']);
    (before.is_empty() || before.ends_with('\n')).then_some(before.len())
}

/// `span`, with its lines if it has them to itself, or else with a comma beside it.
fn with_surroundings(text: &str, span: Range<usize>) -> Range<usize> {
    let after = text[span.end..].trim_start_matches([' ', '\t', ',']);
    let end = text.len() - after.len();
    match (line_start(text, span.start), after.starts_with('\n')) {
        (Some(start), true) if text[..start].ends_with("\n\n") => start - 1..end + 1,
        (Some(start), true) => start..end + 1 + usize::from(after.starts_with("\n\n")),
        _ if after.starts_with(')') => text[..span.start].trim_end_matches([' ', ',']).len()..end,
        _ => span.start..end,
    }
}

impl<'a> Edits<'a> {
    pub fn new(tree: &'a Tree) -> Self {
        let (replacements, insertions, removed, appended) = Default::default();
        Self { tree, replacements, insertions, removed, appended }
    }

    pub fn replace(&mut self, index: usize, range: Range<usize>, text: &str) {
        self.replacements.entry(self.tree.elements[index].file).or_default().push((range, text.to_owned()));
    }

    pub fn insert(&mut self, parent: usize, text: &str) {
        self.insertions.entry(parent).or_default().push(text.to_owned());
    }

    pub fn append(&mut self, path: PathBuf, definition: String) {
        self.appended.entry(path).or_default().push(definition);
    }

    /// Whether nothing would be left between an element's brackets, without its child `except`.
    pub fn is_emptied(&self, parent: usize, except: Option<usize>) -> bool {
        let children = &self.tree.elements[parent].children;
        !self.insertions.contains_key(&parent)
            && children.iter().all(|child| Some(*child) == except || self.removed.contains(child))
    }

    fn place_insertions(&mut self) {
        for (parent, new) in std::mem::take(&mut self.insertions) {
            let (element, text) = (&self.tree.elements[parent], self.tree.text(parent));
            let (is_type, close) = (element.parent.is_none(), element.body.end.saturating_sub(1));
            let (indent, outer) = if is_type { ("  ", "") } else { ("    ", "  ") };
            let gap = if text[element.body.clone()].contains("\n\n") { "\n" } else { "" };
            let lines: String = new.iter().map(|child| format!("{gap}{indent}{child}\n")).collect();
            let is_short = !is_type && !lines.contains('"');
            let (at, addition) = match line_start(text, close) {
                _ if element.body.is_empty() && is_type => (element.body.end, format!(" {{\n{lines}}}")),
                _ if element.body.is_empty() && is_short => (element.body.end, format!("({})", new.join(", "))),
                _ if element.body.is_empty() => (element.body.end, format!("(\n{lines}{outer})")),
                Some(start) => (start, lines),
                None if is_short && element.children.iter().all(|child| self.removed.contains(child)) => {
                    (close, new.join(", "))
                }
                None if is_short => (close, format!(", {}", new.join(", "))),
                None => (close, format!("\n{lines}{outer}")),
            };
            self.replace(parent, at..at, &addition);
        }
    }

    /// A field loses its brackets with its last argument, and an extension goes with its last field.
    fn place_removals(&mut self) {
        let parents: HashSet<_> = self.removed.iter().filter_map(|&index| self.tree.elements[index].parent).collect();
        for parent in parents.into_iter().filter(|&parent| self.is_emptied(parent, None)).collect::<Vec<_>>() {
            let (element, text) = (&self.tree.elements[parent], self.tree.text(parent));
            let Range { start, end } = element.body;
            let brackets = match (element.parent, text[start..end].contains('#')) {
                (None, false) => vec![with_surroundings(text, element.span.clone())],
                (None, true) => vec![element.span.start..start + 1, end - 1..end],
                (Some(_), false) => vec![element.body.clone()],
                (Some(_), true) => vec![start..start + 1, end - 1..end],
            };
            brackets.into_iter().for_each(|range| self.replace(parent, range, ""));
        }
        for index in self.removed.clone() {
            self.replace(index, with_surroundings(self.tree.text(index), self.tree.elements[index].span.clone()), "");
        }
    }

    /// All of the files as they should be.
    pub fn apply(mut self, style: Style) -> BTreeMap<PathBuf, String> {
        self.place_removals();
        self.place_insertions();
        let mut files: BTreeMap<_, _> = self.tree.files.iter().cloned().collect();
        for (file, mut replacements) in self.replacements {
            let ((path, text), mut new, mut at) = (&self.tree.files[file], String::new(), 0);
            replacements.sort_by_key(|(range, _)| (range.start, range.end));
            for (range, replacement) in replacements {
                new += &text[at..range.start.max(at)];
                new += &replacement;
                at = at.max(range.end);
            }
            new += &text[at..];
            match has_header(&new) && new.trim().lines().count() == 1 {
                true => files.remove(path),
                false => files.insert(path.clone(), new),
            };
        }
        for (path, definitions) in self.appended {
            let body = definitions.join("\n\n") + "\n";
            let text = files.get(&path).map_or_else(|| with_header(&body, style), |old| format!("{old}\n{body}"));
            files.insert(path, text);
        }
        files
    }
}
