//! Filters a schema by `@tag`, by marking what a contract leaves out as `@inaccessible`.

use std::collections::{HashMap, HashSet};

use apollo_compiler::ast::{Directive, DirectiveList, InputValueDefinition, OperationType};
use apollo_compiler::collections::IndexMap;
use apollo_compiler::{Name, Node};

use super::Subgraph;
use super::directives::{Arguments, is_private};
use super::sdl::{Sdl, TypeDef, TypeKind};
use crate::config::Contract;
use crate::diagnostic::{Diagnostic, Report};

/// Calls `visit` with the coordinate and the directives of each field, argument and value of `ty`.
fn visit_children(ty: &mut TypeDef, external: &Name, visit: &mut impl FnMut(String, &mut DirectiveList)) {
    let name = &ty.name;
    // Only the owner of a field may mark it.
    for field in ty.fields.iter_mut().filter(|field| !field.directives.has(external)).map(Node::make_mut) {
        visit(format!("{name}.{}", field.name), &mut field.directives);
        for argument in field.arguments.iter_mut().map(Node::make_mut) {
            visit(format!("{name}.{}.{}", field.name, argument.name), &mut argument.directives);
        }
    }
    ty.inputs
        .iter_mut()
        .map(Node::make_mut)
        .for_each(|input| visit(format!("{name}.{}", input.name), &mut input.directives));
    ty.values
        .iter_mut()
        .map(Node::make_mut)
        .for_each(|value| visit(format!("{name}.{}", value.value), &mut value.directives));
}

/// Puts `tags` on all that `ty` defines. Not on the type itself, which would tag what others add to it.
pub(super) fn push_down(ty: &mut TypeDef, tags: &[Node<Directive>], external: &Name) {
    let mut add = |_, directives: &mut DirectiveList| {
        let new: Vec<_> = tags.iter().filter(|tag| !directives.contains(tag)).cloned().collect();
        directives.extend(new);
    };
    visit_children(ty, external, &mut add);
    if matches!(ty.kind, TypeKind::Scalar | TypeKind::Union) {
        add(String::new(), &mut ty.directives);
    }
}

/// The types of all subgraphs as composition would merge them, and the coordinates that are hidden.
#[derive(Default)]
struct Graph {
    types: IndexMap<Name, TypeDef>,
    tags: HashMap<String, Vec<String>>,
    hidden: HashSet<String>,
    roots: HashSet<Name>,
}

/// `others` are the other subgraphs, if they are known.
pub(super) fn apply(own: &Subgraph, others: &[Subgraph], contract: &Contract, report: &mut Report) -> Subgraph {
    let mut graph = Graph::default();
    others.iter().chain([own]).for_each(|subgraph| graph.add(subgraph));
    let used: HashSet<&String> = graph.tags.values().flatten().collect();
    for unused in contract.include.iter().chain(&contract.exclude).filter(|tag| !used.contains(tag)) {
        report.push(
            Diagnostic::warning(format!("nothing is tagged `{unused}`"))
                .at(contract.place.clone())
                .suggest(unused, &used),
        );
    }
    graph.filter(contract);
    while graph.spread() {}
    // Without the other subgraphs, any entity may be reached from one of them.
    graph
        .roots
        .extend(own.sdl.types.keys().filter(|name| others.is_empty() && own.federation.is_entity(name)).cloned());
    graph.hide_unreachable();

    let mut result = own.clone();
    let link = &own.federation.link;
    let mut has_visible_field = false;
    for ty in result.sdl.types.values_mut() {
        let mut mark = |coordinate: String, directives: &mut DirectiveList| {
            if graph.hidden.contains(&coordinate)
                && !is_private(directives)
                && !directives.has(link.name("inaccessible"))
            {
                directives.push(Directive::new(apollo_compiler::name!("private")));
            }
        };
        mark(ty.name.to_string(), &mut ty.directives);
        if !graph.hidden.contains(ty.name.as_str()) {
            visit_children(ty, link.name("external"), &mut mark);
            has_visible_field |= ty.fields.iter().any(|field| graph.is_visible(&ty.name, &field.name));
            graph.check_required(ty, &own.sdl, contract, report);
        }
    }
    if !has_visible_field {
        report.push(
            Diagnostic::error(format!("the contract `{}` leaves nothing of the schema", contract.name))
                .at(contract.place.clone())
                .help("tag some fields; if the tags are in other subgraphs, list their SDL in `subgraphs`"),
        );
    }
    result.sdl.visit_directives(&mut |directives| directives.retain(|directive| directive.name != *link.name("tag")));
    result
}

impl Graph {
    fn add(&mut self, Subgraph { sdl, federation }: &Subgraph) {
        let link = &federation.link;
        self.roots.extend(sdl.roots.values().cloned());
        self.roots.extend(
            sdl.directive_definitions
                .values()
                .flat_map(|directive| &directive.arguments)
                .map(|argument| argument.ty.inner_named_type().clone()),
        );
        for mut ty in sdl.types.values().cloned() {
            let mut note = |coordinate: String, directives: &mut DirectiveList| {
                if is_private(directives) || directives.has(link.name("inaccessible")) {
                    self.hidden.insert(coordinate.clone());
                }
                let tags = directives.get_all(link.name("tag")).filter_map(|tag| tag.text("name"));
                self.tags.entry(coordinate).or_default().extend(tags.map(str::to_owned));
            };
            note(ty.name.to_string(), &mut ty.directives);
            visit_children(&mut ty, link.name("external"), &mut note);
            ty.fields.retain(|field| !federation.is_external(field));
            let merged = self.types.entry(ty.name.clone()).or_insert_with(|| TypeDef::new(ty.kind, ty.name.clone()));
            merged.fields.extend(ty.fields);
            merged.inputs.extend(ty.inputs);
            merged.values.extend(ty.values);
            merged.members.extend(ty.members);
            merged.interfaces.extend(ty.interfaces);
        }
    }

    fn is_visible(&self, ty: &str, child: &str) -> bool {
        !self.hidden.contains(&format!("{ty}.{child}"))
    }

    /// A type's tags count for its fields, their arguments, and its values.
    fn filter(&mut self, contract: &Contract) {
        for (coordinate, own) in &self.tags {
            let type_name = coordinate.split('.').next().unwrap_or_default();
            let has = |wanted: &[String]| own.iter().chain(&self.tags[type_name]).any(|tag| wanted.contains(tag));
            let is_whole = type_name == coordinate;
            // A type with children stays while one of them does. So do the scalars that nobody could tag.
            let needs_tag = !is_whole
                || self.types.get(type_name).is_some_and(|ty| {
                    ty.kind == TypeKind::Union
                        || (ty.kind == TypeKind::Scalar
                            && !super::directives::SCALARS.iter().any(|ours| ours.0 == type_name))
                });
            let is_query = is_whole && OperationType::Query.default_type_name() == type_name;
            if !is_query
                && (has(&contract.exclude) || (needs_tag && !contract.include.is_empty() && !has(&contract.include)))
            {
                self.hidden.insert(coordinate.clone());
            }
        }
    }

    /// Hides what is empty or refers to something hidden. Whether that changed anything.
    fn spread(&mut self) -> bool {
        let mut found = Vec::new();
        for ty in self.types.values().filter(|ty| !self.hidden.contains(ty.name.as_str())) {
            let name = &ty.name;
            let is_gone = |ty: &apollo_compiler::ast::Type| self.hidden.contains(ty.inner_named_type().as_str());
            found.extend(
                ty.inputs.iter().filter(|input| is_gone(&input.ty)).map(|input| format!("{name}.{}", input.name)),
            );
            for field in &ty.fields {
                found.extend(is_gone(&field.ty).then(|| format!("{name}.{}", field.name)));
                found.extend(
                    field
                        .arguments
                        .iter()
                        .filter(|argument| is_gone(&argument.ty))
                        .map(|argument| format!("{name}.{}.{}", field.name, argument.name)),
                );
                if !self.is_visible(name, &field.name) {
                    found.extend(ty.interfaces.iter().map(|interface| format!("{interface}.{}", field.name)));
                }
            }
            let children = ty.fields.iter().map(|field| &field.name).chain(ty.inputs.iter().map(|input| &input.name));
            let is_empty =
                !children.chain(ty.values.iter().map(|value| &value.value)).any(|child| self.is_visible(name, child))
                    && ty.members.iter().all(|member| self.hidden.contains(member.as_str()));
            found.extend(
                (is_empty && ty.kind != TypeKind::Scalar && *name != OperationType::Query.default_type_name())
                    .then(|| name.to_string()),
            );
        }
        let before = self.hidden.len();
        self.hidden.extend(found);
        self.hidden.len() > before
    }

    fn hide_unreachable(&mut self) {
        let mut implementations: HashMap<&Name, Vec<&Name>> = HashMap::new();
        for ty in self.types.values() {
            ty.interfaces.iter().for_each(|interface| implementations.entry(interface).or_default().push(&ty.name));
        }
        let mut reached = HashSet::new();
        let mut waiting: Vec<&Name> = self.roots.iter().collect();
        while let Some(name) = waiting.pop() {
            let Some(ty) =
                self.types.get(name).filter(|_| !self.hidden.contains(name.as_str()) && reached.insert(name))
            else {
                continue;
            };
            for field in ty.fields.iter().filter(|field| self.is_visible(name, &field.name)) {
                let arguments = field
                    .arguments
                    .iter()
                    .filter(|argument| self.is_visible(name, &format!("{}.{}", field.name, argument.name)));
                waiting.extend(
                    arguments.map(|argument| argument.ty.inner_named_type()).chain([field.ty.inner_named_type()]),
                );
            }
            waiting.extend(
                ty.inputs
                    .iter()
                    .filter(|input| self.is_visible(name, &input.name))
                    .map(|input| input.ty.inner_named_type()),
            );
            waiting.extend(
                ty.members.iter().chain(&ty.interfaces).chain(implementations.get(name).into_iter().flatten().copied()),
            );
        }
        let unreached: Vec<_> = self.types.keys().filter(|name| !reached.contains(name)).map(Name::to_string).collect();
        self.hidden.extend(unreached);
    }

    fn check_required(&self, ty: &TypeDef, sdl: &Sdl, contract: &Contract, report: &mut Report) {
        let fields = ty.fields.iter().filter(|field| self.is_visible(&ty.name, &field.name));
        let arguments = fields.flat_map(|field| {
            field.arguments.iter().map(|argument| (format!("{}.{}", field.name, argument.name), argument))
        });
        let all = arguments.chain(ty.inputs.iter().map(|input| (input.name.to_string(), input)));
        let is_lost = |(path, input): &(String, &Node<InputValueDefinition>)| {
            input.is_required() && !self.is_visible(&ty.name, path)
        };
        for (path, input) in all.filter(is_lost) {
            let error = Diagnostic::error(format!(
                "the contract `{}` hides `{}.{path}`, which is required",
                contract.name, ty.name
            ));
            report.push(
                error
                    .at(sdl.place(input.name.location()))
                    .help("tag it and its type like its field, or give it a default"),
            );
        }
    }
}
