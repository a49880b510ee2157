//! Finds each generated element in the user's files, whatever it is called and wherever it stands now.

use std::collections::{HashMap, HashSet};

use super::lock::{Entries, Entry};
use super::tree::{Tree, folded};
use crate::codegen::settings::{Pins, ROOTS, TYPES, split_id};

/// What must agree, from the surest to the least sure.
#[derive(Clone, Copy, PartialEq)]
enum Evidence {
    NameAndBinding,
    Binding,
    /// For a type: that a field which has been found is of it.
    Use,
    Name,
}

pub(super) struct Located<'a> {
    pub tree: &'a Tree,
    /// By id.
    pub found: HashMap<String, usize>,
    claimed: HashSet<usize>,
    /// Each type's definition and extensions, by its name.
    types: HashMap<&'a str, Vec<usize>>,
}

/// The id of what holds an element.
pub(super) fn parent_id<'a>(id: &'a str, entry: &'a Entry) -> &'a str {
    match split_id(id) {
        Some((parent, _)) => parent,
        None if ROOTS.contains(&&*entry.kind) => &entry.kind,
        None => TYPES,
    }
}

impl<'a> Located<'a> {
    /// Unless `trusts_names`, the entries' names of types are only what a new run would choose.
    pub fn new(tree: &'a Tree, entries: &Entries, trusts_names: bool) -> Self {
        let mut located = Self { tree, found: HashMap::new(), claimed: HashSet::new(), types: HashMap::new() };
        for (index, element) in tree.elements.iter().enumerate().filter(|(_, element)| element.parent.is_none()) {
            located.types.entry(&element.name).or_default().push(index);
        }
        let order = [Evidence::NameAndBinding, Evidence::Binding, Evidence::Use, Evidence::Name];
        while order.into_iter().any(|evidence| located.sweep(entries, evidence, trusts_names)) {}
        located
    }

    /// Gives whether it has found anything.
    fn sweep(&mut self, entries: &Entries, evidence: Evidence, trusts_names: bool) -> bool {
        let before = self.found.len();
        for (id, entry) in entries {
            let (id, index) = match (self.found.get(id), parent_id(id, entry)) {
                (Some(&user), _) if evidence == Evidence::Use && !self.found.contains_key(&entry.type_id) => {
                    let name = self.tree.elements[user].ty.as_ref().map(|ty| ty.inner_named_type().as_str());
                    (
                        &entry.type_id,
                        name.zip(entries.get(&entry.type_id)).and_then(|(name, ty)| self.definition(name, ty)),
                    )
                }
                (Some(_), _) => continue,
                (None, TYPES) => (id, self.find_type(entry, evidence, trusts_names)),
                (None, parent) => (id, self.find_member(id, entry, parent, evidence)),
            };
            if let Some(index) = index {
                self.found.insert(id.clone(), index);
                self.claimed.insert(index);
            }
        }
        self.found.len() > before
    }

    fn definition(&self, name: &str, entry: &Entry) -> Option<usize> {
        let fits = |&index: &usize| {
            let element = &self.tree.elements[index];
            element.keyword == entry.kind
                && !element.is_extension
                && !self.claimed.contains(&index)
                && !self.tree.is_root(index)
        };
        self.types.get(name)?.iter().copied().find(fits)
    }

    fn find_type(&self, entry: &Entry, evidence: Evidence, trusts_names: bool) -> Option<usize> {
        match evidence {
            Evidence::NameAndBinding if trusts_names => self.definition(&entry.name, entry),
            Evidence::Name => self.definition(&entry.name, entry),
            Evidence::Binding if entry.binding.contains('/') => {
                let loaded = self
                    .tree
                    .elements
                    .iter()
                    .filter(|element| element.parent.is_none() && element.methods.contains(&entry.binding));
                loaded.filter_map(|element| self.definition(&element.name, entry)).next()
            }
            _ => None,
        }
    }

    fn find_member(&self, id: &str, entry: &Entry, parent: &str, evidence: Evidence) -> Option<usize> {
        let candidates = match evidence {
            // A root field may have moved to another root, or into a namespace.
            Evidence::Use if ROOTS.contains(&parent) => {
                self.types.keys().flat_map(|name| self.members_of(name)).collect()
            }
            Evidence::Use => return None,
            _ if ROOTS.contains(&parent) => ROOTS.iter().flat_map(|root| self.members_of(root)).collect(),
            _ => self.children(parent),
        };
        let proto_name = split_id(id).map(|(_, own)| folded(own));
        let fits = |&index: &usize| {
            let element = &self.tree.elements[index];
            let is_bound_so = element.binding == entry.binding || Some(&element.binding) == proto_name.as_ref();
            // A list on its parent calls the same method as the root field does.
            let is_in_place = evidence != Evidence::Use || !self.tree.head_text(index).contains("$this");
            !self.claimed.contains(&index)
                && match evidence {
                    Evidence::NameAndBinding => element.name == entry.name && is_bound_so,
                    Evidence::Binding | Evidence::Use => is_bound_so && is_in_place,
                    Evidence::Name => element.name == entry.name,
                }
        };
        Vec::into_iter(candidates).filter(fits).min()
    }

    fn members_of(&self, type_name: &str) -> impl Iterator<Item = usize> {
        self.types.get(type_name).into_iter().flatten().flat_map(|&ty| self.tree.elements[ty].children.iter().copied())
    }

    /// What the user has in the element `id`, and in its extensions.
    pub fn children(&self, id: &str) -> Vec<usize> {
        match self.found.get(id).map(|&index| &self.tree.elements[index]) {
            _ if ROOTS.contains(&id) => self.members_of(id).collect(),
            Some(ty) if ty.parent.is_none() => self.members_of(&ty.name).collect(),
            Some(field) => field.children.clone(),
            None => Vec::new(),
        }
    }

    /// Whether the user wrote it.
    pub fn is_own(&self, index: usize) -> bool {
        !self.claimed.contains(&index)
    }

    /// Makes the generator write as the user's files do: with their names, and with none that they have taken.
    pub fn pins(&self, entries: &Entries) -> Pins {
        let mut pins = Pins::default();
        let name = |index: usize| self.tree.elements[index].name.clone();
        for id in self.found.keys().map(String::as_str).chain(ROOTS) {
            pins.taken.insert(id.to_owned(), self.children(id).into_iter().map(name).collect());
        }
        let is_defined = |all: &[usize]| all.iter().any(|&index| !self.tree.elements[index].is_extension);
        pins.taken.insert(
            TYPES.to_owned(),
            self.types.values().filter(|all| is_defined(all)).map(|all| name(all[0])).collect(),
        );
        let in_use = pins.taken.clone();
        for (id, entry) in entries {
            let (parent, found) = (parent_id(id, entry), self.found.get(id));
            let is_free = in_use.get(parent).is_none_or(|names| !names.contains(&entry.name));
            // Nothing refers to a root field by its name.
            let chosen = match found {
                _ if ROOTS.contains(&parent) => Some(entry.name.clone()),
                Some(&index) => Some(name(index)),
                None => is_free.then(|| entry.name.clone()),
            };
            pins.names.extend(chosen.map(|chosen| (id.clone(), chosen)));
            pins.taken.entry(parent.to_owned()).or_default().insert(entry.name.clone());
            let parts = found.filter(|_| parent == TYPES).and_then(|&index| self.types.get(&*name(index)));
            if parts.into_iter().flatten().any(|&index| self.tree.elements[index].is_cached) {
                pins.cached.insert(id.clone());
            }
        }
        pins
    }
}
