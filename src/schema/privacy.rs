//! Spreads `@private` until what is left visible is a valid schema, as composition demands.

use apollo_compiler::ast::{Directive, DirectiveList};
use apollo_compiler::name;

use super::directives::is_private;
use super::federation::Federation;
use super::hiding::{Hidden, Required};
use super::sdl::{Element, Sdl};

pub(super) fn spread(sdl: &mut Sdl, federation: &Federation) {
    let mut hidden = Hidden::marked(sdl, is_private);
    // Only what the author marked goes down to implementations. What spreads up to an interface
    // says nothing about its other implementations.
    for ty in sdl.types.values() {
        let promised =
            ty.interfaces.iter().filter_map(|name| sdl.types.get(name)).flat_map(|interface| &interface.fields);
        for field in promised.filter(|field| is_private(&field.directives)) {
            hidden.add(Element::Member(ty.name.clone(), field.name.clone()));
        }
    }
    // Other subgraphs may add visible fields to entities and roots, and one mark hides a type for all.
    hidden.spread(&sdl.types, Required::HidesItsOwner, |name| sdl.is_root(name) || federation.is_entity(name));
    for ty in sdl.types.values_mut() {
        ty.visit_elements(&mut |element, directives| {
            if hidden.has(&element) {
                mark(directives);
            }
        });
    }
}

pub(super) fn mark(directives: &mut DirectiveList) {
    if !is_private(directives) {
        directives.push(Directive::new(name!("private")));
    }
}
