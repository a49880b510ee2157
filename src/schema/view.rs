//! The schema that one kind of caller sees: what it may select, and what introspection shows it.

use std::sync::{Arc, OnceLock};

use apollo_compiler::ast::{DirectiveList, OperationType, Type};
use apollo_compiler::collections::HashMap;
use apollo_compiler::diagnostic::ToCliReport;
use apollo_compiler::executable::{self, SelectionSet};
use apollo_compiler::schema::{ExtendedType, Implementers};
use apollo_compiler::validation::Valid;
use apollo_compiler::{Name, Schema};

use super::directives::{is_private, is_sealed};
use super::field_set::FieldSet;
use super::hiding::{Hidden, Required};
use super::outward::Outward;
use super::sdl::{Element, Sdl, TypeDef};
use super::{Subgraph, parse, sealing};
use crate::diagnostic::{Diagnostic, Report};

/// The directives that execution and introspection act on.
const SHOWN_DIRECTIVES: [&str; 3] = ["deprecated", "oneOf", "specifiedBy"];

pub(crate) struct View {
    pub schema: Valid<Schema>,
    /// The values that enums have and this view does not.
    pub hidden_values: HashMap<Name, Arc<[Name]>>,
    /// The name in the schema files, for each salted name.
    plain_names: HashMap<Name, Name>,
    /// By type and plain field name.
    sealed: HashMap<(Name, Name), Sealed>,
    /// What the router's introspection is made from. Other views show all that they have.
    subgraph: Option<Arc<Subgraph>>,
    /// Built on first use: a router never asks for it.
    introspection: OnceLock<Option<Introspection>>,
}

/// What stands behind a field that the router takes for a scalar.
pub(crate) struct Sealed {
    pub ty: Type,
    /// For objects, all of their fields.
    pub selection: Option<SelectionSet>,
}

pub(crate) struct Introspection {
    pub schema: Valid<Schema>,
    pub implementers: HashMap<Name, Implementers>,
}

impl View {
    pub fn for_router(subgraph: &Arc<Subgraph>) -> Result<Self, Diagnostic> {
        let mut sdl = subgraph.sdl.clone();
        Outward(subgraph).apply(&mut sdl, subgraph.accepts_plain_names(), &mut Report::default());
        subgraph.federation.add_subgraph_fields(&mut sdl);
        let mut plain_names = HashMap::default();
        if let Some(names) = &subgraph.private_names {
            let private =
                subgraph.sdl.types.values().flat_map(|ty| &ty.fields).filter(|field| is_private(&field.directives));
            plain_names.extend(private.map(|field| (names.salted(&field.name), field.name.clone())));
        }
        Ok(Self {
            plain_names,
            sealed: sealed_fields(&subgraph.sdl)?,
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
        let (plain_names, sealed) = Default::default();
        Ok(Self { schema, hidden_values, plain_names, sealed, subgraph: None, introspection: OnceLock::new() })
    }

    /// What the schema files call a field that this view's caller selects as `name`.
    pub fn plain_name<'a>(&'a self, name: &'a Name) -> &'a Name {
        self.plain_names.get(name).unwrap_or(name)
    }

    pub fn sealed(&self, ty: &Name, plain_name: &Name) -> Option<&Sealed> {
        self.sealed.get(&(ty.clone(), plain_name.clone()))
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
                    for name in sealing::inner_types(&subgraph.sdl, &subgraph.federation) {
                        hidden.add(Element::Type(name));
                    }
                    hidden.spread(&sdl.types, Required::HidesItsOwner, |name| is_query(&sdl, name));
                    validated(hidden.removed_from(&sdl)).ok()?
                }
            };
            Some(Introspection { implementers: schema.implementers_map(), schema })
        };
        self.introspection.get_or_init(build).as_ref()
    }
}

fn sealed_fields(sdl: &Sdl) -> Result<HashMap<(Name, Name), Sealed>, Diagnostic> {
    let (mut sealed, mut plain_schema) = (HashMap::default(), None);
    for ty in sdl.types.values() {
        for field in ty.fields.iter().filter(|field| is_sealed(&field.directives)) {
            let mut selection = None;
            if let Some(object) = sdl.composite(field.ty.inner_named_type()) {
                let schema =
                    plain_schema.get_or_insert_with(|| validated(sdl.clone())).as_ref().map_err(Clone::clone)?;
                let text = sealing::selection_text(&FieldSet::whole(object, sdl)?);
                let parsed = executable::FieldSet::parse(schema, object.name.clone(), text, "sealed");
                let too_deep = |_| Diagnostic::error(format!("`{}` is too deep to be sealed", field.name));
                selection = Some(parsed.map_err(too_deep)?.selection_set);
            }
            sealed.insert((ty.name.clone(), field.name.clone()), Sealed { ty: field.ty.clone(), selection });
        }
    }
    Ok(sealed)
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
