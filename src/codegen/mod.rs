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

use std::collections::BTreeMap;
use std::path::PathBuf;

use crate::descriptors::Descriptors;
use crate::diagnostic::Diagnostic;
use entities::Entity;
use messages::Messages;
pub(crate) use methods::Filter;
use methods::Method;
use naming::Namer;
use options::Comments;
pub(crate) use output::{Mode, write};
use types::Types;

pub(crate) struct Generated {
    /// Each file's path under the output folder, and its text.
    pub files: BTreeMap<PathBuf, String>,
    /// What was inferred and what was skipped, with reasons.
    pub notes: Vec<String>,
}

pub(crate) fn generate(descriptors: &Descriptors, filter: &Filter) -> Result<Generated, Diagnostic> {
    let mut notes = Vec::new();
    let methods = methods::select(descriptors, filter, &mut notes)?;
    let entities = entities::infer(&methods, &mut notes)?;
    let first = run(&methods, &entities, Namer::default(), Comments::default()).types;
    let second = run(&methods, &entities, first.namer.settled(), first.comments);
    notes.extend(second.notes);
    if second.types.definitions.is_empty() {
        let error = Diagnostic::error("there is no method to generate a schema from");
        return Err(error.help(if notes.is_empty() {
            "name the protos that define a service".to_owned()
        } else {
            notes.join("; ")
        }));
    }
    let files = second.types.definitions.into_iter().map(|((folder, file), definitions)| {
        let body = definitions.into_values().collect::<Vec<_>>().join("\n");
        (PathBuf::from(folder).join(format!("{file}.graphql")), output::with_header(&body))
    });
    Ok(Generated { files: files.collect(), notes })
}

fn run<'a>(
    methods: &[Method],
    entities: &'a BTreeMap<String, Entity>,
    namer: Namer,
    comments: Comments,
) -> Messages<'a> {
    let mut own_packages: Vec<_> =
        methods.iter().map(|method| method.descriptor.parent_service().package_name().to_owned()).collect();
    own_packages.dedup();
    let mut messages = Messages { entities, types: Types::new(own_packages, namer, comments), notes: Vec::new() };
    roots::write(&mut messages, methods);
    while let Some((message, direction)) = messages.types.unwritten.pop_front() {
        messages.message(&message, direction);
    }
    messages
}
