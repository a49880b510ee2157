//! Makes the entries of a lock for a folder that has none, from its files and the protos as they are now.
//!
//! A file whose digest holds is as it was generated, so whatever differs in it is the protos' doing. In an edited file,
//! nothing tells that from an edit, so it stays as it is.

use std::collections::HashSet;

use super::drawing::Drawing;
use super::locate::{Located, parent_id};
use super::lock::{Entries, Entry};
use super::tree::Tree;
use crate::codegen::output::is_untouched;
use crate::codegen::settings::{Pins, ROOTS, TYPES, child_id};
use crate::diagnostic::Diagnostic;

/// `draw` runs the generator. Gives the entries, and the methods that load entities.
pub(super) fn adopt(
    tree: &Tree,
    draw: impl Fn(Pins) -> Result<Drawing, Diagnostic>,
    warnings: &mut Vec<Diagnostic>,
) -> Result<(Entries, Pins), Diagnostic> {
    let types = tree.elements.iter().filter(|element| element.parent.is_none());
    let chosen = Pins { lookups: types.flat_map(|ty| ty.methods.clone()).collect(), ..Pins::default() };
    let mut guessed = draw(chosen.clone())?.entries();
    let first = Located::new(tree, &guessed, false);
    guessed.retain(|id, _| first.found.contains_key(id));
    for (id, entry) in &mut guessed {
        entry.name = tree.elements[first.found[id]].name.clone();
    }
    let drawing = draw(Pins { lookups: chosen.lookups.clone(), ..first.pins(&guessed) })?;

    let untouched: HashSet<_> =
        tree.files.iter().filter(|(_, text)| is_untouched(text)).map(|(path, _)| path).collect();
    let is_as_generated = |own: usize| untouched.contains(&tree.files[tree.elements[own].file].0);
    let (mut entries, mut absent) = (drawing.entries(), Vec::new());
    entries.retain(|id, entry| {
        let (index, parent) = (drawing.by_id[id], parent_id(id, entry).to_owned());
        if let Some(&own) = first.found.get(id) {
            if is_as_generated(own) {
                (entry.generated, entry.written) = (tree.head_digest(own), tree.head_digest(own));
            }
            return true;
        }
        let path = &drawing.tree.files[drawing.tree.elements[index].file].0;
        let may_be_deleted = match first.found.get(&parent) {
            Some(&own) => !is_as_generated(own),
            None => {
                ROOTS.contains(&&*parent) && tree.files.iter().any(|(own, _)| own == path) && !untouched.contains(path)
            }
        };
        absent.extend(may_be_deleted.then(|| drawing.tree.coordinate(index)));
        may_be_deleted
    });
    if !absent.is_empty() {
        let warning = Diagnostic::warning(format!(
            "these are not in the edited files, and are taken for deleted: {}",
            absent.join(", ")
        ));
        warnings
            .push(warning.help("add any that you want by hand; from now on, the lock tells additions from deletions"));
    }

    // What is left in the untouched files was generated from something that is gone.
    let mut ids: Vec<Option<String>> = vec![None; tree.elements.len()];
    first.found.iter().for_each(|(id, &own)| ids[own] = Some(id.clone()));
    for (own, element) in tree
        .elements
        .iter()
        .enumerate()
        .filter(|&(own, _)| first.is_own(own) && is_as_generated(own) && !tree.is_root(own))
    {
        let root = element.parent.filter(|&parent| tree.is_root(parent)).map(|parent| &*tree.elements[parent].name);
        let parent = element.parent.and_then(|parent| ids[parent].as_deref()).unwrap_or(TYPES);
        let (kind, digest) = (root.unwrap_or(element.keyword), tree.head_digest(own));
        let gone = format!("gone {kind} {}", element.name);
        let id = if parent == TYPES { gone } else { child_id(parent, &gone) };
        let (name, binding) = (element.name.clone(), element.binding.clone());
        entries.insert(id.clone(), Entry { name, kind: kind.to_owned(), binding, written: digest, ..Entry::default() });
        ids[own] = Some(id);
    }
    Ok((entries, chosen))
}
