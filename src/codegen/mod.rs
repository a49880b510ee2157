//! Generates bound SDL from descriptors.
//!
//! The generator runs twice. The first run finds out which names are wanted, so that the second can
//! give each thing a name that does not depend on the order in which things are met.

mod entities;
mod messages;
mod methods;
mod naming;
mod options;
mod output;
mod print;
mod roots;
mod types;

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::path::PathBuf;

use prost_reflect::MessageDescriptor;

use crate::descriptors::Descriptors;
use crate::diagnostic::Diagnostic;
use entities::Entity;
pub(crate) use methods::Filter;
use methods::Method;
use naming::Namer;
use options::Comments;
pub(crate) use output::{Mode, write};
use types::Direction;

pub(crate) struct Generated {
    /// Each file's path under the output folder, and its text.
    pub files: BTreeMap<PathBuf, String>,
    /// What was inferred and what was skipped, with reasons.
    pub notes: Vec<String>,
}

struct Generator<'a> {
    entities: &'a BTreeMap<String, Entity>,
    /// The packages of the services.
    own_packages: Vec<String>,
    namer: Namer,
    comments: Comments,
    unwritten: VecDeque<(MessageDescriptor, Direction)>,
    expressible: HashMap<(String, Direction), bool>,
    /// By folder and file, and then by name.
    definitions: BTreeMap<(String, &'static str), BTreeMap<String, String>>,
    notes: Vec<String>,
}

pub(crate) fn generate(descriptors: &Descriptors, filter: &Filter) -> Result<Generated, Diagnostic> {
    let mut notes = Vec::new();
    let methods = methods::select(descriptors, filter, &mut notes)?;
    let entities = entities::infer(&methods, &mut notes)?;
    let first = Generator::run(&methods, &entities, Namer::default(), Comments::default());
    let second = Generator::run(&methods, &entities, first.namer.settled(), first.comments);
    notes.extend(second.notes);
    if second.definitions.is_empty() {
        let error = Diagnostic::error("there is no method to generate a schema from");
        return Err(error.help(if notes.is_empty() {
            "name the protos that define a service".to_owned()
        } else {
            notes.join("; ")
        }));
    }
    let files = second.definitions.into_iter().map(|((folder, file), definitions)| {
        let body = definitions.into_values().collect::<Vec<_>>().join("\n");
        (PathBuf::from(folder).join(format!("{file}.graphql")), output::with_header(&body))
    });
    Ok(Generated { files: files.collect(), notes })
}

impl<'a> Generator<'a> {
    fn run(methods: &[Method], entities: &'a BTreeMap<String, Entity>, namer: Namer, comments: Comments) -> Self {
        let mut generator = Self {
            entities,
            own_packages: methods
                .iter()
                .map(|method| method.descriptor.parent_service().package_name().to_owned())
                .collect(),
            namer,
            comments,
            unwritten: VecDeque::new(),
            expressible: HashMap::new(),
            definitions: BTreeMap::new(),
            notes: Vec::new(),
        };
        generator.own_packages.dedup();
        generator.roots(methods);
        while let Some((message, direction)) = generator.unwritten.pop_front() {
            generator.message(&message, direction);
        }
        generator
    }

    fn define(&mut self, package: &str, file: &'static str, name: &str, text: String) {
        let folder = if package.is_empty() { "default" } else { package };
        self.definitions.entry((folder.to_owned(), file)).or_default().insert(name.to_owned(), text);
    }
}
