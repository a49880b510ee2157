//! Works out the folders that imports are relative to, so that the usual layouts need no flags.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use crate::files;

/// Folders in which projects keep other people's protos, relative to the folder of their own.
const VENDOR_FOLDERS: [&str; 5] = ["third_party", "third_party/googleapis", "vendor", "googleapis", "include"];

/// The import roots for `protos`, in the order to search them. All paths are absolute.
///
/// After the roots that the user gave come those that the files' own `import` and `package` lines
/// reveal, and last the folders that the user named.
pub(super) fn roots(protos: &[PathBuf], named: &[PathBuf], given: &[PathBuf]) -> Vec<PathBuf> {
    let mut imports = BTreeSet::new();
    let mut by_package = Vec::new();
    for proto in protos {
        let text = files::read_text(proto).unwrap_or_default();
        let folder = proto.parent().unwrap_or(proto);
        imports.extend(statements(&text, "import").map(|import| (import.to_owned(), folder)));
        by_package.extend(statements(&text, "package").find_map(|package| strip(folder, &package.replace('.', "/"))));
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

/// The name under which each of `protos` is compiled. It is the name that other files import it by,
/// or else the compiler would meet its types twice.
pub(super) fn names(protos: &[PathBuf], roots: &[PathBuf]) -> Vec<String> {
    let texts: Vec<_> = protos.iter().map(|proto| files::read_text(proto).unwrap_or_default()).collect();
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
fn statements<'a>(text: &'a str, keyword: &'a str) -> impl Iterator<Item = &'a str> {
    text.lines().flat_map(|line| line.split("//").next().unwrap_or_default().split(';')).filter_map(move |statement| {
        let rest = statement.trim().strip_prefix(keyword).filter(|rest| rest.starts_with([' ', '\t', '"']))?;
        Some(rest.split(['"', '\'']).nth(1).unwrap_or(rest.trim()))
    })
}
