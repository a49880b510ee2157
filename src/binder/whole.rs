//! Protects messages that are served whole, as `JSON`: private fields are taken out, and other hidden ones reported.

use std::cell::OnceCell;
use std::collections::{BTreeMap, HashMap, HashSet};

use apollo_compiler::ast::FieldDefinition;
use prost_reflect::{FieldDescriptor, MessageDescriptor};

use super::environment::Environment;
use super::names::{Coordinate, wrapped_list};
use super::outline::Outline;
use super::restriction::{Clearance, is_marked};
use super::secrecy::Secrets;
use super::step::Step;
use crate::blueprint::Read;
use crate::diagnostic::Diagnostic;
use crate::schema::{TypeDef, is_sealed};
use crate::wire::{Leaf, Redaction, Trail};

const MOST_LISTED: usize = 3;

/// For each field of each message that feeds an object type, the ways in which the schema shows it.
type Readers<'a> = BTreeMap<String, (MessageDescriptor, Vec<Vec<Coordinate<'a>>>)>;

pub(super) struct WholeMessages<'o, 'a> {
    env: Environment<'a>,
    outline: &'o Outline<'a>,
    secrets: &'o Secrets<'o, 'a>,
    readers: OnceCell<Readers<'a>>,
    /// What a message shows that the schema does not, by its name and the clearance of those who get it.
    unshown: HashMap<(String, Clearance), Vec<String>>,
    pub warnings: Vec<Diagnostic>,
}

impl<'o, 'a> WholeMessages<'o, 'a> {
    pub fn new(env: Environment<'a>, outline: &'o Outline<'a>, secrets: &'o Secrets<'o, 'a>) -> Self {
        Self { env, outline, secrets, readers: OnceCell::new(), unshown: HashMap::new(), warnings: Vec::new() }
    }

    /// `read` gives the value of `field`. It goes along `way`, whose last step is `last`.
    pub fn protect(
        &mut self,
        read: &mut Read,
        ty: &TypeDef,
        field: &FieldDefinition,
        way: &Trail,
        last: Option<&Step>,
    ) {
        if is_sealed(&field.directives) {
            return;
        }
        // The router may see what is only private.
        let trails = if is_marked((ty, field)) { &self.secrets.sealed } else { &self.secrets.private };
        for leaf in read.leaves_mut() {
            let Leaf::Message(message, redaction) = leaf else { continue };
            if message.package_name() != "google.protobuf" || message.name() == "Any" {
                *redaction =
                    Redaction::new(trails, &[way.clone(), steps_into(last.map(|last| &last.field), message)].concat());
                self.check(message, ty, field);
            }
        }
    }

    fn check(&mut self, message: &MessageDescriptor, ty: &TypeDef, field: &FieldDefinition) {
        let (env, clearance) = (self.env, Clearance::of(self.env, ty, Some(field)));
        let readers = self.readers.get_or_init(|| readers(self.outline));
        let unshown = self.unshown.entry((message.full_name().to_owned(), clearance.clone())).or_insert_with(|| {
            let inside = messages_inside(message);
            let holds_any = inside.contains("google.protobuf.Any");
            let is_inside = |owner: &MessageDescriptor| {
                inside.contains(owner.full_name()) || (holds_any && owner.parent_pool() == message.parent_pool())
            };
            let is_harmless = |way: &Vec<Coordinate<'_>>| {
                is_marked(way[0]) || env.federation.is_external(way[0].1) || clearance.covers(env, way)
            };
            let unshown = readers.iter().filter(|(_, (owner, ways))| is_inside(owner) && !ways.iter().any(is_harmless));
            unshown.map(|(name, _)| name.clone()).collect()
        });
        if unshown.is_empty() {
            return;
        }
        let more = if unshown.len() > MOST_LISTED {
            format!(" and {} more", unshown.len() - MOST_LISTED)
        } else {
            String::new()
        };
        let listed = unshown[..unshown.len().min(MOST_LISTED)].join("`, `");
        let message =
            format!("`{}.{}` can show what the schema leaves out or guards: `{listed}`{more}", ty.name, field.name);
        let help =
            "give it an object type or a union; or add those fields to their types as @private, which JSON leaves out";
        self.warnings.push(env.warning(field.name.location(), message).help(help));
    }
}

/// The steps from `field` to the `message` inside it, through a map's entries and messages that only hold a list.
fn steps_into(field: Option<&FieldDescriptor>, message: &MessageDescriptor) -> Trail {
    let (mut steps, mut field) = (Trail::new(), field.cloned());
    while let Some(kind) = field.take().map(|field| field.kind())
        && let Some(held) = kind.as_message()
        && held != message
    {
        field = if held.is_map_entry() { Some(held.map_entry_value_field()) } else { wrapped_list(&kind) };
        steps.extend(field.as_ref().map(|field| field.full_name().into()));
    }
    steps
}

fn readers<'a>(outline: &Outline<'a>) -> Readers<'a> {
    let mut readers = Readers::new();
    for shape in &outline.shapes {
        let showings = shape.showings();
        let on_the_way =
            showings.iter().flat_map(|showing| showing.path).map(|step| step.field.parent_message().clone());
        for message in shape.site.stores().into_iter().map(|store| store.message).chain(on_the_way) {
            for field in message.fields() {
                readers.entry(field.full_name().to_owned()).or_insert_with(|| (message.clone(), Vec::new()));
            }
        }
        for showing in &showings {
            for step in showing.path {
                readers
                    .entry(step.field.full_name().to_owned())
                    .and_modify(|(_, ways)| ways.push(showing.fields.clone()));
            }
        }
    }
    readers
}

/// The full names of `message` and of all that it can hold.
fn messages_inside(message: &MessageDescriptor) -> HashSet<String> {
    let (mut inside, mut waiting) = (HashSet::new(), vec![message.clone()]);
    while let Some(message) = waiting.pop() {
        if inside.insert(message.full_name().to_owned()) {
            waiting.extend(message.fields().filter_map(|field| field.kind().as_message().cloned()));
        }
    }
    inside
}
