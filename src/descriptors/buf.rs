//! Reads where a buf workspace or module has its roots, and what it excludes.

use std::path::{Path, PathBuf};

use crate::config::yaml::{self, Content, Node};
use crate::files;

const FILES: [&str; 2] = ["buf.work.yaml", "buf.yaml"];

#[derive(Default)]
pub(super) struct Workspace {
    /// The outermost folder with one of buf's files.
    pub folder: Option<PathBuf>,
    pub roots: Vec<PathBuf>,
    pub excludes: Vec<PathBuf>,
}

/// The texts at a path of keys, through any lists on the way.
fn texts<'a>(node: &'a Node, keys: &[&str]) -> Vec<&'a str> {
    match (&node.content, keys) {
        (Content::Text(text), []) => vec![text],
        (Content::List(items), _) => items.iter().flat_map(|item| texts(item, keys)).collect(),
        (Content::Table(entries), [first, rest @ ..]) => entries
            .iter()
            .filter(|(key, _)| texts(key, &[]) == [*first])
            .flat_map(|(_, value)| texts(value, rest))
            .collect(),
        _ => Vec::new(),
    }
}

impl Workspace {
    /// From buf's files in the folders above `protos`. One that cannot be read is buf's to complain of.
    pub fn around(protos: &[PathBuf]) -> Self {
        let folders: std::collections::BTreeSet<&Path> =
            protos.iter().flat_map(|proto| proto.ancestors().skip(1)).collect();
        let mut workspace = Self::default();
        for (folder, path) in folders.iter().flat_map(|folder| FILES.map(|name| (*folder, folder.join(name)))) {
            let Ok(file) = files::read_text(&path).and_then(|text| yaml::parse(&path, &text)) else { continue };
            let paths = |all: &[&[&str]]| -> Vec<PathBuf> {
                let named = all.iter().flat_map(|keys| texts(&file, keys));
                named.filter_map(|name| folder.join(name).canonicalize().ok()).collect()
            };
            let roots = paths(&[&["directories"], &["modules", "path"], &["build", "roots"]]);
            workspace.roots.extend(if roots.is_empty() { vec![folder.to_owned()] } else { roots });
            workspace.excludes.extend(paths(&[&["modules", "excludes"], &["build", "excludes"]]));
            workspace.folder.get_or_insert_with(|| folder.to_owned());
        }
        workspace
    }
}
