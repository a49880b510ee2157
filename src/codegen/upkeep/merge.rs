//! Applies to the user's files what has changed between the lock and a new run of the generator.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};

use super::drawing::Drawing;
use super::edits::Edits;
use super::locate::{Located, parent_id};
use super::lock::Entries;
use crate::codegen::settings::{ROOTS, TYPES};
use crate::diagnostic::Diagnostic;

pub(super) struct Merge<'a> {
    folder: &'a Path,
    user: &'a Located<'a>,
    old: &'a Entries,
    /// With the user's names.
    new: &'a Drawing,
    /// For the next lock.
    pub entries: Entries,
    pub edits: Edits<'a>,
    /// The elements of `new` whose text has gone into the files.
    taken: Vec<usize>,
    /// The user's elements whose heads have been replaced.
    replaced: HashSet<usize>,
    /// New root fields for a file that has no such root type.
    roots: BTreeMap<(PathBuf, &'a str), Vec<&'a str>>,
    pub warnings: Vec<Diagnostic>,
    pub breaks: Vec<String>,
    /// Whether the user has written something that the generator would now write too.
    pub found_own: bool,
}

impl<'a> Merge<'a> {
    /// `entries` are of the new run with the lock's names, so they differ from `old` only where the protos do.
    pub fn run(folder: &'a Path, user: &'a Located<'a>, old: &'a Entries, new: &'a Drawing, entries: Entries) -> Self {
        let (taken, replaced, roots, warnings, breaks) = Default::default();
        let edits = Edits::new(user.tree);
        let mut merge =
            Self { folder, user, old, new, entries, edits, taken, replaced, roots, warnings, breaks, found_own: false };
        for index in (0..new.ids.len()).filter(|&index| !new.tree.is_root(index)) {
            if old.contains_key(&new.ids[index]) { merge.follow(index) } else { merge.add(index) }
        }
        let dropped = old.iter().filter(|(id, _)| !new.by_id.contains_key(*id) && user.found.contains_key(*id));
        let (types, members): (Vec<_>, Vec<_>) =
            dropped.map(|(id, entry)| (id, parent_id(id, entry))).partition(|(_, parent)| *parent == TYPES);
        for (id, _) in
            members.into_iter().filter(|(_, parent)| ROOTS.contains(parent) || new.by_id.contains_key(*parent))
        {
            merge.drop_member(id);
        }
        merge.add_types();
        merge.drop_types(types.into_iter().map(|(id, _)| id).collect());
        for ((path, root), fields) in std::mem::take(&mut merge.roots) {
            merge.edits.append(path, format!("extend type {root} {{\n  {}\n}}", fields.join("\n\n  ")));
        }
        merge
    }

    fn leave(&mut self, own: usize, why: &str) {
        let tree = self.user.tree;
        let warning = Diagnostic::warning(format!("`{}` is left as it is, though {why}", tree.coordinate(own)));
        self.warnings.push(warning.at(tree.place(own, self.folder)));
    }

    fn is_edited(&self, id: &str) -> bool {
        self.user.found.get(id).is_none_or(|&own| self.user.tree.head_digest(own) != self.old[id].written)
    }

    /// The ids in the lock of all that is inside `id`.
    fn inside(&self, id: &str) -> impl Iterator<Item = &'a String> + use<'a> {
        let start = crate::codegen::settings::child_id(id, "");
        self.old.range(start.clone()..).map(|(id, _)| id).take_while(move |id| id.starts_with(&start))
    }

    /// Whether removing it would lose something that the user has written. What they have deleted does not count.
    fn holds_edits(&self, id: &str) -> bool {
        let (tree, own) = (self.user.tree, self.user.found[id]);
        let body = &tree.text(own)[tree.elements[own].body.clone()];
        self.is_edited(id)
            || self.inside(id).any(|inner| self.user.found.contains_key(inner) && self.is_edited(inner))
            || tree.family(own).into_iter().any(|inner| self.user.is_own(inner))
            || body.matches('#').count()
                > tree.family(own)[1..].iter().map(|&inner| tree.head_text(inner).matches('#').count()).sum()
    }

    fn text(&self, index: usize) -> &'a str {
        &self.new.tree.text(index)[self.new.tree.elements[index].span.clone()]
    }

    fn path(&self, index: usize) -> PathBuf {
        self.new.tree.files[self.new.tree.elements[index].file].0.clone()
    }

    fn take(&mut self, indices: Vec<usize>) {
        for &index in &indices {
            self.entries
                .entry(self.new.ids[index].clone())
                .and_modify(|entry| entry.written = self.new.tree.head_digest(index));
        }
        self.taken.extend(indices);
    }

    /// An element that has been generated before.
    fn follow(&mut self, index: usize) {
        let (id, tree) = (&self.new.ids[index], self.user.tree);
        let (old, Some(entry)) = (&self.old[id], self.entries.get_mut(id)) else { return };
        entry.written = old.written.clone();
        let (has_changed, has_moved) = (entry.generated != old.generated, entry.kind != old.kind);
        let Some(&own) = self.user.found.get(id) else { return };
        let root = tree.elements[own].parent.map(|parent| &tree.elements[parent].name);
        if has_moved
            && root == Some(&old.kind)
            && !self.holds_edits(id)
            && self.inside(id).all(|inner| !self.is_edited(inner))
        {
            self.breaks.push(format!("{} has moved to {}", tree.coordinate(own), self.entries[id].kind));
            self.edits.removed.insert(own);
            return self.insert(index);
        }
        if has_moved && root != Some(&self.entries[id].kind) {
            self.leave(own, &format!("the protos now make it a field of {}", self.entries[id].kind));
        }
        if !has_changed || tree.elements[own].parent.is_some_and(|parent| self.edits.removed.contains(&parent)) {
            return;
        }
        let lacks_argument = self.new.tree.head_text(index).contains("$args.")
            && self.inside(id).any(|inner| !self.user.found.contains_key(inner));
        if self.is_edited(id) || lacks_argument {
            self.leave(own, "what it is generated from has changed");
            let now = self.new.tree.head_text(index).split_whitespace().collect::<Vec<_>>().join(" ");
            let explained =
                self.warnings.pop().map(|warning| warning.help(format!("without your edit, it would be: {now}")));
            return self.warnings.extend(explained);
        }
        for (range, new) in tree.head(own).into_iter().zip(self.new.tree.head(index)) {
            self.edits.replace(own, range, &self.new.tree.text(index)[new]);
        }
        if let (Some(before), Some(after)) = (&tree.elements[own].ty, &self.new.tree.elements[index].ty)
            && before != after
        {
            self.breaks.push(format!("{} was {before}, and is {after}", tree.coordinate(own)));
        }
        self.replaced.insert(own);
        self.take(vec![index]);
    }

    /// A member that is new. A new type comes only if something needs it.
    fn add(&mut self, index: usize) {
        let (element, tree) = (&self.new.tree.elements[index], self.user.tree);
        let Some(parent) = element.parent.map(|parent| &*self.new.ids[parent]) else { return };
        let siblings = if ROOTS.contains(&parent) {
            ROOTS.iter().flat_map(|root| self.user.children(root)).collect()
        } else {
            self.user.children(parent)
        };
        if Vec::into_iter(siblings).any(|own| self.user.is_own(own) && tree.elements[own].binding == element.binding) {
            return self.found_own = true;
        }
        match self.user.found.get(parent).copied() {
            None if ROOTS.contains(&parent) => self.insert(index),
            None => {}
            Some(own) if self.edits.removed.contains(&own) => {}
            Some(own)
                if tree.elements[own].parent.is_some()
                    && !self.replaced.contains(&own)
                    && self.has_own_request(own, index) =>
            {
                self.leave(
                    own,
                    &format!("its request has a new field `{}`, since it fills the request itself", element.name),
                )
            }
            Some(own) => {
                let is_input = tree.elements[own].parent.is_some() || tree.elements[own].keyword == "input";
                if is_input && element.ty.as_ref().is_some_and(|ty| ty.is_non_null()) {
                    self.breaks.push(format!("{} now requires {}", tree.coordinate(own), element.name));
                }
                self.edits.insert(own, self.text(index));
                self.take(self.new.tree.family(index));
            }
        }
    }

    /// Whether the user's field `own` would not send the new argument `index`.
    fn has_own_request(&self, own: usize, index: usize) -> bool {
        let generated = self.new.tree.elements[index].parent.map(|field| &self.new.tree.elements[field].binding);
        self.user.tree.head_text(own).contains("request:") || generated != Some(&self.user.tree.elements[own].binding)
    }

    /// Puts a root field where the generator has it.
    fn insert(&mut self, index: usize) {
        let (tree, path) = (self.user.tree, self.path(index));
        let root = self.new.tree.elements[index].parent.map_or("", |root| &self.new.ids[root]);
        let is_there = |&own: &usize| {
            tree.is_root(own) && tree.elements[own].name == root && tree.files[tree.elements[own].file].0 == path
        };
        let text = self.text(index);
        match (0..tree.elements.len()).find(is_there) {
            Some(own) => self.edits.insert(own, text),
            None => self.roots.entry((path, root)).or_default().push(text),
        }
        self.take(self.new.tree.family(index));
    }

    fn drop_member(&mut self, id: &str) {
        let (tree, own) = (self.user.tree, self.user.found[id]);
        let Some(parent) = tree.elements[own].parent.filter(|parent| !self.edits.removed.contains(parent)) else {
            return;
        };
        let is_used = !self.replaced.contains(&parent)
            && tree.head_text(parent).contains(&format!("$args.{}", tree.elements[own].name));
        let is_last =
            tree.elements[parent].parent.is_none() && !tree.is_root(parent) && self.edits.is_emptied(parent, Some(own));
        if self.holds_edits(id) || is_used || is_last {
            return self.leave(own, "its proto is gone");
        }
        self.breaks.push(format!("{} is removed", tree.coordinate(own)));
        self.edits.removed.insert(own);
    }

    /// Adds the types that new text needs, and new entities that only a router can reach.
    fn add_types(&mut self) {
        let new = self.new;
        let used: HashSet<_> = (0..new.ids.len()).filter_map(|index| new.type_id(index)).collect();
        let is_alone = |&index: &usize| {
            let id = &new.ids[index];
            new.tree.elements[index].parent.is_none()
                && !new.tree.is_root(index)
                && !used.contains(id)
                && !self.old.contains_key(id)
        };
        let (mut wanted, mut added): (Vec<_>, _) =
            ((0..new.ids.len()).filter(is_alone).collect(), std::collections::BTreeSet::new());
        loop {
            wanted.extend(self.taken.drain(..).filter_map(|index| new.by_id.get(new.type_id(index)?)));
            let Some(index) = wanted.pop() else { break };
            if !self.user.found.contains_key(&new.ids[index]) && added.insert(index) {
                self.take(new.tree.family(index));
            }
        }
        for index in added {
            if self.old.contains_key(&new.ids[index]) {
                let name = &new.tree.elements[index].name;
                self.warnings.push(Diagnostic::warning(format!(
                    "`{name}` had been deleted, and is back whole since something new needs it"
                )));
            }
            self.edits.append(self.path(index), self.text(index).to_owned());
        }
    }

    /// Removes those of the types that hold no edit, and that nothing which stays refers to.
    fn drop_types(&mut self, ids: Vec<&String>) {
        let tree = self.user.tree;
        let (kept, mut going): (Vec<_>, Vec<_>) = ids.into_iter().partition(|id| self.holds_edits(id));
        kept.into_iter().for_each(|id| self.leave(self.user.found[id], "nothing generates it any more"));
        loop {
            let roots = going.iter().map(|id| self.user.found[*id]).chain(self.edits.removed.iter().copied());
            let gone: HashSet<_> =
                roots.flat_map(|own| tree.family(own)).chain(self.replaced.iter().copied()).collect();
            let staying = tree.elements.iter().enumerate().filter(|(own, _)| !gone.contains(own));
            let used: HashSet<&str> = staying
                .filter_map(|(_, element)| {
                    element
                        .ty
                        .as_ref()
                        .map(|ty| ty.inner_named_type().as_str())
                        .or(element.is_extension.then_some(&*element.name))
                })
                .collect();
            if going.extract_if(.., |id| used.contains(&*tree.elements[self.user.found[*id]].name)).count() == 0 {
                return self.edits.removed.extend(going.iter().map(|id| self.user.found[*id]));
            }
        }
    }
}
