//! The subgraph as routers and registries see it: plain federation SDL, without bindings.

use std::collections::HashSet;

use apollo_compiler::Node;
use apollo_compiler::ast::{Directive, OperationType};

use super::directives::{is_ours, is_private};
use super::federation::Federation;
use super::hiding::Hidden;
use super::link::Link;
use super::outward::Outward;
use super::sdl::{Element, Sdl, TypeKind};
use super::{Subgraph, privacy, sealing};
use crate::diagnostic::Report;

/// The version that brought entity interfaces.
const VERSION_2_3: u32 = 3;

/// Under a contract, `left_out` is what it hides.
pub(super) fn published(subgraph: &Subgraph, left_out: Option<&Hidden>) -> Subgraph {
    let Subgraph { sdl, federation, private_names } = subgraph;
    let mut sdl = sdl.clone();
    if let Some(left_out) = left_out {
        for ty in sdl.types.values_mut() {
            let is_whole = left_out.has_type(&ty.name);
            ty.visit_own_elements(federation.link.name("external"), &mut |element, directives| {
                if left_out.has(&element) && (!is_whole || matches!(element, Element::Type(_))) {
                    privacy::mark(directives);
                }
            });
        }
        sdl.visit_directives(&mut |directives| {
            directives.retain(|directive| directive.name != *federation.link.name("tag"))
        });
    }
    federation.restore_key_fields(&mut sdl);
    // What there is to report was reported when the subgraph was loaded.
    Outward(subgraph).apply(&mut sdl, false, &mut Report::default());
    let inner_types = sealing::inner_types(&subgraph.sdl, federation);
    sdl.types.retain(|name, _| !inner_types.contains(name));
    let mut link = federation.link.clone();
    let (mut has_private, mut uses_inaccessible) = (false, false);
    sdl.visit_directives(&mut |directives| {
        has_private |= is_private(directives);
        uses_inaccessible |= directives.has(link.name("inaccessible"));
    });
    if has_private && !uses_inaccessible {
        link.import("inaccessible");
    }

    if link.written_version().is_none() {
        share_as_federation_1_does(&mut sdl, &link);
    }
    let inaccessible = link.name("inaccessible");
    let mut used = HashSet::new();
    let mut minor = 0;
    sdl.visit_directives(&mut |directives| {
        // Only a field's owner may hide it.
        if !directives.has(inaccessible) && !directives.has(link.name("external")) {
            directives
                .get_all_mut("private")
                .for_each(|private| *private = Node::new(Directive::new(inaccessible.clone())));
        }
        directives.retain(|directive| {
            !is_ours(&directive.name) || subgraph.sdl.directive_definitions.contains_key(&directive.name)
        });
        used.extend(directives.iter().map(|directive| directive.name.clone()));
        minor = directives.iter().filter_map(|directive| link.version_needed(directive)).fold(minor, u32::max);
    });
    let has_entity_interface =
        sdl.types.values().any(|ty| ty.kind == TypeKind::Interface && federation.is_entity(&ty.name));
    if has_entity_interface {
        minor = minor.max(VERSION_2_3);
    }
    // Apollo's composition does not know it as a built-in.
    if used.contains("oneOf") {
        let definitions = super::parse::built_in("directive @oneOf on INPUT_OBJECT").definitions;
        for definition in definitions.iter().filter_map(|definition| definition.as_directive_definition()) {
            sdl.directive_definitions.entry(definition.name.clone()).or_insert_with(|| definition.clone());
        }
    }
    sdl.directives.insert(0, link.to_directive(minor, |name| used.contains(name)));
    let federation = Federation::read(&sdl, link, &mut Report::default());
    Subgraph { sdl, federation, private_names: private_names.clone() }
}

/// A schema without a `@link` is one of Federation 1, where any field may be in several subgraphs. It is published with a
/// link, so it has to say that; unless its author has said what is shared.
fn share_as_federation_1_does(sdl: &mut Sdl, link: &Link) {
    let mut is_said = false;
    sdl.visit_directives(&mut |directives| is_said |= directives.has(link.name("shareable")));
    if is_said {
        return;
    }
    let subscription = sdl.roots.get(&OperationType::Subscription);
    for ty in sdl.types.values_mut().filter(|ty| ty.kind == TypeKind::Object && Some(&ty.name) != subscription) {
        ty.directives.push(Directive::new(link.name("shareable").clone()));
    }
}
