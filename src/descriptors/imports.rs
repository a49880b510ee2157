//! Works out the folders that imports are relative to, so that the usual layouts need no flags.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::{Path, PathBuf};

use super::buf::Workspace;
use crate::files::{self, real};

/// Folders in which projects keep other people's protos, relative to the folder of their own.
const VENDOR_FOLDERS: [&str; 5] = ["third_party", "third_party/googleapis", "vendor", "googleapis", "include"];
/// What lies in such a folder is not part of the API around it.
const FOREIGN_FOLDERS: [&str; 4] = ["third_party", "vendor", "node_modules", "testdata"];

/// Which file each import means, and what each file is called.
pub(super) struct Layout {
    /// In the order to search them.
    pub roots: Vec<PathBuf>,
    pub workspace: Workspace,
    /// The files and folders that the user named, and the protos in them.
    named: Vec<PathBuf>,
    protos: Vec<PathBuf>,
    /// By the file's real path. A file has one name, or the compiler would meet its types twice.
    names: HashMap<PathBuf, String>,
    taken: HashSet<String>,
}

impl Layout {
    pub fn new(protos: &[PathBuf], named: &[PathBuf], given: &[PathBuf]) -> Self {
        let texts: Vec<_> = protos
            .iter()
            .map(|proto| files::read_with_comments(proto, files::Comments::Protobuf).unwrap_or_default())
            .collect();
        let (workspace, guessed) = (Workspace::around(protos), roots(protos, &texts, named, given));
        let names = names(protos, &texts, &guessed);
        Self {
            roots: [given, &workspace.roots, &guessed].concat(),
            workspace,
            named: named.to_vec(),
            protos: protos.to_vec(),
            taken: names.iter().cloned().collect(),
            names: protos.iter().map(|proto| real(proto)).zip(names).collect(),
        }
    }

    /// The name that the file has, or would get when it is first met as `import`.
    pub fn name_of(&self, path: &Path, import: &str) -> String {
        let is_free = !import.starts_with('.') && !self.taken.contains(import);
        let new = || if is_free { import.to_owned() } else { real(path).to_string_lossy().into_owned() };
        self.names.get(&real(path)).cloned().unwrap_or_else(new)
    }

    pub fn name_for_good(&mut self, path: &Path, import: &str) -> String {
        let name = self.name_of(path, import);
        self.names.insert(real(path), name.clone());
        self.taken.insert(name.clone());
        name
    }

    /// The file under a root, or else beside the file `from`, as protobuf.js would find it.
    pub fn locate(&self, import: &str, from: Option<&Path>) -> Option<PathBuf> {
        let beside = from.and_then(Path::parent).map(|folder| folder.join(import)).filter(|path| path.is_file());
        if import.starts_with('.') { beside } else { locate(import, &self.roots).or(beside) }
    }

    /// For a tree that lies elsewhere than its imports say, such as a Go module outside its `GOPATH`: the one proto
    /// whose whole path in the tree ends `import`, or else that has most of its last folders.
    pub fn guess(&self, import: &str) -> Option<PathBuf> {
        let shared = |proto: &PathBuf| {
            let count = proto.iter().rev().zip(Path::new(import).iter().rev()).take_while(|(a, b)| a == b).count();
            let is_whole =
                proto.ancestors().nth(count).is_some_and(|above| self.named.iter().any(|named| named == above));
            if count > 1 || (is_whole && import.split('/').next().is_some_and(|host| host.contains('.'))) {
                count
            } else {
                0
            }
        };
        let most = self.protos.iter().map(shared).max().filter(|&most| most > 0)?;
        let mut best = self.protos.iter().filter(|proto| shared(proto) == most);
        best.next().filter(|_| best.next().is_none()).cloned()
    }

    /// Whether a proto was found in a folder of the user's, and is vendored there, a test's or excluded.
    pub fn is_foreign(&self, proto: &Path) -> bool {
        let is_apart = |named: &PathBuf| {
            let is_excluded = |excluded: &PathBuf| proto.starts_with(excluded) && !named.starts_with(excluded);
            proto.strip_prefix(named).ok().is_none_or(|inside| {
                inside.iter().any(|folder| FOREIGN_FOLDERS.iter().any(|name| folder == *name))
                    || self.workspace.excludes.iter().any(is_excluded)
            })
        };
        self.named.iter().all(is_apart)
    }
}

/// The import roots for `protos`, in the order to search them. All paths are absolute.
///
/// After the roots that the user gave come those that the files' own `import` and `package` lines
/// reveal, and last the folders that the user named.
fn roots(protos: &[PathBuf], texts: &[String], named: &[PathBuf], given: &[PathBuf]) -> Vec<PathBuf> {
    let mut imports = BTreeSet::new();
    let mut by_package = Vec::new();
    for (proto, text) in protos.iter().zip(texts) {
        let folder = proto.parent().unwrap_or(proto);
        imports.extend(
            statements(text, "import")
                .filter(|import| !import.starts_with('.'))
                .map(|import| (import.to_owned(), folder)),
        );
        by_package.extend(statements(text, "package").find_map(|package| strip(folder, &package.replace('.', "/"))));
    }
    let mut roots = given.to_vec();
    for (import, folder) in &imports {
        if !import.starts_with("google/protobuf/") && !roots.iter().any(|root| root.join(import).is_file()) {
            let above = folder.ancestors().map(Path::to_owned);
            let among = protos.iter().filter_map(|proto| strip(proto, import));
            let vendored = folder.ancestors().flat_map(|above| VENDOR_FOLDERS.map(|vendor| above.join(vendor)));
            roots.extend(above.chain(among).chain(vendored).find(|root| root.join(import).is_file()));
        }
    }
    let named = named.iter().map(|path| if path.is_dir() { path } else { path.parent().unwrap_or(path) }.to_owned());
    for root in by_package.into_iter().chain(named) {
        if !roots.contains(&root) {
            roots.push(root);
        }
    }
    roots
}

/// The name under which each of `protos` is compiled. It is the name that other files import it by, if any do.
fn names(protos: &[PathBuf], texts: &[String], roots: &[PathBuf]) -> Vec<String> {
    let imported: BTreeSet<_> = texts.iter().flat_map(|text| statements(text, "import")).collect();
    let name = |proto: &PathBuf| {
        let relative =
            roots.iter().filter_map(|root| Some(proto.strip_prefix(root).ok()?.to_string_lossy().into_owned()));
        let unshadowed: Vec<_> = relative.filter(|name| locate(name, roots).as_ref() == Some(proto)).collect();
        let name = unshadowed.iter().find(|name| imported.contains(name.as_str())).or(unshadowed.first());
        name.cloned().unwrap_or_else(|| proto.to_string_lossy().into_owned())
    };
    protos.iter().map(name).collect()
}

pub(super) fn locate(name: &str, roots: &[PathBuf]) -> Option<PathBuf> {
    roots.iter().map(|root| root.join(name)).find(|path| path.is_file())
}

/// `path` without its last components, if they are `suffix`.
fn strip(path: &Path, suffix: &str) -> Option<PathBuf> {
    if !path.ends_with(suffix) {
        return None;
    }
    path.ancestors().nth(Path::new(suffix).components().count()).map(Path::to_owned)
}

/// The last word of each `keyword ...;` statement. A guess is enough here: the compiler has the last say.
pub(super) fn statements<'a>(text: &'a str, keyword: &'a str) -> impl Iterator<Item = &'a str> {
    text.lines().flat_map(|line| line.split("//").next().unwrap_or_default().split(';')).filter_map(move |statement| {
        let rest = statement.trim().strip_prefix(keyword).filter(|rest| rest.starts_with([' ', '\t', '"']))?;
        Some(rest.split(['"', '\'']).nth(1).unwrap_or(rest.trim()))
    })
}
