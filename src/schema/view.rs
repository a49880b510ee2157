//! The schema that one kind of caller sees: what it may select, and what introspection shows it.

use std::collections::HashSet;
use std::sync::{Arc, OnceLock};

use apollo_compiler::ast::{DirectiveList, OperationType};
use apollo_compiler::collections::HashMap;
use apollo_compiler::schema::Implementers;
use apollo_compiler::validation::Valid;
use apollo_compiler::{Name, Schema};

use super::Subgraph;
use super::directives::{is_ours, is_private};
use super::sdl::{Sdl, TypeDef, TypeKind};

pub(crate) struct View {
    pub schema: Valid<Schema>,
    /// The values that enums have and this view does not.
    pub hidden_values: HashMap<Name, Arc<[Name]>>,
    /// What the router's introspection is made from. Other views show all that they have.
    subgraph: Option<Arc<Subgraph>>,
    /// Built on first use: a router never asks for it.
    introspection: OnceLock<Introspection>,
}

pub(crate) struct Introspection {
    pub schema: Valid<Schema>,
    pub implementers: HashMap<Name, Implementers>,
}

impl View {
    pub fn for_router(subgraph: &Arc<Subgraph>) -> Self {
        let mut sdl = subgraph.sdl.clone();
        subgraph.federation.add_subgraph_fields(&mut sdl);
        Self {
            schema: build(sdl),
            hidden_values: HashMap::default(),
            subgraph: Some(subgraph.clone()),
            introspection: OnceLock::new(),
        }
    }

    /// A plain GraphQL schema, without what is hidden and without what only a router can resolve.
    pub fn for_direct_callers(subgraph: &Subgraph, has_auth: bool) -> Self {
        let mut sdl = subgraph.sdl.clone();
        let link = &subgraph.federation.link;
        let query = sdl.roots.entry(OperationType::Query).or_insert(OperationType::Query.default_type_name()).clone();
        sdl.types.entry(query.clone()).or_insert_with(|| TypeDef::new(TypeKind::Object, query));
        remove(&mut sdl, |directives| {
            let has = |names: &[&str]| names.iter().any(|name| directives.has(link.name(name)));
            // A rule that is not enforced here is enforced only for callers who pass the router.
            is_private(directives)
                || has(&["inaccessible", "external", "requires", "policy"])
                || (!has_auth && has(&["authenticated", "requiresScopes"]))
        });
        sdl.visit_directives(&mut |directives| {
            directives.retain(|directive| ["deprecated", "oneOf", "specifiedBy"].contains(&directive.name.as_str()))
        });
        sdl.directive_definitions.clear();
        keep_reachable(&mut sdl);
        let hidden_values = subgraph.sdl.types.values().filter_map(|whole| {
            let shown = sdl.types.get(&whole.name).filter(|shown| shown.values.len() < whole.values.len())?;
            let names = whole.values.iter().map(|value| value.value.clone());
            Some((
                whole.name.clone(),
                names.filter(|name| shown.values.iter().all(|value| value.value != *name)).collect(),
            ))
        });
        Self {
            hidden_values: hidden_values.collect(),
            schema: build(sdl),
            subgraph: None,
            introspection: OnceLock::new(),
        }
    }

    /// Introspection shows private names to no one: without a secret, any caller counts as the router.
    pub fn introspection(&self) -> &Introspection {
        self.introspection.get_or_init(|| {
            let without_private = |subgraph: &Arc<Subgraph>| {
                let mut sdl = subgraph.sdl.clone();
                subgraph.federation.add_subgraph_fields(&mut sdl);
                remove(&mut sdl, is_private);
                build(sdl)
            };
            let schema = self.subgraph.as_ref().map_or_else(|| self.schema.clone(), without_private);
            Introspection { implementers: schema.implementers_map(), schema }
        })
    }
}

fn keep_reachable(sdl: &mut Sdl) {
    let mut reached = HashSet::new();
    let mut waiting: Vec<&Name> = sdl.roots.values().collect();
    while let Some(name) = waiting.pop() {
        if let Some(ty) = sdl.types.get(name).filter(|_| reached.insert(name.clone())) {
            waiting.extend(
                ty.used_types()
                    .chain(&ty.interfaces)
                    .chain(sdl.possible_types(ty).into_iter().map(|object| &object.name)),
            );
        }
    }
    sdl.types.retain(|name, _| reached.contains(name));
}

fn build(mut sdl: Sdl) -> Valid<Schema> {
    sdl.visit_directives(&mut |directives| directives.retain(|directive| !is_ours(&directive.name)));
    // The whole was validated at load. A part of it can lack a query field, which does no harm here.
    let schema = sdl.to_document().to_schema().unwrap_or_else(|failed| failed.partial);
    schema.validate().unwrap_or_else(|failed| Valid::assume_valid(failed.partial))
}

/// Removes what `is_hidden` picks, then whatever is left empty or refers to something removed.
fn remove(sdl: &mut Sdl, is_hidden: impl Fn(&DirectiveList) -> bool) {
    let mut gone: HashSet<Name> =
        sdl.types.values().filter(|ty| is_hidden(&ty.directives)).map(|ty| ty.name.clone()).collect();
    let query = sdl.roots.get(&OperationType::Query).cloned();
    loop {
        sdl.types.retain(|name, _| !gone.contains(name));
        let stays = |directives: &DirectiveList, ty: &apollo_compiler::ast::Type| {
            !is_hidden(directives) && !gone.contains(ty.inner_named_type())
        };
        for ty in sdl.types.values_mut() {
            ty.fields.retain(|field| stays(&field.directives, &field.ty));
            for field in &mut ty.fields {
                field.make_mut().arguments.retain(|argument| stays(&argument.directives, &argument.ty));
            }
            ty.inputs.retain(|input| stays(&input.directives, &input.ty));
            ty.values.retain(|value| !is_hidden(&value.directives));
            ty.members.retain(|member| !gone.contains(member));
            ty.interfaces.retain(|interface| !gone.contains(interface));
        }
        let before = gone.len();
        gone.extend(
            sdl.types.values().filter(|ty| is_empty(ty) && Some(&ty.name) != query.as_ref()).map(|ty| ty.name.clone()),
        );
        if gone.len() == before {
            break;
        }
    }
    sdl.roots.retain(|_, name| !gone.contains(name));
    sdl.directive_definitions.retain(|_, directive| {
        directive.arguments.iter().all(|argument| !gone.contains(argument.ty.inner_named_type()))
    });
}

fn is_empty(ty: &TypeDef) -> bool {
    ty.kind != TypeKind::Scalar
        && ty.fields.is_empty()
        && ty.inputs.is_empty()
        && ty.values.is_empty()
        && ty.members.is_empty()
}
