//! Compiles a tree of `.proto` files: protox parses each, and prost-reflect links them.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use miette::Diagnostic as _;
use prost_reflect::{DescriptorPool, FileDescriptor};
use prost_types::FileDescriptorProto;
use protox::file::File;

use super::gaps::{self, Gaps};
use super::imports::{Layout, statements};
use super::{Descriptors, external, standard};
use crate::diagnostic::{Diagnostic, Place, Report};
use crate::files;

/// Why a file is not in the pool.
#[derive(Clone)]
enum Stop {
    Mistake(Diagnostic),
    /// This file uses editions, which protox cannot parse.
    Editions(PathBuf),
}

impl From<Diagnostic> for Stop {
    fn from(diagnostic: Diagnostic) -> Self {
        Self::Mistake(diagnostic)
    }
}

struct Compiler {
    layout: Layout,
    pool: DescriptorPool,
    gaps: Gaps,
    /// The built-in files in the pool that hold only a part of the real ones.
    stand_ins: HashSet<String>,
    /// A file whose imports are being loaded is here too, which is how a circle is found.
    stopped: HashMap<String, Stop>,
    sees_whole_package: bool,
}

pub(super) fn compile(paths: &[PathBuf], import_paths: &[PathBuf], report: &mut Report) -> Option<Descriptors> {
    let named = absolute(paths);
    let mut protos = Vec::new();
    for path in &named {
        let found = report.keep(files::find(path, &["proto"]))?;
        if found.is_empty() {
            report.push(Diagnostic::error("there is no .proto file here").at(Place::file(shown(path))));
            return None;
        }
        protos.extend(found);
    }
    let layout = Layout::new(&protos, &named, &absolute(import_paths));
    let names: Vec<_> = protos.iter().map(|proto| layout.name_of(proto, "")).collect();
    // What is not the tree's own comes last, and is passed over if it does not compile.
    let (foreign, own): (Vec<_>, Vec<_>) = protos.iter().zip(&names).partition(|(proto, _)| layout.is_foreign(proto));
    let foreign_names = foreign.iter().map(|(_, name)| (*name).clone()).collect();

    let mut compiler = Compiler {
        layout,
        pool: DescriptorPool::new(),
        gaps: Gaps::default(),
        stand_ins: HashSet::new(),
        stopped: HashMap::new(),
        sees_whole_package: false,
    };
    let errors_before = report.error_count();
    // protobuf.js lets a file use a type of its package without importing it, so each that fails gets a second try.
    own.iter().for_each(|(proto, name)| _ = compiler.load(name, Some(proto)));
    (compiler.stopped, compiler.sees_whole_package) = (HashMap::new(), true);
    for (index, (proto, name)) in own.iter().chain(&foreign).enumerate() {
        compiler.sees_whole_package &= index < own.len();
        match compiler.load(name, Some(proto)) {
            Err(Stop::Mistake(mistake)) if index < own.len() => report.push(mistake),
            Err(Stop::Editions(path)) => {
                let set = external::compile(&names, &compiler.layout.roots)
                    .and_then(|set| Descriptors::decode(&set).map_err(Diagnostic::error));
                let set = report.keep(set.map_err(|error| error.at(Place::file(shown(&path)))))?;
                return Some(Descriptors { files: names, foreign: foreign_names, ..set });
            }
            _ => {}
        }
    }
    if report.error_count() > errors_before {
        return None;
    }
    let Compiler { layout, pool, gaps, .. } = compiler;
    let by_buf = layout.workspace.folder.filter(|_| gaps.cost_methods()).and_then(|folder| external::build(&folder));
    if let Some(set) = by_buf.and_then(|set| Descriptors::decode(&set).ok()) {
        let is_named = |file: &String| protos.iter().any(|proto| proto.ends_with(file));
        return Some(Descriptors { files: set.files.iter().filter(|file| is_named(file)).cloned().collect(), ..set });
    }
    report.extend(gaps.warning());
    Some(Descriptors { pool, files: names, foreign: foreign_names })
}

impl Compiler {
    /// Puts the file `name` in the pool, after its imports. Without a `path`, it is a built-in one.
    fn load(&mut self, name: &str, path: Option<&Path>) -> Result<(), Stop> {
        if self.pool.get_file_by_name(name).is_some() {
            return Ok(());
        }
        if let Some(stop) = self.stopped.get(name) {
            return Err(stop.clone());
        }
        let place = Place::file(path.map_or(Path::new(name), shown));
        self.stopped.insert(name.to_owned(), Diagnostic::error("this file's imports lead back to it").at(place).into());
        self.read_and_link(name, path).inspect_err(|stop| _ = self.stopped.insert(name.to_owned(), stop.clone()))
    }

    fn read_and_link(&mut self, name: &str, path: Option<&Path>) -> Result<(), Stop> {
        let (mut file, text) = match (standard::well_known(name), path) {
            (Some(file), _) => (file, String::new()),
            (None, Some(path)) => parse(name, shown(path))?,
            (None, None) => {
                self.stand_ins.extend(standard::is_stand_in(name).then(|| name.to_owned()));
                (standard::open(name).unwrap_or_default(), String::new())
            }
        };
        let mut lacks_imports = self.load_imports(&mut file, path)?;
        if self.sees_whole_package {
            let is_new = |other: &FileDescriptor| {
                other.package_name() == file.package() && !file.dependency.iter().any(|name| name == other.name())
            };
            let others: Vec<_> = self.pool.files().filter(is_new).map(|other| other.name().to_owned()).collect();
            file.dependency.extend(others);
        }
        for import in gaps::files_of_options(&mut file) {
            lacks_imports |= self.add_import(&mut file, import)?;
        }
        if lacks_imports && gaps::mend_options(&mut file, &self.pool, &self.stand_ins) {
            self.add_import(&mut file, standard::VALIDATE)?;
        }
        self.gaps.mend_types(&mut file, &self.pool, lacks_imports);
        let linked = self.pool.add_file_descriptor_proto(file);
        let path = path.map_or(Path::new(name), shown);
        linked.map_err(|error| explain(&error.with_source_code(&text).into(), path, &text).into())
    }

    /// Gives each import the name that its file has in the pool. Gives whether any is missing, or only a stand-in.
    fn load_imports(&mut self, file: &mut FileDescriptorProto, path: Option<&Path>) -> Result<bool, Stop> {
        let (public, weak) = (std::mem::take(&mut file.public_dependency), std::mem::take(&mut file.weak_dependency));
        let mut lacks_any = false;
        for (index, import) in (0..).zip(std::mem::take(&mut file.dependency)) {
            match self.import(&import, path)? {
                Some(name) if file.dependency.contains(&name) => {}
                Some(name) => {
                    let position = file.dependency.len() as i32;
                    file.public_dependency.extend(public.contains(&index).then_some(position));
                    file.weak_dependency.extend(weak.contains(&index).then_some(position));
                    lacks_any |= self.stand_ins.contains(&name);
                    file.dependency.push(name);
                }
                None => {
                    self.gaps.imports.insert(import);
                    lacks_any = true;
                }
            }
        }
        Ok(lacks_any)
    }

    /// Gives whether the file could not see `import` before.
    fn add_import(&mut self, file: &mut FileDescriptorProto, import: &str) -> Result<bool, Stop> {
        let is_it = |name: &str| standard::name_in(name) == Some(import);
        let imported = file.dependency.iter().filter_map(|name| self.pool.get_file_by_name(name));
        let mut seen = imported.flat_map(|file| file.public_dependencies().chain([file.clone()]).collect::<Vec<_>>());
        if is_it(file.name()) || seen.any(|file| is_it(file.name())) {
            return Ok(false);
        }
        file.dependency.extend(self.import(import, None)?);
        Ok(true)
    }

    /// Loads what an `import` line of the file `from` means, and gives its name in the pool.
    fn import(&mut self, import: &str, from: Option<&Path>) -> Result<Option<String>, Stop> {
        let built_in = standard::name_in(import);
        let path = match built_in {
            Some(name) if name.starts_with("google/protobuf/") => None,
            Some(name) => self.layout.locate(import, from).or_else(|| self.layout.locate(name, None)),
            None => self.layout.locate(import, from).or_else(|| self.layout.guess(import)),
        };
        let name = match (&path, built_in) {
            (Some(path), _) => self.layout.name_for_good(path, import),
            (None, Some(name)) => name.to_owned(),
            (None, None) => return Ok(None),
        };
        self.load(&name, path.as_deref()).map(|()| Some(name))
    }
}

fn parse(name: &str, path: &Path) -> Result<(FileDescriptorProto, String), Stop> {
    let text = files::read_with_comments(path, files::Comments::Protobuf)?;
    // protox refuses the dots of a relative import. With tildes in their place, every position stays the same.
    let relative: Vec<_> = statements(&text, "import").filter(|import| import.starts_with('.')).collect();
    let masked = |import: &str| import.replace('.', "~");
    let quoted = |import: &str| format!("\"{import}\"");
    let source =
        relative.iter().fold(text.clone(), |text, import| text.replace(&quoted(import), &quoted(&masked(import))));
    match File::from_source(name, &source) {
        Ok(file) => {
            let mut file = file.file_descriptor_proto().clone();
            for import in &mut file.dependency {
                relative.iter().find(|own| masked(own) == *import).inspect(|own| *import = own.to_string());
            }
            Ok((file, text))
        }
        Err(_) if text.lines().any(|line| line.trim_start().starts_with("edition")) => Err(Stop::Editions(path.into())),
        Err(error) => Err(explain(&error, path, &text).into()),
    }
}

fn absolute(paths: &[PathBuf]) -> Vec<PathBuf> {
    paths.iter().map(|path| files::real(path)).collect()
}

/// A path as the user would type it.
fn shown(path: &Path) -> &Path {
    std::env::current_dir().ok().and_then(|here| path.strip_prefix(here).ok()).unwrap_or(path)
}

fn explain(error: &protox::Error, path: &Path, text: &str) -> Diagnostic {
    let label = error.labels().and_then(Iterator::last);
    let bytes = label.map(|label| label.offset()..label.offset() + label.len());
    let lookalike = bytes.as_ref().and_then(|bytes| text.get(bytes.start..)?.chars().next()).and_then(files::lookalike);
    let place = bytes.map_or_else(|| Place::file(path), |bytes| Place::new(path, text, bytes));
    let diagnostic = Diagnostic::error(error.to_string()).at(place);
    match (lookalike, error.help()) {
        (Some(help), _) => diagnostic.help(help),
        (_, Some(help)) => diagnostic.help(help.to_string()),
        _ => diagnostic,
    }
}
