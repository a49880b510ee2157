//! Merges schema files into one definition per type, whatever their order.

use std::collections::HashMap;
use std::sync::Arc;

use apollo_compiler::ast::{Definition, Directive, Document, OperationType};
use apollo_compiler::collections::IndexMap;
use apollo_compiler::{Name, Node};

use super::directives;
use super::link::Link;
use super::sdl::{Element, OPERATION_TYPES, Sdl, TypeDef, TypeKind};
use crate::diagnostic::{Diagnostic, Report};

/// One `type` or `extend type` (or the like) in a file.
struct Block {
    ty: TypeDef,
    is_extension: bool,
    file: usize,
}

pub(super) fn merge(documents: &[Document], report: &mut Report) -> (Sdl, Link) {
    let sources = documents.iter().flat_map(|document| document.sources.iter()).map(|(&id, file)| (id, file.clone()));
    let mut sdl = Sdl { sources: Arc::new(sources.collect()), ..Sdl::default() };
    let mut blocks: IndexMap<Name, Vec<Block>> = IndexMap::default();
    let mut declares_roots = false;
    for (file, definition) in documents
        .iter()
        .enumerate()
        .flat_map(|(file, document)| document.definitions.iter().map(move |found| (file, found)))
    {
        declares_roots |= definition.as_schema_definition().is_some();
        match TypeDef::from_definition(definition) {
            Some(ty) if is_federation_type(&ty.name) => {}
            Some(ty) => blocks.entry(ty.name.clone()).or_default().push(Block {
                ty,
                file,
                is_extension: definition.is_extension_definition(),
            }),
            None => add_schema_level(&mut sdl, definition, report),
        }
    }
    let link = Link::take(&mut sdl, report);
    sdl.directive_definitions.retain(|name, _| {
        name != "link" && link.spec_name(name).is_none() && (!directives::is_ours(name) || directives::yields(name))
    });
    sdl.directives.retain(|directive| directive.name != *link.name("tag"));
    let tags = schema_tags(documents, &link);
    for (name, mut blocks) in blocks {
        for block in blocks
            .iter_mut()
            .filter(|block| !tags[block.file].is_empty() && !block.ty.directives.has(link.name("external")))
        {
            push_down(&mut block.ty, &tags[block.file], link.name("external"));
        }
        let extends = |block: &Block| block.is_extension || block.ty.directives.has(link.name("extends"));
        if blocks.iter().any(|block| extends(block) && block.ty.directives.has(link.name("key"))) {
            sdl.extended.push(name.clone());
        }
        let merged = merge_type(blocks, &sdl, &link, report);
        sdl.types.extend(merged.map(|ty| (name, ty)));
    }
    for operation in OPERATION_TYPES {
        if !declares_roots && sdl.types.contains_key(&operation.default_type_name()) {
            sdl.roots.entry(operation).or_insert(operation.default_type_name());
        }
    }
    drop_federation_fields(&mut sdl);
    add_scalars(&mut sdl);
    (sdl, link)
}

/// The tags that cover each file. One on `extend schema` covers its own file, unless that has no types.
fn schema_tags(documents: &[Document], link: &Link) -> Vec<Vec<Node<Directive>>> {
    let mut everywhere = Vec::new();
    let mut by_file = vec![Vec::new(); documents.len()];
    for (document, own) in documents.iter().zip(&mut by_file) {
        for definition in &document.definitions {
            let tags = definition.directives().get_all(link.name("tag")).cloned();
            match definition {
                Definition::SchemaExtension(_)
                    if document.definitions.iter().any(|other| TypeDef::from_definition(other).is_some()) =>
                {
                    own.extend(tags)
                }
                Definition::SchemaExtension(_) | Definition::SchemaDefinition(_) => everywhere.extend(tags),
                _ => {}
            }
        }
    }
    for own in by_file.iter_mut() {
        own.extend(everywhere.iter().cloned());
    }
    by_file
}

/// Puts `tags` on all that `ty` defines. Not on a type with members, which would tag what others add to it.
fn push_down(ty: &mut TypeDef, tags: &[Node<Directive>], external: &Name) {
    let has_members = !matches!(ty.kind, TypeKind::Scalar | TypeKind::Union);
    ty.visit_own_elements(external, &mut |element, directives| {
        if !(has_members && matches!(element, Element::Type(_))) {
            let new: Vec<_> = tags.iter().filter(|tag| !directives.contains(tag)).cloned().collect();
            directives.extend(new);
        }
    });
}

/// Types that a subgraph library adds, and that a schema copied from one may still hold.
fn is_federation_type(name: &str) -> bool {
    ["_Any", "_Entity", "_Service", "_FieldSet"].contains(&name)
        || name.starts_with("link__")
        || name.starts_with("federation__")
}

fn drop_federation_fields(sdl: &mut Sdl) {
    let Some(query) = sdl.roots.get(&OperationType::Query).and_then(|name| sdl.types.get_mut(name)) else { return };
    query.fields.retain(|field| field.name != "_entities" && field.name != "_service");
    if query.fields.is_empty() {
        let name = query.name.clone();
        sdl.types.shift_remove(&name);
        sdl.roots.shift_remove(&OperationType::Query);
    }
}

fn add_schema_level(sdl: &mut Sdl, definition: &Definition, report: &mut Report) {
    let (directives, roots) = match definition {
        Definition::SchemaDefinition(schema) => {
            sdl.description = sdl.description.take().or(schema.description.clone());
            (&schema.directives, &schema.root_operations)
        }
        Definition::SchemaExtension(schema) => (&schema.directives, &schema.root_operations),
        Definition::DirectiveDefinition(directive) => {
            if let Some(first) = sdl.directive_definitions.insert(directive.name.clone(), directive.clone()) {
                report.push(duplicate(
                    sdl,
                    format!("the directive `@{}`", directive.name),
                    &directive.name,
                    &first.name,
                ));
            }
            return;
        }
        _ => {
            let message = "a schema file holds type definitions, not operations, fragments or directive extensions";
            return report.push(Diagnostic::error(message).at(sdl.place(definition.location())));
        }
    };
    for directive in directives.iter() {
        if !sdl.directives.contains(directive) {
            sdl.directives.push(directive.clone());
        }
    }
    for (operation, name) in roots.iter().map(|root| &**root) {
        if let Some(first) = sdl.roots.insert(*operation, name.clone()).filter(|first| first != name) {
            report.push(duplicate(sdl, format!("the {operation} root"), name, &first));
        }
    }
}

fn duplicate(sdl: &Sdl, what: String, again: &Name, first: &Name) -> Diagnostic {
    Diagnostic::error(format!("{what} is defined twice"))
        .at(sdl.place(again.location()))
        .first_at(sdl.place(first.location()))
}

fn merge_type(mut blocks: Vec<Block>, sdl: &Sdl, link: &Link, report: &mut Report) -> Option<TypeDef> {
    blocks.sort_by_key(|block| block.is_extension);
    let is_split = blocks.len() > 1;
    let mut blocks = blocks.into_iter().map(|block| Block { ty: lower_directives(block.ty, link, is_split), ..block });
    let mut merged = blocks.next()?.ty;
    for Block { ty, is_extension, .. } in blocks {
        if !is_extension || ty.kind != merged.kind {
            let help = if is_extension {
                "an extension must be of the same kind as its type"
            } else {
                "to add to a type, use `extend`"
            };
            report.push(duplicate(sdl, format!("the type `{}`", ty.name), &ty.name, &merged.name).help(help));
            continue;
        }
        for directive in ty.directives.0 {
            if !merged.directives.contains(&directive) {
                merged.directives.push(directive);
            }
        }
        merged.fields.extend(ty.fields);
        merged.inputs.extend(ty.inputs);
        merged.values.extend(ty.values);
        merged.members.extend(ty.members);
        merged
            .interfaces
            .extend(ty.interfaces.into_iter().filter(|name| !merged.interfaces.contains(name)).collect::<Vec<_>>());
    }
    let mut seen: HashMap<Name, Name> = HashMap::new();
    let mut is_first = |name: &Name| match seen.get(name) {
        Some(first) => {
            report.push(duplicate(sdl, format!("`{}.{name}`", merged.name), name, first));
            false
        }
        None => seen.insert(name.clone(), name.clone()).is_none(),
    };
    merged.fields.retain(|field| is_first(&field.name));
    merged.inputs.retain(|input| is_first(&input.name));
    merged.values.retain(|value| is_first(&value.value));
    merged.members.retain(|member| is_first(member));
    Some(merged)
}

/// `@external` and `@shareable` on a block cover only the fields of that block, so before blocks are
/// merged they move to those fields. `@extends` means nothing in Federation 2.
fn lower_directives(mut ty: TypeDef, link: &Link, is_split: bool) -> TypeDef {
    ty.directives.retain(|directive| directive.name != *link.name("extends"));
    if ty.kind != TypeKind::Object {
        return ty;
    }
    let moves = |name: &Name| name == link.name("external") || (is_split && name == link.name("shareable"));
    for directive in ty.directives.extract_if(.., |directive| moves(&directive.name)).collect::<Vec<_>>() {
        for field in ty.fields.iter_mut().filter(|field| !field.directives.has(&directive.name)) {
            field.make_mut().directives.push(directive.clone());
        }
    }
    ty
}

fn add_scalars(sdl: &mut Sdl) {
    for (name, description) in directives::SCALARS {
        let in_directives = sdl.directive_definitions.values().flat_map(|directive| &directive.arguments);
        let mut used = sdl
            .types
            .values()
            .flat_map(TypeDef::used_types)
            .chain(in_directives.map(|argument| argument.ty.inner_named_type()));
        if !sdl.types.contains_key(name) && used.any(|used| used == name) {
            drop(used);
            let name = Name::new_static_unchecked(name);
            let scalar = TypeDef {
                description: Some(Node::new_str(description)),
                ..TypeDef::new(TypeKind::Scalar, name.clone())
            };
            sdl.types.insert(name, scalar);
        }
    }
}
