//! Typed access to a YAML tree. Each mistake is recorded and reading goes on, so one run shows all.

use std::cell::RefCell;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::outline::{ANY_KEY, Fact, Outline, Scalar, inner_name};
use super::yaml::{Content, Node};
use super::{Purpose, values};
use crate::diagnostic::{Diagnostic, Place};
use crate::files;

pub(crate) struct File<'a> {
    /// What the paths in it are relative to.
    pub path: &'a Path,
    /// What a complaint calls the whole of it.
    pub subject: &'static str,
    pub purpose: Purpose,
    pub mistakes: RefCell<Vec<Diagnostic>>,
    /// The files and folders that settings name.
    pub inputs: RefCell<Vec<PathBuf>>,
    /// Set if there is no real file, and the reader is run only to see what it asks for.
    pub(super) outline: Option<RefCell<Outline>>,
}

impl<'a> File<'a> {
    pub fn new(path: &'a Path, subject: &'static str, purpose: Purpose) -> Self {
        Self { path, subject, purpose, mistakes: RefCell::default(), inputs: RefCell::default(), outline: None }
    }
}

/// The value of one key.
#[derive(Clone)]
pub(crate) struct Setting<'a> {
    file: &'a File<'a>,
    pub node: &'a Node,
    /// The node that a complaint about the whole setting points to.
    key: &'a Node,
    /// Such as `backends.catalog.timeout`.
    name: String,
}

impl<'a> Setting<'a> {
    pub fn root(file: &'a File<'a>, node: &'a Node) -> Self {
        Self { file, node, key: node, name: String::new() }
    }

    pub fn place(&self) -> Place {
        if matches!(self.node.content, Content::Text(_)) { self.node } else { self.key }.place()
    }

    pub fn key_place(&self) -> Place {
        self.key.place()
    }

    pub fn purpose(&self) -> Purpose {
        self.file.purpose
    }

    fn note(&self, fact: Fact) {
        if let Some(outline) = &self.file.outline {
            outline.borrow_mut().note(&self.name, fact);
        }
    }

    /// For an outline, a key of this table, which is taken to be there.
    fn imagine(&self, key: &'static str) -> Option<Self> {
        self.file.outline.as_ref()?.borrow_mut().note(&self.name, Fact::Key(key));
        Some(Self { name: inner_name(&self.name, key), ..self.clone() })
    }

    fn complaint(&self, complaint: &str) -> Diagnostic {
        let subject = if self.name.is_empty() { self.file.subject.to_owned() } else { format!("`{}`", self.name) };
        Diagnostic::error(format!("{subject} {complaint}")).at(self.place())
    }

    pub fn report<T>(&self, diagnostic: Diagnostic) -> Option<T> {
        self.file.mistakes.borrow_mut().push(diagnostic);
        None
    }

    /// Records that this setting is wrong. `complaint` goes on from the setting's name.
    pub fn reject<T>(&self, complaint: &str) -> Option<T> {
        self.report(self.complaint(complaint))
    }

    /// The text with its variables expanded. Where it is not needed, a variable that is not set gives `None`
    /// without a complaint, since `check` and `sdl` run where secrets and addresses are unknown.
    pub fn text(&self) -> Option<String> {
        self.expanded(self.file.purpose.needs(&self.name))
    }

    /// The text of a setting that `check` and `sdl` cannot do without.
    pub fn text_for_any_purpose(&self) -> Option<String> {
        self.expanded(true)
    }

    /// The text as it is written, in which `${` means nothing.
    pub fn literal(&self) -> Option<&'a str> {
        match &self.node.content {
            Content::Text(text) => Some(text),
            Content::Null => self.reject("has no value"),
            _ => self.reject("must be a single value"),
        }
    }

    fn expanded(&self, needed: bool) -> Option<String> {
        self.note(Fact::Scalar(Scalar::Text));
        let text = self.literal()?;
        if let Some(help) = text.chars().next().and_then(files::lookalike) {
            return self
                .report(self.complaint("starts with a character that YAML takes as part of the value").help(help));
        }
        match values::expand(text, |name| std::env::var(name).ok()) {
            Ok(text) => Some(text),
            Err(values::Unexpanded::Unset(_)) if !needed => None,
            Err(values::Unexpanded::Unset(name)) => self.report(
                self.complaint(&format!("needs the environment variable {name}, which is not set"))
                    .help(format!("set it, or give a default: ${{{name}:-value}}")),
            ),
            Err(values::Unexpanded::Malformed) => self.report(
                self.complaint("has a malformed variable")
                    .help("write ${NAME} or ${NAME:-default}; $${ is a literal ${"),
            ),
        }
    }

    /// Reads the text with `parse`, whose error says what was expected.
    pub fn parse<T>(&self, parse: impl FnOnce(&str) -> Result<T, &'static str>) -> Option<T> {
        parse(&self.text()?).map_or_else(|expected| self.reject(&format!("must be {expected}")), Some)
    }

    /// A path, relative to the config file.
    pub fn path(&self) -> Option<PathBuf> {
        let path = self.file.path.parent().unwrap_or(Path::new("")).join(self.expanded(true)?);
        self.file.inputs.borrow_mut().push(path.clone());
        Some(path)
    }

    /// A folder that is too large to watch for changes.
    pub fn unwatched_path(&self) -> Option<PathBuf> {
        let path = self.existing_path()?;
        self.file.inputs.borrow_mut().pop();
        Some(path)
    }

    /// The text of a file that is mounted where the sidecar runs, and so is needed only by `serve`.
    pub fn mounted_file(&self) -> Option<String> {
        let is_there = || self.text().is_some() && self.path().is_some_and(|path| path.is_file());
        if !(self.file.purpose.needs(&self.name) || self.file.purpose == Purpose::Test && is_there()) {
            return self.text().and(None);
        }
        files::read_text(&self.existing_path()?).map_or_else(|error| self.report(error), Some)
    }

    /// A secret's text, given as it is or as `{ file: PATH }`.
    pub fn secret(&self) -> Option<String> {
        let text =
            if self.is_table() { self.table(|table| table.require("file")?.mounted_file()) } else { self.text() };
        Some(text?.trim().to_owned()).filter(|text| !text.is_empty()).or_else(|| self.reject("is empty"))
    }

    /// Whether its text is kept out of the config, in a file or a variable.
    pub fn is_from_elsewhere(&self) -> bool {
        self.is_table() || matches!(&self.node.content, Content::Text(text) if text.contains("${"))
    }

    pub fn is_table(&self) -> bool {
        match &self.file.outline {
            Some(outline) => outline.borrow().prefers_tables,
            None => matches!(self.node.content, Content::Table(_)),
        }
    }

    pub fn existing_path(&self) -> Option<PathBuf> {
        let path = self.path()?;
        if path.exists() {
            return Some(path);
        }
        let siblings = path.parent().and_then(|folder| Path::new(".").join(folder).read_dir().ok());
        let siblings =
            siblings.into_iter().flatten().flatten().filter_map(|entry| entry.file_name().into_string().ok());
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        self.report(
            self.complaint(&format!("names `{}`, which does not exist", path.display())).suggest(&name, siblings),
        )
    }

    pub fn flag(&self) -> Option<bool> {
        self.note(Fact::Scalar(Scalar::Flag));
        self.parse(|text| text.to_lowercase().parse().map_err(|_| "true or false"))
    }

    pub fn count(&self) -> Option<usize> {
        self.whole_number(1..=1 << 30, "a whole number from 1 to 2^30")
    }

    /// `expected` says what `range` is.
    pub fn whole_number(&self, range: RangeInclusive<usize>, expected: &'static str) -> Option<usize> {
        self.note(Fact::Scalar(Scalar::Count));
        self.parse(|text| text.parse().ok().filter(|number| range.contains(number)).ok_or(expected))
    }

    pub fn duration(&self) -> Option<Duration> {
        self.note(Fact::Scalar(Scalar::Duration));
        self.parse(values::duration)
    }

    pub fn size(&self) -> Option<usize> {
        self.note(Fact::Scalar(Scalar::Size));
        self.parse(values::size)
    }

    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Option<T> {
        self.note(Fact::Scalar(Scalar::Choice(choices.iter().map(|&(name, _)| name.to_owned()).collect())));
        self.one_of(choices)
    }

    /// A choice among names that the file itself gives.
    pub fn one_of<T: Copy>(&self, choices: &[(&str, T)]) -> Option<T> {
        let text = self.text()?;
        let found = choices.iter().find(|(name, _)| *name == text).map(|&(_, value)| value);
        found.or_else(|| {
            self.report(
                self.complaint(&format!("cannot be `{text}`")).suggest(&text, choices.iter().map(|choice| choice.0)),
            )
        })
    }

    /// The items of a list. A single value is a list of one.
    pub fn list<T>(&self, read: impl FnMut(&Self) -> Option<T>) -> Vec<T> {
        self.note(Fact::List);
        let items = match &self.node.content {
            Content::List(items) => items.iter().map(|node| Self { node, key: node, ..self.clone() }).collect(),
            _ => vec![self.clone()],
        };
        items.iter().filter_map(read).collect()
    }

    pub fn nonempty_list<T>(&self, read: impl FnMut(&Self) -> Option<T>) -> Vec<T> {
        if matches!(&self.node.content, Content::List(items) if items.is_empty()) {
            self.reject::<()>("is an empty list");
        }
        self.list(read)
    }

    /// The entries of a mapping whose keys the user chooses.
    pub fn entries(&self) -> Vec<(&'a str, Self)> {
        self.imagine(ANY_KEY).map_or_else(|| self.written_entries(), |any| vec![(ANY_KEY, any)])
    }

    fn written_entries(&self) -> Vec<(&'a str, Self)> {
        let mut entries: Vec<(&str, Self)> = Vec::new();
        let pairs: &[(Node, Node)] = match &self.node.content {
            Content::Table(pairs) => pairs,
            Content::Null => &[],
            _ => return self.reject("must be a mapping of keys to values").unwrap_or_default(),
        };
        let mut merged = Vec::new();
        for (key, node) in pairs {
            let Content::Text(text) = &key.content else {
                self.reject::<()>("has a key that is not text");
                continue;
            };
            let setting = Self { file: self.file, node, key, name: inner_name(&self.name, text) };
            if &**text == "<<" {
                merged.extend(
                    Self { name: self.name.clone(), ..setting }.list(|base| Some(base.written_entries())).concat(),
                );
            } else if let Some((_, first)) = entries.iter().find(|(other, _)| *other == &**text) {
                self.report::<()>(setting.complaint("is set twice").first_at(Some(first.place())));
            } else {
                entries.push((text, setting));
            }
        }
        for (name, setting) in merged {
            if entries.iter().all(|(other, _)| *other != name) {
                entries.push((name, setting));
            }
        }
        entries
    }

    /// Reads a mapping with fixed keys. Any key that `read` does not ask for is a mistake.
    pub fn table<T>(&self, read: impl FnOnce(&mut Table<'a>) -> T) -> T {
        let mut table = Table { owner: self.clone(), entries: self.written_entries(), known: Vec::new() };
        let value = read(&mut table);
        for (key, setting) in table.entries.iter().filter(|(key, _)| !table.known.contains(key)) {
            let unknown = Diagnostic::error(format!("unknown key `{}`", setting.name)).at(setting.key_place());
            self.report::<()>(match key.chars().find_map(files::lookalike) {
                Some(help) => unknown.help(help),
                None => unknown.suggest(key, &table.known),
            });
        }
        value
    }
}

pub(crate) struct Table<'a> {
    owner: Setting<'a>,
    entries: Vec<(&'a str, Setting<'a>)>,
    known: Vec<&'static str>,
}

/// A key's name, alone or with the description that editors show.
pub(crate) struct Key(&'static str, &'static str);

impl From<&'static str> for Key {
    fn from(name: &'static str) -> Self {
        Self(name, "")
    }
}

impl From<(&'static str, &'static str)> for Key {
    fn from((name, description): (&'static str, &'static str)) -> Self {
        Self(name, description)
    }
}

impl<'a> Table<'a> {
    pub fn get(&mut self, key: impl Into<Key>) -> Option<Setting<'a>> {
        let Key(key, description) = key.into();
        self.known.push(key);
        if let Some(imagined) = self.owner.imagine(key) {
            imagined.note(Fact::Description(description));
            return Some(imagined);
        }
        self.entries.iter().find(|(name, _)| *name == key).map(|(_, setting)| setting.clone())
    }

    pub fn require(&mut self, key: impl Into<Key>) -> Option<Setting<'a>> {
        let key @ Key(name, _) = key.into();
        self.owner.note(Fact::Required(name));
        self.get(key).or_else(|| self.owner.reject(&format!("needs the key `{name}`")))
    }

    pub fn read<T>(&mut self, key: impl Into<Key>, read: impl FnOnce(&Setting<'a>) -> Option<T>) -> Option<T> {
        read(&self.get(key)?)
    }

    pub fn list<T>(&mut self, key: impl Into<Key>, read: impl FnMut(&Setting<'a>) -> Option<T>) -> Vec<T> {
        self.get(key).map(|setting| setting.list(read)).unwrap_or_default()
    }

    /// Reads a nested table. One that is left out reads as empty, which yields its defaults.
    pub fn section<T>(&mut self, key: impl Into<Key>, read: impl FnOnce(&mut Self) -> T) -> T {
        match self.get(key) {
            Some(setting) => setting.table(read),
            None => read(&mut Self { owner: self.owner.clone(), entries: Vec::new(), known: Vec::new() }),
        }
    }

    /// Reads a nested table whose presence switches something on.
    pub fn optional<T>(&mut self, key: impl Into<Key>, read: impl FnOnce(&mut Self) -> T) -> Option<T> {
        Some(self.get(key)?.table(read))
    }

    pub fn owner(&self) -> &Setting<'a> {
        &self.owner
    }
}
