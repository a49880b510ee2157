//! Finds what a contract leaves out of a schema, by its `@tag`s.

use std::collections::{HashMap, HashSet};

use apollo_compiler::Name;
use apollo_compiler::ast::{InputValueDefinition, OperationType};
use apollo_compiler::collections::IndexMap;

use super::Subgraph;
use super::directives::{Arguments, SCALARS, is_private};
use super::hiding::{Hidden, Required};
use super::sdl::{Element, Sdl, TypeDef, TypeKind};
use crate::config::Contract;
use crate::diagnostic::{Diagnostic, Report};

/// The types of all subgraphs as composition would merge them.
#[derive(Default)]
struct Graph {
    types: IndexMap<Name, TypeDef>,
    tags: HashMap<Element, Vec<String>>,
    hidden: Hidden,
    roots: HashSet<Name>,
}

/// `others` are the other subgraphs, if they are known.
pub(super) fn left_out(own: &Subgraph, others: &[Subgraph], contract: &Contract, report: &mut Report) -> Hidden {
    let mut graph = Graph::default();
    for subgraph in others.iter().chain([own]) {
        graph.add(subgraph);
    }
    let used: HashSet<&String> = graph.tags.values().flatten().collect();
    for unused in contract.include.iter().chain(&contract.exclude).filter(|tag| !used.contains(tag)) {
        report.push(
            Diagnostic::warning(format!("nothing is tagged `{unused}`"))
                .at(contract.place.clone())
                .suggest(unused, &used),
        );
    }
    graph.filter(contract);
    let Graph { types, mut hidden, mut roots, .. } = graph;
    hidden.spread(&types, Required::IsLeft, |name| *name == OperationType::Query.default_type_name());
    // Without the other subgraphs, any entity may be reached from one of them.
    if others.is_empty() {
        roots.extend(own.sdl.types.keys().filter(|name| own.federation.is_entity(name)).cloned());
    }
    hidden.add_unreachable(&types, &roots);
    check(&own.sdl, &hidden, contract, report);
    hidden
}

impl Graph {
    fn add(&mut self, Subgraph { sdl, federation, .. }: &Subgraph) {
        let link = &federation.link;
        let directive_arguments = sdl.directive_definitions.values().flat_map(|directive| &directive.arguments);
        self.roots.extend(sdl.roots.values().cloned());
        self.roots.extend(directive_arguments.map(|argument| argument.ty.inner_named_type().clone()));
        for mut ty in sdl.types.values().cloned() {
            ty.fields.retain(|field| !federation.is_external(field));
            for (element, directives) in ty.elements() {
                if is_private(directives) || directives.has(link.name("inaccessible")) {
                    self.hidden.add(element.clone());
                }
                let tags = directives.get_all(link.name("tag")).filter_map(|tag| tag.text("name"));
                self.tags.entry(element).or_default().extend(tags.map(str::to_owned));
            }
            let merged = self.types.entry(ty.name.clone()).or_insert_with(|| TypeDef::new(ty.kind, ty.name.clone()));
            merged.fields.extend(ty.fields);
            merged.inputs.extend(ty.inputs);
            merged.values.extend(ty.values);
            merged.members.extend(ty.members);
            merged.interfaces.extend(ty.interfaces);
        }
    }

    /// A type's tags count for its fields, their arguments, and its values.
    fn filter(&mut self, contract: &Contract) {
        for (element, own) in &self.tags {
            let inherited = &self.tags[&Element::Type(element.type_name().clone())];
            let has = |wanted: &[String]| own.iter().chain(inherited).any(|tag| wanted.contains(tag));
            let needs_tag = match element {
                Element::Type(name) if *name == OperationType::Query.default_type_name() => continue,
                // A type with members stays while one of them does. So do the scalars that nobody could tag.
                Element::Type(name) => match self.types[name].kind {
                    TypeKind::Union => true,
                    TypeKind::Scalar => !SCALARS.iter().any(|(ours, _)| name == ours),
                    _ => false,
                },
                Element::Member(..) | Element::Argument(..) => true,
            };
            if has(&contract.exclude) || (needs_tag && !contract.include.is_empty() && !has(&contract.include)) {
                self.hidden.add(element.clone());
            }
        }
    }
}

/// Reports what would keep the contract's variant from composing.
fn check(sdl: &Sdl, hidden: &Hidden, contract: &Contract, report: &mut Report) {
    let lost = |owner: String, input: &InputValueDefinition| {
        Diagnostic::error(format!("the contract `{}` hides `{owner}.{}`, which is required", contract.name, input.name))
            .at(sdl.place(input.name.location()))
            .help("tag it and its type like its field, or give it a default")
    };
    let mut has_visible_field = false;
    for ty in sdl.types.values().filter(|ty| !hidden.has_type(&ty.name)) {
        report.extend(hidden.lost_inputs(ty).map(|input| lost(ty.name.to_string(), input)));
        let mut shown: Vec<_> = ty.inputs.iter().filter(|input| !hidden.has_member(&ty.name, &input.name)).collect();
        for field in ty.fields.iter().filter(|field| !hidden.has_member(&ty.name, &field.name)) {
            has_visible_field = true;
            report.extend(
                hidden.lost_arguments(ty, field).map(|argument| lost(format!("{}.{}", ty.name, field.name), argument)),
            );
            shown.extend(
                field.arguments.iter().filter(|argument| !hidden.has_argument(&ty.name, &field.name, &argument.name)),
            );
        }
        for input in shown.into_iter().filter(|input| hidden.is_in_default(input, sdl)) {
            let message = format!(
                "the contract `{}` hides a part of the default of `{}` (DEFAULT_VALUE_USES_INACCESSIBLE)",
                contract.name, input.name
            );
            report.push(
                Diagnostic::warning(message)
                    .at(sdl.place(input.name.location()))
                    .help("choose a default that the contract keeps"),
            );
        }
    }
    if !has_visible_field {
        report.push(
            Diagnostic::error(format!("the contract `{}` leaves nothing of the schema", contract.name))
                .at(contract.place.clone())
                .help("tag some fields; if the tags are in other subgraphs, list their SDL in `subgraphs`"),
        );
    }
}
