//! What keeps some client from reading a GraphQL field.

use std::collections::BTreeSet;

use apollo_compiler::ast::{DirectiveList, FieldDefinition};

use super::environment::Environment;
use super::names::Coordinate;
use crate::schema::{TypeDef, is_private};

const GUARDS: [&str; 3] = ["authenticated", "requiresScopes", "policy"];

/// The rules that whoever gets a field's value, or its error, is known to have passed.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Clearance(BTreeSet<String>);

impl Clearance {
    /// Without a `field`, it is that of any field of `ty`.
    pub fn of(env: Environment<'_>, ty: &TypeDef, field: Option<&FieldDefinition>) -> Self {
        let link = &env.federation.link;
        let guarding: Vec<&DirectiveList> = match field {
            Some(field) => env.sdl.guarding(ty, field).collect(),
            None => vec![&ty.directives],
        };
        let mut rules = BTreeSet::new();
        for directive in guarding.into_iter().flat_map(|directives| directives.iter()) {
            if GUARDS.iter().chain(&["inaccessible"]).any(|name| directive.name == *link.name(name)) {
                rules.insert(directive.to_string());
            }
        }
        for (contract, left_out) in env.contracts {
            if left_out.has_type(&ty.name) || field.is_some_and(|field| left_out.has_member(&ty.name, &field.name)) {
                rules.insert(format!("contract {contract}"));
            }
        }
        Self(rules)
    }

    /// Whether every client with this clearance could select `fields`.
    pub fn covers(&self, env: Environment<'_>, fields: &[Coordinate<'_>]) -> bool {
        fields.iter().all(|&(ty, field)| {
            // What another subgraph owns may be private there.
            !is_marked((ty, field))
                && !env.federation.is_external(field)
                && Self::of(env, ty, Some(field)).0.is_subset(&self.0)
        })
    }
}

/// Whether the field is `@private`, or in a type that is.
pub(super) fn is_marked((ty, field): Coordinate<'_>) -> bool {
    is_private(&ty.directives) || is_private(&field.directives)
}
