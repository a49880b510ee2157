//! Spreads `@private` until what is left visible is a valid schema, as composition demands.

use std::collections::HashSet;

use apollo_compiler::ast::{Directive, DirectiveList, InputValueDefinition};
use apollo_compiler::{Name, Node, name};

use super::directives::is_private;
use super::federation::Federation;
use super::sdl::{Sdl, TypeDef, TypeKind};

pub(super) fn spread(sdl: &mut Sdl, federation: &Federation) {
    // Only what the author marked goes down to implementations. What spreads up to an interface
    // says nothing about its other implementations.
    let on_interfaces =
        private_fields(sdl, |ty| if ty.kind == TypeKind::Interface { std::slice::from_ref(&ty.name) } else { &[] });
    for ty in sdl.types.values_mut() {
        for field in &mut ty.fields {
            if ty.interfaces.iter().any(|interface| on_interfaces.contains(&(interface.clone(), field.name.clone()))) {
                mark(&mut field.make_mut().directives);
            }
        }
    }
    // Other subgraphs may add visible fields to entities and roots, and one mark hides a type for all.
    let shared: HashSet<Name> =
        sdl.types.keys().filter(|name| sdl.is_root(name) || federation.is_entity(name)).cloned().collect();
    loop {
        let hidden = Hidden {
            types: sdl.types.values().filter(|ty| is_private(&ty.directives)).map(|ty| ty.name.clone()).collect(),
            interface_fields: private_fields(sdl, |ty| if is_private(&ty.directives) { &[] } else { &ty.interfaces }),
        };
        let mut changed = false;
        for ty in sdl.types.values_mut().filter(|ty| !is_private(&ty.directives)) {
            changed |= hidden.spread_to_children(ty);
            if !shared.contains(&ty.name) && hidden.covers(ty) {
                changed |= mark(&mut ty.directives);
            }
        }
        if !changed {
            return;
        }
    }
}

/// Each private field, paired with each of the type names that `owners` gives for its type.
fn private_fields(sdl: &Sdl, owners: impl Fn(&TypeDef) -> &[Name]) -> HashSet<(Name, Name)> {
    let mut found = HashSet::new();
    for ty in sdl.types.values() {
        for field in ty.fields.iter().filter(|field| is_private(&field.directives)) {
            found.extend(owners(ty).iter().map(|owner| (owner.clone(), field.name.clone())));
        }
    }
    found
}

/// Whether this changed anything.
fn mark(directives: &mut DirectiveList) -> bool {
    let is_new = !is_private(directives);
    if is_new {
        directives.push(Directive::new(name!("private")));
    }
    is_new
}

fn is_private_and_required(input: &Node<InputValueDefinition>) -> bool {
    is_private(&input.directives) && input.is_required()
}

struct Hidden {
    types: HashSet<Name>,
    /// Interface fields that a private field implements.
    interface_fields: HashSet<(Name, Name)>,
}

impl Hidden {
    fn spread_to_children(&self, ty: &mut TypeDef) -> bool {
        let spread_to_inputs = |inputs: &mut [Node<InputValueDefinition>]| {
            let hidden = inputs.iter_mut().filter(|input| self.types.contains(input.ty.inner_named_type()));
            hidden.filter_map(|input| mark(&mut input.make_mut().directives).then_some(())).count() > 0
        };
        let mut changed = spread_to_inputs(&mut ty.inputs);
        for field in ty.fields.iter_mut().filter(|field| !is_private(&field.directives)) {
            let field = field.make_mut();
            changed |= spread_to_inputs(&mut field.arguments);
            if self.types.contains(field.ty.inner_named_type())
                || field.arguments.iter().any(is_private_and_required)
                || self.interface_fields.contains(&(ty.name.clone(), field.name.clone()))
            {
                changed |= mark(&mut field.directives);
            }
        }
        changed
    }

    /// Whether a client could make no use of `ty`.
    fn covers(&self, ty: &TypeDef) -> bool {
        match ty.kind {
            TypeKind::Object | TypeKind::Interface => ty.fields.iter().all(|field| is_private(&field.directives)),
            TypeKind::Input => {
                ty.inputs.iter().all(|input| is_private(&input.directives))
                    || ty.inputs.iter().any(is_private_and_required)
            }
            TypeKind::Union => ty.members.iter().all(|member| self.types.contains(member)),
            TypeKind::Scalar | TypeKind::Enum => false,
        }
    }
}
