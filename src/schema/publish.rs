//! The subgraph as routers and registries see it: plain federation SDL, without bindings.

use std::collections::HashSet;

use apollo_compiler::Node;
use apollo_compiler::ast::Directive;

use super::directives::{is_ours, is_private};
use super::federation::Federation;
use super::sdl::{Sdl, TypeKind};
use super::{Subgraph, sealing};

/// The version that brought entity interfaces.
const VERSION_2_3: u32 = 3;

pub(super) fn published(sdl: &Sdl, federation: &Federation) -> Subgraph {
    let mut sdl = sdl.clone();
    sealing::make_opaque(&mut sdl);
    let mut link = federation.link.clone();
    let (mut has_private, mut uses_inaccessible) = (false, false);
    sdl.visit_directives(&mut |directives| {
        has_private |= is_private(directives);
        uses_inaccessible |= directives.has(link.name("inaccessible"));
    });
    if has_private && !uses_inaccessible {
        link.import("inaccessible");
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
        directives.retain(|directive| !is_ours(&directive.name));
        used.extend(directives.iter().map(|directive| directive.name.clone()));
        minor = directives.iter().filter_map(|directive| link.version_needed(directive)).fold(minor, u32::max);
    });
    let has_entity_interface =
        sdl.types.values().any(|ty| ty.kind == TypeKind::Interface && federation.is_entity(&ty.name));
    if has_entity_interface {
        minor = minor.max(VERSION_2_3);
    }
    sdl.directives.insert(0, link.to_directive(minor, |name| used.contains(name)));
    let mut federation = federation.clone();
    federation.link = link;
    Subgraph { sdl, federation }
}
