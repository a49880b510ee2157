//! The schema that one kind of caller sees: what it may select, and what introspection shows it.

use std::sync::{Arc, OnceLock};

use apollo_compiler::ast::{DirectiveList, OperationType};
use apollo_compiler::collections::HashMap;
use apollo_compiler::diagnostic::ToCliReport;
use apollo_compiler::schema::{ExtendedType, Implementers};
use apollo_compiler::validation::Valid;
use apollo_compiler::{Name, Schema};

use super::Subgraph;
use super::directives::is_private;
use super::hiding::{Hidden, Required};
use super::parse;
use super::sdl::{Element, Sdl, TypeDef};
use crate::diagnostic::Diagnostic;

/// The directives that execution and introspection act on.
const SHOWN_DIRECTIVES: [&str; 3] = ["deprecated", "oneOf", "specifiedBy"];

pub(crate) struct View {
    pub schema: Valid<Schema>,
    /// The values that enums have and this view does not.
    pub hidden_values: HashMap<Name, Arc<[Name]>>,
    /// What the router's introspection is made from. Other views show all that they have.
    subgraph: Option<Arc<Subgraph>>,
    /// Built on first use: a router never asks for it.
    introspection: OnceLock<Option<Introspection>>,
}

pub(crate) struct Introspection {
    pub schema: Valid<Schema>,
    pub implementers: HashMap<Name, Implementers>,
}

impl View {
    pub fn for_router(subgraph: &Arc<Subgraph>) -> Result<Self, Diagnostic> {
        let mut sdl = subgraph.sdl.clone();
        subgraph.federation.add_subgraph_fields(&mut sdl);
        Ok(Self {
            schema: validated(sdl)?,
            hidden_values: HashMap::default(),
            subgraph: Some(subgraph.clone()),
            introspection: OnceLock::new(),
        })
    }

    /// A plain GraphQL schema, without what only a router can resolve or guard, and without what is `left_out`.
    pub fn for_direct_callers(
        subgraph: &Subgraph,
        left_out: Option<&Hidden>,
        has_auth: bool,
    ) -> Result<Self, Diagnostic> {
        let whole = &subgraph.sdl;
        let mut hidden = hidden_from_direct_callers(subgraph, has_auth);
        if let Some(left_out) = left_out {
            hidden.add_all(left_out);
        }
        hidden.spread(&whole.types, Required::HidesItsOwner, |name| is_query(whole, name));
        hidden.add_unreachable(&whole.types, whole.roots.values());
        let mut hidden_values = HashMap::default();
        for ty in whole.types.values() {
            let values = ty.values.iter().map(|value| &value.value);
            let values: Arc<[Name]> = values.filter(|value| hidden.has_member(&ty.name, value)).cloned().collect();
            if !values.is_empty() {
                hidden_values.insert(ty.name.clone(), values);
            }
        }
        let mut sdl = hidden.removed_from(whole);
        sdl.directive_definitions.clear();
        let schema = validated(sdl).map_err(|error| {
            error
                .context("what is left for direct callers is no valid schema")
                .help("hide this part too, or turn off `direct_access`")
        })?;
        Ok(Self { schema, hidden_values, subgraph: None, introspection: OnceLock::new() })
    }

    /// Introspection shows private names to no one: without a secret, any caller counts as the router.
    pub fn introspection(&self) -> Option<&Introspection> {
        let build = || {
            let schema = match &self.subgraph {
                None => self.schema.clone(),
                Some(subgraph) => {
                    let mut sdl = subgraph.sdl.clone();
                    subgraph.federation.add_subgraph_fields(&mut sdl);
                    let mut hidden = Hidden::marked(&sdl, is_private);
                    hidden.spread(&sdl.types, Required::HidesItsOwner, |name| is_query(&sdl, name));
                    validated(hidden.removed_from(&sdl)).ok()?
                }
            };
            Some(Introspection { implementers: schema.implementers_map(), schema })
        };
        self.introspection.get_or_init(build).as_ref()
    }
}

fn is_query(sdl: &Sdl, name: &Name) -> bool {
    sdl.roots.get(&OperationType::Query) == Some(name)
}

fn hidden_from_direct_callers(Subgraph { sdl, federation, .. }: &Subgraph, has_auth: bool) -> Hidden {
    let has = |directives: &DirectiveList, names: &[&str]| {
        names.iter().any(|name| directives.has(federation.link.name(name)))
    };
    // A rule that is not enforced here is enforced only for callers who pass the router.
    let unenforced: &[&str] = if has_auth { &["policy"] } else { &["policy", "authenticated", "requiresScopes"] };
    let mut hidden = Hidden::marked(sdl, |directives| {
        is_private(directives)
            || has(directives, &["inaccessible", "external", "requires"])
            || has(directives, unenforced)
    });
    for ty in sdl.types.values() {
        for field in &ty.fields {
            let needs_context = field.arguments.iter().any(|argument| has(&argument.directives, &["fromContext"]));
            if needs_context || sdl.guarding(ty, field).any(|directives| has(directives, unenforced)) {
                hidden.add(Element::Member(ty.name.clone(), field.name.clone()));
            }
        }
    }
    hidden
}

fn validated(mut sdl: Sdl) -> Result<Valid<Schema>, Diagnostic> {
    sdl.visit_directives(&mut |directives| {
        directives.retain(|directive| SHOWN_DIRECTIVES.contains(&directive.name.as_str()))
    });
    let query = sdl.roots.entry(OperationType::Query).or_insert(OperationType::Query.default_type_name()).clone();
    // A caller may be left with mutations alone. GraphQL demands a query field, so one stands in while it validates.
    let lacks_queries = sdl.types.get(&query).is_none_or(|ty| ty.fields.is_empty());
    if lacks_queries {
        let stand_in = parse::built_in(&format!("type {query} {{ standIn: Int }}"));
        sdl.types
            .extend(stand_in.definitions.iter().filter_map(TypeDef::from_definition).map(|ty| (query.clone(), ty)));
    }
    let schema = sdl.to_document().to_schema_validate().map_err(|failed| {
        let first = failed.errors.iter().next();
        let place = first.as_ref().and_then(|found| sdl.place(found.error.location()));
        Diagnostic::error(first.map(|found| found.error.to_string()).unwrap_or_default()).at(place)
    })?;
    if !lacks_queries {
        return Ok(schema);
    }
    let mut schema = schema.into_inner();
    if let Some(ExtendedType::Object(query)) = schema.types.get_mut(&query) {
        query.make_mut().fields.clear();
    }
    Ok(Valid::assume_valid(schema))
}
