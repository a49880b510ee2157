//! Brings a generated folder up to date with its protos, and keeps what the user has done to it.
//!
//! It merges three ways, by proto element: the [`Lock`] says what was generated, the folder what the user has made of
//! that, and a new run what the protos say now.

mod adopt;
mod drawing;
mod edits;
mod locate;
mod lock;
mod merge;
mod renames;
mod tree;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::output::{has_digest, has_header, is_untouched};
use super::settings::Pins;
use super::{Generated, Settings, Style, generate_with};
use crate::descriptors::Descriptors;
use crate::diagnostic::{Diagnostic, Place};
use crate::files::{self, Changes};
use drawing::Drawing;
use locate::{Located, parent_id};
pub(crate) use lock::{LOCK_FILE, Lock, Origin};
use merge::Merge;
use tree::Tree;

/// By their paths under the schema's folder.
type Files = BTreeMap<PathBuf, String>;

pub(crate) struct Update {
    pub generated: Generated,
    /// To the schema's files.
    pub changes: Changes,
    /// The lock's text.
    pub lock: String,
    /// What the protos have changed, and has been left as the user wrote it.
    pub warnings: Vec<Diagnostic>,
    /// The changes that can break a client.
    pub breaks: Vec<String>,
}

fn read_folder(folder: &Path) -> Result<Files, Diagnostic> {
    let paths = if folder.exists() { files::find(folder, &["graphql", "graphqls", "gql"])? } else { Vec::new() };
    let read = |path: PathBuf| Ok((path.strip_prefix(folder).unwrap_or(&path).to_owned(), files::read_text(&path)?));
    paths.into_iter().map(read).collect()
}

fn digest_of_generated(files: &Files) -> String {
    let generated = files.iter().filter(|(_, text)| has_header(text));
    tree::digest(&generated.map(|(path, text)| format!("{}\n{text}", path.display())).collect::<String>())
}

/// `generated`, beside the user's own files.
fn in_place_of_generated(old: &Files, generated: &Files) -> Files {
    let own = old.iter().filter(|(_, text)| !has_header(text));
    own.chain(generated).map(|(path, text)| (path.clone(), text.clone())).collect()
}

fn own_file_in_the_way<'a>(old: &Files, generated: &'a Files) -> Option<&'a PathBuf> {
    generated.keys().find(|path| old.get(*path).is_some_and(|text| !has_header(text)))
}

/// A file keeps its kind of line end.
fn changes(folder: &Path, old: &Files, new: Files) -> Changes {
    let gone: Vec<_> =
        old.keys().filter(|path| !new.contains_key(*path)).map(|path| (folder.join(path), None)).collect();
    let written = new.into_iter().filter(|(path, text)| old.get(path) != Some(text)).map(|(path, text)| {
        let has_returns =
            std::fs::read(folder.join(&path)).is_ok_and(|bytes| bytes.windows(2).any(|pair| pair == b"\r\n"));
        (folder.join(path), Some(if has_returns { text.replace('\n', "\r\n") } else { text }.into()))
    });
    written.chain(gone).collect()
}

/// What it takes to bring `lock.schema` up to date. With `starts_afresh`, edits and chosen names count for nothing.
pub(crate) fn update(
    descriptors: &Descriptors,
    mut lock: Lock,
    lock_path: &Path,
    starts_afresh: bool,
) -> Result<Update, Diagnostic> {
    let (folder, settings) = (&lock.schema.clone(), &lock.options.clone());
    let (old, mut warnings) = (read_folder(folder)?, Vec::new());
    let draw = |pins| Drawing::new(generate_with(descriptors, settings, pins)?);
    let has_lock = !lock.elements.is_empty() && !old.is_empty();
    if starts_afresh || !(has_lock || old.values().any(|text| has_header(text))) {
        let drawing = draw(Pins::default())?;
        if let Some(path) = own_file_in_the_way(&old, &drawing.generated.files).filter(|_| !starts_afresh) {
            let error = Diagnostic::error("this file is your own, and a generated one would replace it")
                .at(Place::file(&folder.join(path)));
            return Err(error.help("rename it, or drop it with --force"));
        }
        let new = in_place_of_generated(&old, &drawing.generated.files);
        (lock.elements, lock.files) = (drawing.entries(), Some(digest_of_generated(&new)));
        lock.lookups = drawing.generated.lookups.clone();
        let (changes, lock) = (changes(folder, &old, new), lock.to_text(lock_path)?);
        return Ok(Update { generated: drawing.generated, changes, lock, warnings, breaks: Vec::new() });
    }

    let tree = Tree::parse(&old, folder)?;
    let is_as_generated = match has_lock {
        true => lock.files == Some(digest_of_generated(&old)),
        false => old.values().all(|text| !has_header(text) || is_untouched(text)),
    };
    if has_lock {
        let now = draw(Pins { lookups: lock.lookups.clone(), ..Pins::default() })?.entries();
        renames::follow(&mut lock, &now);
    } else {
        // The files are compared with what their own style gives, whichever is asked for now.
        let style = if old.values().any(|text| has_digest(text)) { Style::Plain } else { Style::Idiomatic };
        let as_before = |pins| Drawing::new(generate_with(descriptors, &Settings { style, ..settings.clone() }, pins)?);
        (lock.elements, Pins { lookups: lock.lookups, .. }) = adopt::adopt(&tree, as_before, &mut warnings)?;
    }
    let user = Located::new(&tree, &lock.elements, true);
    let pins = Pins { lookups: lock.lookups.clone(), ..user.pins(&lock.elements) };
    let new = draw(pins.clone())?;
    let entries = draw(with_the_locks_names(pins, &lock, &new))?.entries();
    let Merge { entries, edits, warnings: left, breaks, found_own, .. } =
        Merge::run(folder, &user, &lock.elements, &new, entries);

    // Files that nobody has edited are written whole, so that they stay in the generator's order.
    let is_whole =
        is_as_generated && !found_own && left.is_empty() && own_file_in_the_way(&old, &new.generated.files).is_none();
    let files = if is_whole { in_place_of_generated(&old, &new.generated.files) } else { edits.apply(settings.style) };
    warnings.extend(left);
    (lock.elements, lock.files) = (entries, is_whole.then(|| digest_of_generated(&files)));
    lock.lookups = new.generated.lookups.clone();
    let (changes, lock) = (changes(folder, &old, files), lock.to_text(lock_path)?);
    Ok(Update { generated: new.generated, changes, lock, warnings, breaks })
}

/// Pins under which the generator's text does not depend on what the user has renamed. What is new has its name in `new`.
fn with_the_locks_names(mut pins: Pins, lock: &Lock, new: &Drawing) -> Pins {
    for (id, entry) in new.entries() {
        let known = lock.elements.get(&id).filter(|known| parent_id(&id, known) == parent_id(&id, &entry));
        pins.names.insert(id, known.unwrap_or(&entry).name.clone());
    }
    pins
}
