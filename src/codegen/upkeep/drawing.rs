//! The generator's files as a tree, in which each element has its id.

use std::collections::HashMap;
use std::path::Path;

use super::lock::{Entries, Entry};
use super::tree::Tree;
use crate::codegen::Generated;
use crate::codegen::settings::{TYPES, child_id};
use crate::diagnostic::Diagnostic;

pub(super) struct Drawing {
    pub generated: Generated,
    pub tree: Tree,
    /// For each element. That of a root type is its name.
    pub ids: Vec<String>,
    pub by_id: HashMap<String, usize>,
}

impl Drawing {
    pub fn new(generated: Generated) -> Result<Self, Diagnostic> {
        let (tree, mut ids) = (Tree::parse(&generated.files, Path::new(""))?, Vec::<String>::new());
        for element in &tree.elements {
            let parent = element.parent.map_or(TYPES, |parent| &ids[parent]);
            let fixed =
                || if element.parent.is_some() { child_id(parent, &element.name) } else { element.name.clone() };
            ids.push(generated.ids.get(&(parent.to_owned(), element.name.clone())).cloned().unwrap_or_else(fixed));
        }
        let by_id = ids.iter().cloned().zip(0..).collect();
        Ok(Self { generated, tree, ids, by_id })
    }

    /// The id of an element's type, unless that needs no definition.
    pub fn type_id(&self, index: usize) -> Option<&String> {
        let name = self.tree.elements[index].ty.as_ref()?.inner_named_type();
        self.generated.ids.get(&(TYPES.to_owned(), name.to_string()))
    }

    pub fn entries(&self) -> Entries {
        let all = self.tree.elements.iter().enumerate().filter(|&(index, _)| !self.tree.is_root(index));
        let entries = all.map(|(index, element)| {
            let root = element.parent.filter(|&parent| self.tree.is_root(parent)).map(|root| &*self.ids[root]);
            let entry = Entry {
                name: element.name.clone(),
                kind: root.unwrap_or(element.keyword).to_owned(),
                binding: element.binding.clone(),
                type_id: self.type_id(index).cloned().unwrap_or_default(),
                generated: self.tree.head_digest(index),
                written: self.tree.head_digest(index),
            };
            (self.ids[index].clone(), entry)
        });
        entries.collect()
    }
}
