//! Generates bound SDL from descriptors.
//!
//! The generator runs twice. The first run finds out which names are wanted, so that the second can
//! give each thing a name that does not depend on the order in which things are met.
//! [`upkeep`] then brings a folder up to date with the result.

mod connections;
mod effects;
mod entities;
mod invalidation;
mod links;
mod lookups;
mod messages;
mod methods;
mod naming;
mod options;
mod output;
mod print;
mod replies;
mod roots;
mod scalars;
mod secrets;
mod settings;
mod summary;
mod types;
pub(crate) mod upkeep;
mod words;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::PathBuf;

use crate::descriptors::Descriptors;
use crate::diagnostic::Diagnostic;
use messages::Messages;
use naming::Namer;
use options::Comments;
use secrets::Secrets;
use settings::Pins;
pub(crate) use settings::{Settings, Style};
use summary::Summary;
use types::Types;

pub(crate) struct Generated {
    /// Each file's path under the output folder, and its text.
    pub files: BTreeMap<PathBuf, String>,
    /// What was inferred and what was skipped, with reasons.
    pub notes: Vec<String>,
    pub summary: Summary,
    /// The id of each thing that has a name, by the id of its parent and that name.
    ids: HashMap<(String, String), String>,
    lookups: BTreeSet<String>,
}

pub(crate) fn generate(descriptors: &Descriptors, settings: &Settings) -> Result<Generated, Diagnostic> {
    generate_with(descriptors, settings, Pins::default())
}

fn generate_with(descriptors: &Descriptors, settings: &Settings, pins: Pins) -> Result<Generated, Diagnostic> {
    let (style, mut notes) = (settings.style, Vec::new());
    let methods = methods::select(descriptors, settings, &mut notes)?;
    let entities = entities::infer(&methods, &pins.lookups, &mut notes)?;
    let children = if style.is_idiomatic() { links::children(&methods, &entities) } else { BTreeMap::new() };
    let mut own_packages: Vec<_> =
        methods.iter().map(|method| method.descriptor.parent_service().package_name().to_owned()).collect();
    own_packages.dedup();
    let run = |namer, comments| {
        let types = Types::new(style, own_packages.clone(), namer, comments, Secrets::new(&methods));
        let mut messages = Messages { entities: &entities, types, notes: Vec::new(), summary: Summary::default() };
        roots::write(&mut messages, &methods);
        while let Some((message, direction)) = messages.types.unwritten.pop_front() {
            let children = children.get(message.full_name()).map_or(&[][..], Vec::as_slice);
            messages
                .message(&message, direction, |messages, members| links::fields(messages, &message, members, children));
        }
        messages
    };
    let first = run(Namer::new(pins, settings.prefix.as_deref()), Comments::new(style)).types;
    let Messages { types, notes: later, mut summary, .. } = run(first.namer.settled(), first.comments);
    notes.extend(later);
    if types.definitions.is_empty() {
        let help = if notes.is_empty() { "name the protos that define a service".to_owned() } else { notes.join("; ") };
        return Err(Diagnostic::error("there is no method to generate a schema from").help(help));
    }
    notes.extend(types.secrets.found.iter().map(|field| match style {
        Style::Idiomatic => format!("left out {field}: it looks like a secret"),
        Style::Plain => format!("warning: {field} looks like a secret, and is published"),
    }));
    summary.secrets = types.secrets.found.into_iter().collect();
    (summary.entities, summary.skipped) =
        (entities.len(), notes.iter().filter(|note| note.starts_with("skipped")).count());
    let files = types.definitions.into_iter().map(|((folder, file), definitions)| {
        let body = definitions.into_values().collect::<Vec<_>>().join("\n");
        (PathBuf::from(folder).join(format!("{file}.graphql")), output::with_header(&body, style))
    });
    let lookups = entities.values().flat_map(|entity| &entity.lookups).map(|lookup| lookup.method.clone()).collect();
    Ok(Generated { files: files.collect(), notes, summary, ids: types.namer.ids, lookups })
}
